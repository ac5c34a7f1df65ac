"""Learns a position's CTF from its latest speech, a few bins at a time.

Each bin is learnt from scratch, since EM that continues from an old CTF keeps that CTF's errors.
The pace is set by a count of the work, never by the clock.
"""

from dataclasses import dataclass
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
# For each frame that arrives, so many stored frames are learnt from. Early frames add the most.
_FIRST_PACE, _LAST_PACE = 7.5, 2.5
_OVERHEAD = 250  # The fixed cost of a group of bins, in frames.
_MORE_ITERATIONS = 1.5  # The iterations, as a multiple of those in one of the two offline passes.
# A room explains new sound less well than the sound that it was learnt from.
_UNSEEN_FRAMES = 10
_PIECE = 3000  # Frames times groups that are learnt together. With little speech, several groups.
# A piece's iterations are spread over so many calls, or over one call for each microphone.
_FEWEST_CALLS = 2
# Where the prior hears no speech in a bin, its CTF shrinks to nothing, and the inverse would raise
# the noise. A bin whose CTF passes less than this share of the power is taken to be dry.
_LEAST_EXPLAINED = 0.1
_POOLED_TAPS = 7
# A tap's error as a share of the CTF's energy, times the frames that it was learnt from.
_TAP_ERROR = 0.2


class Learnt(NamedTuple):
    """A newly learnt room, for the bins from `first_bin` on."""

    room: Room
    first_bin: int


@dataclass
class _Piece:
    """EM that is under way in some bins, on `frames` frames with sound."""

    bins: slice
    deconvolution: Deconvolution
    psds: Psds
    frames: int
    calls_done: int = 0


class Learner:
    """Spreads the learning of the current position's room over the steps of a stream.

    Attributes:
        noise_share: the noise's share of the power in the position's speech.
    """

    def __init__(self, bins: int, config: EnhancementConfig) -> None:
        self._bins, self._config = bins, config
        self._position: Position | None = None
        self._piece: _Piece | None = None
        self._next_bin = bins  # After the last bin, a new round starts with a survey.
        self._due, self._credit = 0, 0.0  # The bins that lack the latest sound, and frames.
        self._precision, self.noise_share = np.zeros(TAPS, np.float32), 0.0

    def notice(self, position: Position) -> None:
        """Take note that the position has new sound to learn from."""
        if position is not self._position:
            self._position, self._piece, self._next_bin = position, None, self._bins
        self._due = self._bins if len(position.cells) >= _FEWEST_CELLS else 0

    def work(self, frames: int) -> Learnt | None:
        """Do as much learning as so many new frames allow, and return any room that is finished."""
        position = self._position
        if position is None or self._due <= 0:
            return None
        pace = _FIRST_PACE + (_LAST_PACE - _FIRST_PACE) * len(position.cells) / position.most
        self._credit = min(self._credit, 0) + pace * self._bins / WIDTH * frames
        if self._credit < 0:
            return None
        if self._next_bin < self._bins:
            return self._learn(position)
        self._survey(position)
        self._credit -= _cost(position)
        if position.is_dry:
            self._due = 0
        else:
            self._next_bin = 0
        return None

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

    def _learn(self, position: Position) -> Learnt | None:
        """Run one call's share of a piece's iterations, and return the room after the last."""
        piece = self._piece = self._piece or self._next_piece(position)
        microphones, width = len(position.room.ctf), piece.bins.stop - piece.bins.start
        calls = max(microphones, _FEWEST_CALLS)
        iterations = _MORE_ITERATIONS * self._config.iterations(piece.bins.start, microphones)
        piece.deconvolution.fit(*piece.psds, learns_room=True, iterations=round(iterations / calls))
        self._credit -= _cost(position) * width / WIDTH / calls
        piece.calls_done += 1
        if piece.calls_done < calls:
            return None
        room = _room_for_new_sound(piece.deconvolution, piece.frames)
        for known, new in zip(position.room, room, strict=True):
            known[..., piece.bins] = new
        self._piece, self._next_bin, self._due = None, piece.bins.stop, self._due - width
        return Learnt(room, piece.bins.start)

    def _next_piece(self, position: Position) -> _Piece:
        groups = max(_PIECE // (_cost(position) * len(position.room.ctf)), 1)
        bins = slice(self._next_bin, min(self._next_bin + WIDTH * groups, self._bins))
        spectra, psds = _joined(position, bins)
        heard = spectra[0].any(axis=1)
        deconvolution = Deconvolution(spectra, heard, self._precision, self._config)
        return _Piece(bins, deconvolution, psds, int(heard.sum()))


def _room_for_new_sound(deconvolution: Deconvolution, frames: int) -> Room:
    """The room that EM found in so many frames, made safe for sound that it has not seen."""
    ctf, whitening, variance = deconvolution.room
    # With one scale for x, the prior and the learner can't drive each other away.
    explained = deconvolution.explained_share()
    ctf /= np.sqrt(explained.clip(_LEAST_EXPLAINED, 1 / _LEAST_EXPLAINED))
    ctf = np.where(explained > _LEAST_EXPLAINED, ctf, Room.dry(len(ctf), len(explained)).ctf)
    frames = max(frames, CELL)  # A click in silence must not shrink all taps away.
    return Room(shrunk(ctf, frames), whitening, variance + np.float32(_UNSEEN_FRAMES / frames))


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
    """The cost of learning one group of bins, in frames."""
    return len(position.cells) * CELL + _OVERHEAD


def _joined(position: Position, bins: slice) -> tuple[Array, Psds]:
    spectra = np.concatenate([cell.spectra[..., bins] for cell in position.cells], axis=1)
    psds = zip(*(cell.psds for cell in position.cells), strict=True)
    return spectra, Psds(*(np.vstack([psd[:, bins] for psd in own]) for own in psds))
