"""Streaming search with our own features, normalised by a running speech level and CMVN."""

from collections.abc import Callable
from typing import Any

import numpy as np

from k2remos.emissions.decodable import Decodable
from k2remos.emissions.method import Method
from k2remos.emissions.remos.follow import Follower
from k2remos.emissions.remos.method import Estimates
from k2remos.emissions.remos.two_pass import TwoPass
from k2remos.features.level import (
    TrailingMean,
    log_level,
    log_mel,
    loudness_of,
    soft_vad,
    without_digital_silence,
)
from k2remos.features.observation import Observation
from k2remos.features.transforms import DELTA_REACH
from k2remos.features.vad import holds_speech
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array, Frames
from k2remos.search.search import Search

FIRST_PASS_LAG = 0.3  # Seconds. The first pass's best path seldom changes further back than this.
PAUSE = 1.5  # Seconds. This long without speech is a pause, in which normalisation is not updated.
_HISTORY = 3.0  # Seconds of searched frames that are kept, for features that depend on the past.


class Incremental:
    """Searches a stream's frames as they arrive, each of them once.

    Only recent frames are kept. `_oldest` and `_searched` count frames from the start of the
    stream, and slices count them from the oldest one that is kept.
    """

    def __init__(
        self, method: Method, new_search: Callable[[], Search], utterance: Utterance
    ) -> None:
        self.search, self._method, self._utterance = new_search(), method, utterance
        self._features = features = method.model.features
        self._level, self._mean = (
            TrailingMean(log_level, features.mel),
            TrailingMean(soft_vad, features.mel),
        )
        self._power = empty = np.zeros((0, features.mel.channels), np.float32)
        self._means = np.zeros((1, features.mel.channels), np.float32)
        self._oldest = self._searched = 0
        self._recent, self._speaking = empty, True
        self._gain: Any = None
        # For two-pass REMOS: the first pass's search, and its estimates from the oldest frame on.
        self._first, self._follower = new_search(), Follower()
        self._found = Estimates(empty, empty, empty, None)

    def push(self, power: Frames, last: bool) -> None:
        """Take new frames, and search all whose look-ahead has arrived.

        Args:
            power: mel power, (frames, channels). It may have no frames.
            last: whether the stream ends here, so that all remaining frames are searched.
        """
        new = slice(len(self._power), len(self._power) + len(power))
        if len(power):
            self._listen(power)
            joined = np.concatenate([self._power, power / self._gain])
            self._power = without_digital_silence(joined)
        if isinstance(self._method, TwoPass):
            ready = self._first_pass(self._method, new, last)
        else:
            self._update_means(log_mel(self._power[new], self._features.mel))
            ready = len(self._power)
        ready -= 0 if last else DELTA_REACH * self._features.kind.deltas
        if self._oldest + ready > self._searched:
            self.search.advance(self._decodable(slice(self._searched - self._oldest, ready)))
            self._searched = self._oldest + ready
        self._forget(self._searched - self._oldest - self._features.mel.frames_in(_HISTORY))

    def _listen(self, power: Frames) -> None:
        """Run VAD on the recent frames, and update the speech level unless they are a pause.

        In a pause, `_update_means` leaves the cepstral mean as it is, too.
        """
        mel = self._features.mel
        self._recent = np.concatenate([self._recent[-mel.frames_in(PAUSE) :], power])
        self._speaking = self._gain is None or holds_speech(self._recent, mel)
        if self._speaking:
            self._gain = np.exp(self._level(loudness_of(power)))

    def _observation(self, frames: slice = slice(None)) -> Observation:
        level = np.ones((1, 1), np.float32)
        return Observation(
            self._utterance, self._features.mel, self._power[frames], level, self._means
        )

    def _update_means(self, frames: Frames) -> None:
        if len(frames) and self._features.kind.cmvn and self._speaking:
            self._means = self._mean(frames)

    def _decodable(self, span: slice) -> Decodable:
        if isinstance(self._method, TwoPass):
            settled = self._observation(slice(len(self._found.clean)))
            return next(self._method.second(settled, self._found, self._means, [span]))
        return next(self._method.decodables(self._observation(), [span], self._first.pdfs))

    def _first_pass(self, method: TwoPass, new: slice, last: bool) -> int:
        """Advance REMOS's first pass. Returns how many of the kept frames have their estimates."""
        prepared = method.first.prepare(self._observation())
        if new.stop > new.start:
            self._first.advance(prepared(new))
        lag = 0 if last else self._features.mel.frames_in(FIRST_PASS_LAG)
        settled = slice(len(self._found.clean), len(self._power) - lag)
        if settled.stop > settled.start:
            pdfs: Array = self._first.recent_pdfs(len(self._power) - settled.start)
            part = prepared.read(
                self._follower(prepared(settled), pdfs[: settled.stop - settled.start])
            )
            self._update_means(part.clean)
            clean, late, variance = map(np.concatenate, zip(self._found[:3], part[:3], strict=True))
            self._found = Estimates(clean, late, variance, None)
        return len(self._found.clean)

    def _forget(self, frames: int) -> None:
        if frames > 0:
            clean, late, variance, _ = self._found
            self._power, self._oldest = self._power[frames:], self._oldest + frames
            self._found = Estimates(clean[frames:], late[frames:], variance[frames:], None)
