"""Tracks the talker's position in a stream. Each position keeps its latest speech and its room."""

import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.ctf.deconvolution import Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.measures import pooled_powers
from k2remos.enhancement.ctf.passes import Psds, noise_share
from k2remos.enhancement.segmentation.turns import CELL, PathSignature, autocorrelations
from k2remos.enhancement.stft import SPEECH_BINS, frames_in
from k2remos.runtime.arrays import Array

_MOST_POSITIONS = 8
_MOST_CELLS = frames_in(12) // CELL  # For one microphone. An array needs less, and costs more.
_TAIL_CELLS = TAPS // CELL  # Only so many cells of a pause say something of the room.
# In a long pause, the prior finds some speech in a noise. It lies far below the talker's usual SNR.
_LEAST_SNR, _SURE_SNR, _BELOW_USUAL = 1, 16, 0.15  # Ratios of powers.
_RECENT, _SETTLED = 6, 3  # Cells of speech: the most in a change, and the least before it.
# A change is a product with the position's autocorrelations below a share of the expected one.
_SHARE, _SURE = 0.4, 0.08
_LEAST_CONSISTENCY, _SAME = 0.08, 0.5  # The second is a share of the consistency.
_FAINT = 10 ** (-15 / 10)  # Sound this far below the talker is noise, unless it shows a path.


class Cell(NamedTuple):
    """A block of `CELL` frames, measured on arrival, since measuring many would stall a call.

    Attributes:
        path: their autocorrelations, if they hold speech.
        heard: how many of them are not silent.
        powers: their `pooled_powers`.
    """

    spectra: Array
    psds: Psds
    path: Array | None
    snr: float
    heard: int
    noise_share: float
    powers: Array

    @staticmethod
    def of(spectra: Array, psds: Psds, path: Array | None = None, snr: float = 0) -> "Cell":
        heard = spectra[0].any(axis=1)
        share, powers = noise_share(spectra[0], psds.noise, heard), pooled_powers(spectra[0], psds)
        return Cell(spectra, psds, path, snr, int(heard.sum()), share, powers)

    def silenced(self) -> "Cell":
        return Cell.of(0 * self.spectra, Psds(*(0 * psd for psd in self.psds)))


@dataclass(eq=False)
class Position:
    """One position of a talker, with its latest speech.

    Attributes:
        room: what was learnt there. The other bins hold `Room.dry`.
        is_dry: whether the sound is dry already, or None while there is too little to tell.
    """

    room: Room
    cells: list[Cell] = field(default_factory=list)
    is_dry: bool | None = None
    signature: PathSignature | None = None

    @property
    def paths(self) -> list[Array]:
        return [cell.path for cell in self.cells if cell.path is not None]

    @property
    def least_snr(self) -> float:
        """The least SNR at which a cell counts as speech, as a ratio of powers."""
        usual = statistics.median([cell.snr for cell in self.cells if cell.path is not None] or [0])
        return min(max(_BELOW_USUAL * usual, _LEAST_SNR), _SURE_SNR)

    @property
    def most(self) -> int:
        """The most cells that the position keeps."""
        return round(_MOST_CELLS / len(self.room.ctf) ** 0.5)

    def hold(self, cells: list[Cell]) -> None:
        self.cells = cells[-self.most :]
        self.signature = PathSignature.of_cells(np.array(self.paths))

    def interrupt(self) -> None:
        """Append a silent gap, since the next cells will not continue the stored ones."""
        if self.cells and self.cells[-1].spectra.any():
            self.cells = self.cells + [self.cells[-1].silenced()] * _TAIL_CELLS


class Positions:
    """Sorts a stream by the talker's position. `current` is where the latest speech was."""

    def __init__(self, microphones: int, bins: int) -> None:
        self._shape, self._others = (microphones, bins), list[Position]()
        self.current = Position(Room.dry(*self._shape))
        self._before, self._pause = np.zeros((CELL, bins), np.complex64), _TAIL_CELLS

    def add(self, spectra: Array, psds: Psds) -> bool:
        """Take the next cell, (microphones, CELL, bins), and tell whether it was kept."""
        before, self._before = self._before, spectra[0]
        speech, noise = (psd[:, SPEECH_BINS].sum() for psd in psds)
        snr = float(speech) / (float(noise) + 1e-30)
        self._pause = 0 if snr > self.current.least_snr else self._pause + 1
        if self._pause > _TAIL_CELLS:
            return False
        path = None if self._pause else autocorrelations(np.vstack([before, spectra[0]]))[1]
        self.current.hold([*self.current.cells, Cell.of(spectra, psds, path, snr)])
        if path is not None:
            if moved := _moved(np.array(self.current.paths)) or int(self._is_back(path)):
                self._leave(moved)
            self._recall()
        return True

    def _is_back(self, path: Array) -> bool:
        """Whether this one cell clearly belongs to an earlier position."""
        if (own := self.current.signature) is None:
            return False
        least = (path * own.mean).sum() + _SURE
        known = (position.signature for position in self._others if position.signature)
        return any((path * k.mean).sum() > max(least, _SAME * k.consistency) for k in known)

    def _leave(self, moved: int) -> None:
        """Start a new position with the last `moved` cells of speech, or drop them as a noise."""
        left, new = self.current, Position(Room.dry(*self._shape))
        start = [at for at, cell in enumerate(left.cells) if cell.path is not None][-moved]
        new.hold(left.cells[start:])
        has_path = new.signature is not None and new.signature.consistency > _LEAST_CONSISTENCY
        if has_path or _power(new.cells) > _FAINT * _power(left.cells[:start]):
            self.current, self._others = new, [*self._others[1 - _MOST_POSITIONS :], left]
        elif new.signature is None:  # It is too soon to tell.
            return
        left.hold(left.cells[:start])
        left.interrupt()

    def _recall(self) -> None:
        """Go back to an earlier position that has the current one's path."""
        own, mean = self.current.signature, np.mean(self.current.paths, axis=0)
        least = max(own.consistency if own else 0, _LEAST_CONSISTENCY)
        likeness = {
            position: (mean * known.mean).sum() / max(known.consistency, least)
            for position in self._others
            if (known := position.signature)
        }
        if likeness and likeness[best := max(likeness, key=likeness.__getitem__)] > _SAME:
            self._others.remove(best)
            best.hold(best.cells + self.current.cells)
            self.current = best


def _power(cells: list[Cell]) -> float:
    """The mean power of the cells that hold speech."""
    spoken = (cell for cell in cells if cell.path is not None)
    return float(np.mean([cell.psds.speech[:, SPEECH_BINS].sum() for cell in spoken]))


def _moved(paths: Array) -> int:
    """How many of the last cells came by another path than those before them."""
    best, moved = _SURE, 0
    for count in range(1, min(_RECENT, len(paths) - _SETTLED) + 1):
        old, new = PathSignature.of_cells(paths[:-count]), PathSignature.of_cells(paths[-count:])
        assert old is not None
        expected = max(old.consistency, new.consistency if new else 0)
        shortfall = _SHARE * expected - (paths[-count:].mean(axis=0) * old.mean).sum()
        if shortfall * count**0.5 > best:
            best, moved = shortfall * count**0.5, count
    return moved
