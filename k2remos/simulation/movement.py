"""Simulate a moving source from an RIR that was measured at one position.

Each reflection leaves the source in some direction, and arrives earlier if the source moves that
way. So the RIR is cut into short pieces, and each piece is given one of a few random directions.
The sound that goes through a piece is shifted in time by the source's displacement along that
direction.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import soxr

from k2remos.runtime.arrays import Array, Samples, floats
from k2remos.simulation.rirs import Rir

_SPEED_OF_SOUND = 343  # In m/s.
_PIECE_SECONDS = 0.002
_OVERSAMPLING = 8  # The sound is upsampled this much before it is interpolated linearly.
_RINGING = 64  # The upsampling filter rings for this many samples beyond a block's ends.


@dataclass(frozen=True)
class Movement:
    """A movement round a horizontal ellipse.

    Attributes:
        length, width: the ellipse's half axes, in metres.
        seconds: the duration of one round.
    """

    length: float
    width: float
    seconds: float

    def position(self, times: Array) -> Array:
        """The source's position at each time, in metres from the centre, (2, times)."""
        angles = 2 * np.pi / self.seconds * times
        return np.stack([self.length * np.cos(angles), self.width * np.sin(angles)])


MOVEMENTS = {
    "sway": Movement(length=0.02, width=0, seconds=3),
    "walk": Movement(length=1, width=1, seconds=4 * np.pi),  # At 0.5 m/s.
}


@dataclass(frozen=True, eq=False)
class MovingRir(Rir):
    """An RIR whose source moves.

    Attributes:
        directions: the horizontal part of each direction's unit vector, (directions, 2).
        owners: for each tap, the index of its direction.
        start: how many seconds into the movement the sound starts.
        slack: a delay in samples that all sound gets, so that no shift has to be negative. `onset`
            includes it.
    """

    movement: Movement
    directions: Array
    owners: Array
    start: float
    slack: int

    @staticmethod
    def of(
        rir: Rir, movement: Movement, random: np.random.Generator, directions: int = 16
    ) -> "MovingRir":
        # The direct sound lies in the middle of its piece.
        pieces = np.rint((np.arange(rir.taps.shape[1]) - rir.onset) / (_PIECE_SECONDS * rir.rate))
        pieces = (pieces - pieces[0]).astype(int)
        vectors = random.standard_normal((directions, 3))
        reach = max(movement.length, movement.width) / _SPEED_OF_SOUND
        slack = int(reach * rir.rate) + _RINGING
        return MovingRir(
            rir.name,
            rir.taps,
            rir.onset + slack,
            rir.rate,
            movement,
            directions=vectors[:, :2] / np.linalg.norm(vectors, axis=1, keepdims=True),
            owners=random.integers(directions, size=pieces[-1] + 1)[pieces],
            start=random.uniform(0, movement.seconds),
            slack=slack,
        )

    def respond(self, block: Array, first: int) -> Samples:
        length = len(block) + 2 * self.slack + self.taps.shape[1] - 1
        size = scipy.fft.next_fast_len(length, real=True)
        spectra = sum(
            scipy.fft.rfft(sound, size) * scipy.fft.rfft(taps, size)
            for sound, taps in self.routes(block, first)
        )
        return scipy.fft.irfft(spectra, size)[:, :length]

    def routes(self, block: Array, first: int) -> Iterator[tuple[Array, Samples]]:
        """Yield each direction's sound and its taps of the RIR.

        The sound is the block, shifted by the source's displacement that way. It has `slack` more
        samples at each end.
        """
        padded = np.pad(floats(block), 2 * self.slack + 1)
        fine = soxr.resample(padded, 1, _OVERSAMPLING)
        samples = np.arange(len(block) + 2 * self.slack)
        position = self.movement.position(self.start + (first + samples) / self.rate)
        for index, direction in enumerate(self.directions):
            earlier = direction @ position * (self.rate / _SPEED_OF_SOUND)
            at = (samples + self.slack + 1 + earlier) * _OVERSAMPLING
            below = at.astype(int)
            share = floats(at - below)
            sound = fine[below] * (1 - share) + fine[below + 1] * share
            yield sound, self.taps * (self.owners == index)
