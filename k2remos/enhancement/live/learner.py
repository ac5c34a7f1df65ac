"""Learning a place's room from its latest speech, some bins at a time.

They are learnt from scratch, since EM that goes on from an old room keeps that room's errors.
The pace is set by a count of the work, never by the clock.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.deconvolution import Deconvolution, usual_rounds
from k2remos.enhancement.em import TAPS
from k2remos.enhancement.live.places import Place
from k2remos.enhancement.live.shrinkage import shrunk
from k2remos.enhancement.measures import is_dry
from k2remos.enhancement.passes import Psds
from k2remos.enhancement.room import Room
from k2remos.enhancement.steadiness import ctf_precision
from k2remos.enhancement.turns import CELL
from k2remos.kernels.lanes import WIDTH
from k2remos.runtime.arrays import Array

_FEWEST_CELLS = 3
# Frames that are learnt from in all bins, for each that arrives. At first, each adds much.
_FIRST_PACE, _LAST_PACE = 7.5, 2.5
_DRY_DB = 1.4  # More than offline, since the causal prior is less sure.
_OVERHEAD = 250  # What a group costs apart from its frames, in frames.
_MORE_ROUNDS = 1.5  # Than a pass has offline, where there are two.
# A room explains new sound less well than the sound that it was learnt from.
_UNSEEN_FRAMES = 10
_PIECE = 3000  # Frames times groups that are learnt together. With little speech, several groups.
_FEWEST_CALLS = 2  # That share a piece's rounds. An array's piece takes one for each microphone.


class Learnt(NamedTuple):
    """A room for some bins."""

    room: Room
    first_bin: int


class Learner:
    """Attributes:
    noise_share: that of the place's speech, as `Passes` has it.
    """

    def __init__(self, bins: int) -> None:
        self._bins = bins
        self._place: Place | None = None
        self._work: Iterator[Learnt | None] = iter(())
        self._due, self._credit = 0, 0.0  # The bins that lack the latest sound, and frames.
        self._precision, self.noise_share = np.zeros(TAPS, np.float32), 0.0

    def notice(self, place: Place) -> None:
        """The place has new sound."""
        if place is not self._place:
            self._place, self._work = place, self._turns(place)
        self._due = self._bins if len(place.cells) >= _FEWEST_CELLS else 0

    def work(self, frames: int) -> Learnt | None:
        """Do what so many new frames allow."""
        if self._place is None or self._due <= 0:
            return None
        pace = _FIRST_PACE + (_LAST_PACE - _FIRST_PACE) * len(self._place.cells) / self._place.most
        self._credit = min(self._credit, 0) + pace * self._bins / WIDTH * frames
        return None if self._credit < 0 else next(self._work)

    def _turns(self, place: Place) -> Iterator[Learnt | None]:
        """Without end, in pieces that each cost up to `_PIECE`."""
        while True:
            self._survey(place)
            self._credit -= _cost(place)
            if place.is_dry:
                self._due = 0
            yield None
            first = self._bins if place.is_dry else 0
            while first < self._bins:
                groups = max(_PIECE // (_cost(place) * len(place.room.ctf)), 1)
                stop = min(first + WIDTH * groups, self._bins)
                yield from self._learn(place, slice(first, stop))
                first = stop

    def _survey(self, place: Place) -> None:
        cells = place.cells
        heard = sum(cell.heard for cell in cells)
        self.noise_share = sum(cell.heard * cell.noise_share for cell in cells) / max(heard, 1)
        if len(place.room.ctf) == 1:
            self._precision = ctf_precision(place.signature, heard, self.noise_share)
        place.is_dry = is_dry(np.concatenate([cell.powers for cell in cells], axis=1), _DRY_DB)

    def _learn(self, place: Place, bins: slice) -> Iterator[Learnt | None]:
        microphones, width = len(place.room.ctf), bins.stop - bins.start
        spectra, psds = _joined(place, bins)
        heard = spectra[0].any(axis=1)
        deconvolution = Deconvolution(spectra, heard, self._precision)
        calls = max(microphones, _FEWEST_CALLS)
        for call in range(calls):
            if call:
                yield None
            rounds = _MORE_ROUNDS * usual_rounds(bins.start, microphones) / calls
            deconvolution.fit(*psds, learns_room=True, rounds=round(rounds))
            self._credit -= _cost(place) * width / WIDTH / calls
        ctf, whitening, variance = deconvolution.room
        # With one scale for x, the prior and the learner can't drive each other away.
        ctf /= np.sqrt(deconvolution.explained_share().clip(0.1, 10))
        frames = max(int(heard.sum()), CELL)  # A click in silence must not shrink all taps away.
        room = Room(shrunk(ctf, frames), whitening, variance + np.float32(_UNSEEN_FRAMES / frames))
        for known, new in zip(place.room, room, strict=True):
            known[..., bins] = new
        self._due -= width
        yield Learnt(room, bins.start)


def _cost(place: Place) -> int:
    """Of a group of bins, in frames."""
    return len(place.cells) * CELL + _OVERHEAD


def _joined(place: Place, bins: slice) -> tuple[Array, Psds]:
    spectra = np.concatenate([cell.spectra[..., bins] for cell in place.cells], axis=1)
    psds = zip(*(cell.psds for cell in place.cells), strict=True)
    return spectra, Psds(*(np.vstack([psd[:, bins] for psd in own]) for own in psds))
