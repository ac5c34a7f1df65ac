"""Learning a position's room from its latest speech, some bins at a time.

They are learnt from scratch, since EM that goes on from an old room keeps that room's errors.
The pace is set by a count of the work, never by the clock.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.deconvolution import Deconvolution, Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.measures import is_dry
from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.ctf.steadiness import ctf_precision
from k2remos.enhancement.live.positions import Position
from k2remos.enhancement.segmentation.turns import CELL
from k2remos.enhancement.smoothing import moving_average
from k2remos.enhancement.stft import power_of
from k2remos.kernels.lanes import WIDTH
from k2remos.runtime.arrays import Array

_FEWEST_CELLS = 3
# Frames that are learnt from in all bins, for each that arrives. At first, each adds much.
_FIRST_PACE, _LAST_PACE = 7.5, 2.5
_OVERHEAD = 250  # What a group costs apart from its frames, in frames.
_MORE_ITERATIONS = 1.5  # Than a pass has offline, where there are two.
# A room explains new sound less well than the sound that it was learnt from.
_UNSEEN_FRAMES = 10
_PIECE = 3000  # Frames times groups that are learnt together. With little speech, several groups.
_FEWEST_CALLS = (
    2  # That share a piece's iterations. An array's piece takes one for each microphone.
)
_POOLED_TAPS = 7
_TAP_ERROR = (
    0.2  # A tap's error as a share of the CTF's energy, times the frames it was learnt from.
)


class Learnt(NamedTuple):
    """A room for some bins."""

    room: Room
    first_bin: int


class Learner:
    """Attributes:
    noise_share: that of the position's speech, as `Passes` has it.
    """

    def __init__(self, bins: int, config: EnhancementConfig) -> None:
        self._bins, self._config = bins, config
        self._position: Position | None = None
        self._work: Iterator[Learnt | None] = iter(())
        self._due, self._credit = 0, 0.0  # The bins that lack the latest sound, and frames.
        self._precision, self.noise_share = np.zeros(TAPS, np.float32), 0.0

    def notice(self, position: Position) -> None:
        """The position has new sound."""
        if position is not self._position:
            self._position, self._work = position, self._turns(position)
        self._due = self._bins if len(position.cells) >= _FEWEST_CELLS else 0

    def work(self, frames: int) -> Learnt | None:
        """Do what so many new frames allow."""
        if self._position is None or self._due <= 0:
            return None
        pace = (
            _FIRST_PACE
            + (_LAST_PACE - _FIRST_PACE) * len(self._position.cells) / self._position.most
        )
        self._credit = min(self._credit, 0) + pace * self._bins / WIDTH * frames
        return None if self._credit < 0 else next(self._work)

    def _turns(self, position: Position) -> Iterator[Learnt | None]:
        """Without end, in pieces that each cost up to `_PIECE`."""
        while True:
            self._survey(position)
            self._credit -= _cost(position)
            if position.is_dry:
                self._due = 0
            yield None
            first = self._bins if position.is_dry else 0
            while first < self._bins:
                groups = max(_PIECE // (_cost(position) * len(position.room.ctf)), 1)
                stop = min(first + WIDTH * groups, self._bins)
                yield from self._learn(position, slice(first, stop))
                first = stop

    def _survey(self, position: Position) -> None:
        cells = position.cells
        heard = sum(cell.heard for cell in cells)
        self.noise_share = sum(cell.heard * cell.noise_share for cell in cells) / max(heard, 1)
        if len(position.room.ctf) == 1:
            self._precision = ctf_precision(
                position.signature, heard, self.noise_share, self._config
            )
        position.is_dry = is_dry(
            np.concatenate([cell.powers for cell in cells], axis=1), self._config.streaming_dry_db
        )

    def _learn(self, position: Position, bins: slice) -> Iterator[Learnt | None]:
        microphones, width = len(position.room.ctf), bins.stop - bins.start
        spectra, psds = _joined(position, bins)
        heard = spectra[0].any(axis=1)
        deconvolution = Deconvolution(spectra, heard, self._precision, self._config)
        calls = max(microphones, _FEWEST_CALLS)
        for call in range(calls):
            if call:
                yield None
            iterations = _MORE_ITERATIONS * self._config.iterations(bins.start, microphones) / calls
            deconvolution.fit(*psds, learns_room=True, iterations=round(iterations))
            self._credit -= _cost(position) * width / WIDTH / calls
        ctf, whitening, variance = deconvolution.room
        # With one scale for x, the prior and the learner can't drive each other away.
        ctf /= np.sqrt(deconvolution.explained_share().clip(0.1, 10))
        frames = max(int(heard.sum()), CELL)  # A click in silence must not shrink all taps away.
        room = Room(shrunk(ctf, frames), whitening, variance + np.float32(_UNSEEN_FRAMES / frames))
        for known, new in zip(position.room, room, strict=True):
            known[..., bins] = new
        self._due -= width
        yield Learnt(room, bins.start)


def shrunk(ctf: Array, frames: int) -> Array:
    """Hold back the taps that stand little above the error of their estimate.

    On the sound that a CTF was learnt from, its errors fit the noise. On later sound they are
    echoes that were never there.

    Args:
        ctf: (microphones, taps, bins), with whole groups of bins.
        frames: how many frames it was learnt from.
    """
    energy = power_of(ctf).sum(axis=0)
    shares = (energy / (energy.sum(axis=0) + np.float32(1e-30))).reshape(len(energy), -1, WIDTH)
    decay = moving_average(shares.mean(axis=2), _POOLED_TAPS).clip(1e-30)
    return ctf * (1 - np.float32(_TAP_ERROR / frames) / decay).clip(0).repeat(WIDTH, axis=1)


def _cost(position: Position) -> int:
    """Of a group of bins, in frames."""
    return len(position.cells) * CELL + _OVERHEAD


def _joined(position: Position, bins: slice) -> tuple[Array, Psds]:
    spectra = np.concatenate([cell.spectra[..., bins] for cell in position.cells], axis=1)
    psds = zip(*(cell.psds for cell in position.cells), strict=True)
    return spectra, Psds(*(np.vstack([psd[:, bins] for psd in own]) for own in psds))
