"""Streaming search with an imported Kaldi system's own features, and a running CMVN."""

import numpy as np

from k2remos.emissions.imported.gaps import with_gaps
from k2remos.emissions.imported.plain import Imported
from k2remos.features.kaldi_mfcc import KaldiFeatures, Powers, cmvn_statistics
from k2remos.features.kaldi_silence import overlapping_frames, sounding_frames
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
            frames = floats(np.column_stack(self._features.of_frames(samples)))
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
        # For each frame that is still to be searched, whether it holds sound. Only those that do
        # are in `_normal`.
        self._sounding = np.zeros(0, bool)
        self._latest, self._loudest = self._recent, 0.0  # For finding digital silence.

    def push(self, frames: Frames, last: bool) -> None:
        """Take new frames, and search all whose right context has arrived; with `last`, all."""
        features, (before, after) = self._features, self._features.context
        if len(frames) and len((powers := self._without_silence(frames)).mel):
            self._update_cmvn(powers.mel, cepstra := features.cepstra(powers))
            normal = features.normalised(cepstra, self._statistics)
            self._normal = np.concatenate([self._normal, normal])
        ready = len(self._normal) - (0 if last else after)
        count, scores = max(ready - self._searched, 0), []
        if count:
            own = features.transformed(self._normal, slice(self._searched, ready))
            scores.append(self._method.decodable(own))
            self._searched = min(ready, before)
            self._normal = self._normal[ready - self._searched :]
        end = np.flatnonzero(np.append(self._sounding, True))[count]  # The first frame that waits.
        searched, self._sounding = self._sounding[:end], self._sounding[end:]
        for decodable in with_gaps(scores, searched, self._method.kaldi.silent_pdfs):
            self.search.advance(decodable)

    def _without_silence(self, frames: Frames) -> Powers:
        """Leave out the new frames of digital silence, and note where they were."""
        mel, power = self._features.mel, floats(frames[:, :-1])
        joined = np.concatenate([self._latest, power])
        sounding = sounding_frames(joined, mel, self._loudest)[len(self._latest) :]
        self._latest = joined[max(len(joined) - overlapping_frames(mel), 0) :]
        self._loudest = max(self._loudest, power.mean(axis=1).max())
        self._sounding = np.append(self._sounding, sounding)
        return Powers(power[sounding], frames[sounding, -1], sounding)

    def _update_cmvn(self, power: Frames, cepstra: Frames) -> None:
        """Add new cepstra to the CMVN statistics, unless the recent frames are a pause."""
        mel, count = self._features.mel, self._statistics[0, 0]
        self._recent = np.concatenate([self._recent[-mel.frames_in(PAUSE) :], power])
        if not count or holds_speech(self._recent, mel):
            kept = min(mel.frames_in(_CMVN_SECONDS) / max(count, 1), 1)
            self._statistics = kept * self._statistics + cmvn_statistics(cepstra)
