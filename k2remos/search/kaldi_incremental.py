"""Streaming search with an imported Kaldi system's own features, and a running CMVN."""

import numpy as np

from k2remos.emissions.imported.plain import Imported
from k2remos.features.kaldi_mfcc import KaldiFeatures, Powers, cmvn_statistics
from k2remos.features.vad import holds_speech
from k2remos.runtime.arrays import Array, Frames, floats
from k2remos.search.incremental import PAUSE
from k2remos.search.search import Search

_CMVN_SECONDS = 20  # Frames older than this fade from the CMVN statistics.


class KaldiFilterbank:
    """A streaming filter bank with a Kaldi system's settings.

    `push` takes samples, and gives each complete frame's mel power with its energy as a last
    column.
    """

    def __init__(self, features: KaldiFeatures) -> None:
        self._features, self._rest = features, np.zeros(0, np.float32)

    def push(self, samples: Array) -> Frames:
        samples, mel = np.concatenate([self._rest, samples]), self._features.mel
        frames = np.zeros((0, mel.channels + 1), np.float32)
        if len(samples) >= mel.window_samples:
            frames = floats(np.column_stack(self._features.of_frames(samples)[:2]))
        self._rest = samples[len(frames) * mel.shift_samples :].copy()
        return frames


class KaldiIncremental:
    """Searches the frames of a `KaldiFilterbank` as they arrive, each of them once."""

    def __init__(self, method: Imported, search: Search) -> None:
        self.search, self._method, self._features = search, method, method.kaldi.features
        count = self._features.mfcc.num_ceps
        self._statistics, self._normal = np.zeros((3, count)), np.zeros((0, count), np.float32)
        self._recent = np.zeros((0, self._features.mel.channels), np.float32)
        self._searched = 0  # How many frames of `_normal` have been searched, and stay as context.

    def push(self, frames: Frames, last: bool) -> None:
        """Take new frames, and search all whose right context has arrived; with `last`, all."""
        features, (before, after) = self._features, self._features.context
        if len(frames):
            powers = Powers(floats(frames[:, :-1]), frames[:, -1])
            self._update_cmvn(powers.mel, cepstra := features.cepstra(powers))
            normal = features.normalised(cepstra, self._statistics)
            self._normal = np.concatenate([self._normal, normal])
        ready = len(self._normal) - (0 if last else after)
        if ready > self._searched:
            own = features.transformed(self._normal, slice(self._searched, ready))
            self.search.advance(self._method.decodable(own))
            self._searched = min(ready, before)
            self._normal = self._normal[ready - self._searched :]

    def _update_cmvn(self, power: Frames, cepstra: Frames) -> None:
        """Add new cepstra to the CMVN statistics, unless the recent frames are a pause."""
        mel, count = self._features.mel, self._statistics[0, 0]
        self._recent = np.concatenate([self._recent[-mel.frames_in(PAUSE) :], power])
        if not count or holds_speech(self._recent, mel):
            kept = min(mel.frames_in(_CMVN_SECONDS) / max(count, 1), 1)
            self._statistics = kept * self._statistics + cmvn_statistics(cepstra)
