"""Streaming decoding: recognising audio while it arrives."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from k2remos.emissions.method import Margins, Method, only_silence
from k2remos.errors import require
from k2remos.features.filterbank import LiveFilterbank
from k2remos.features.level import HOP
from k2remos.features.vad import holds_speech
from k2remos.io.audio.dead_channels import DeadChannelCheck
from k2remos.io.audio.stream import MAX_RATE, MIN_RATE
from k2remos.io.data import as_samples
from k2remos.runtime.arrays import Array, Frames, Samples
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.incremental import Incremental
from k2remos.search.kaldi_incremental import KaldiIncremental
from k2remos.search.margins import with_margins
from k2remos.search.search import Path, Search
from k2remos.search.stream_scoring import ID, scoring_for

# The longest wait for the speech level, in seconds. After that, any amount of speech sets the
# level, and while there is none the oldest audio is dropped.
_MOST_WAIT = 30
_SPEECH_OVER_BACKGROUND = 10 ** (10 / 10)


class ChunkEnhancer(Protocol):
    """A streaming enhancer: chunks of (microphones, samples) in, and (samples,) out.

    Its output may lag, but once it has finished, the output has the same timing as the input.
    """

    def accept(self, chunk: Samples) -> Array: ...

    def finish(self) -> Array: ...


class Stream:
    """A streaming decoder for one recording, which takes chunks of any size.

    `Recognizer.stream` makes one. Features are normalised by the speech level, which can't be known
    before there has been speech. So until the model's level window has passed with some speech in
    it, each result comes from decoding all the audio so far. From then on, each frame is searched
    once, at the level of the window that ends with that frame.

    Example:
        >>> stream = k2remos.Recognizer(model).stream()
        >>> for start in range(0, len(samples), 1600):
        ...     stream.accept(samples[start : start + 1600])
        >>> stream.finish().complete
        True
    """

    def __init__(
        self,
        method: Method,
        new_search: Callable[[], Search],
        read: Callable[[str, Path], Hypothesis],
        rate: int | None,
        front_end: Callable[[int], ChunkEnhancer] | None = None,
    ) -> None:
        self._method, self._new_search, self._read = method, new_search, read
        self._mel, options, condition = (
            method.model.features.mel,
            method.options,
            method.model.condition,
        )
        require(not options.blind, "a stream can't take room='auto': use estimate_room first")
        require(
            options.noise is None and options.name in ("plain", "remos"),
            "a stream can't use the methods for noise, which need an utterance's pauses",
        )
        require(
            not condition or condition.source == "past", "a stream can condition on the past only"
        )
        rate = self._mel.sample_rate if rate is None else rate
        require(MIN_RATE <= rate <= MAX_RATE, f"{rate} Hz is outside {MIN_RATE}-{MAX_RATE} Hz")
        self._scoring, self._front_end = (
            scoring_for(method, new_search),
            front_end and front_end(rate),
        )
        self._filterbank = LiveFilterbank(self._mel, rate, self._scoring.filterbank.push)
        self._waiting: list[Frames] = []
        self._running: Incremental | KaldiIncremental | None = None
        self._partial: Hypothesis | None = None
        self._finished, self._skipped, self._channels = False, 0, DeadChannelCheck()

    def accept(self, samples: Any) -> None:
        """Add a chunk of audio: (samples,) or (microphones, samples), floats or signed integers."""
        require(not self._finished, "the stream is finished; make a new one")
        chunk = as_samples(samples)
        chunk = self._front_end.accept(chunk) if self._front_end else self._channels.note(chunk)[0]
        require((np.abs(chunk) < 1e12).all(), "the chunk holds NaN or infinite samples")
        for hop in self._filterbank.push(chunk):
            self._take(hop)

    def partial(self) -> Hypothesis:
        """The best words so far. Later audio may change the last ones."""
        self._partial = self._partial or self._best(final=False)
        return self._partial

    def finish(self) -> Hypothesis:
        """End the stream, and give the final hypothesis."""
        if not self._finished:
            require(not (complaint := self._channels.complaint()), f"{complaint}; give only one")
            rest = self._front_end.finish() if self._front_end else np.zeros(0, np.float32)
            for hop in self._filterbank.push(rest, last=True):
                self._take(hop)
            if self._running is not None:
                self._running.push(np.zeros((0, self._mel.channels), np.float32), last=True)
            self._finished, self._partial = True, self._best(final=True)
        return self.partial()

    def _take(self, hop: Frames) -> None:
        """Search a hop of `HOP` frames, or hold it back while the speech level is unknown."""
        self._partial = None
        if self._running is not None:
            self._running.push(hop, last=False)
            return
        self._waiting.append(hop)
        if self._level_is_known():
            self._running = self._scoring.incremental()
            self._running.push(np.concatenate(self._waiting), last=False)
            self._waiting.clear()
        elif len(self._waiting) * HOP * self._mel.frame_shift > _MOST_WAIT:
            self._skipped += len(self._waiting.pop(0))

    def _level_is_known(self) -> bool:
        seconds = len(self._waiting) * HOP * self._mel.frame_shift
        if seconds <= max(self._mel.level_window, 1):
            return False
        loudness = np.array([hop[:, : self._mel.channels].mean() for hop in self._waiting])
        background = np.quantile(loudness[loudness > 0], 0.1) if loudness.any() else 0
        speech = np.count_nonzero(loudness > _SPEECH_OVER_BACKGROUND * background)
        enough = speech * HOP * self._mel.frame_shift >= 1 or seconds > _MOST_WAIT
        return enough and self._holds_speech()

    def _best(self, final: bool) -> Hypothesis:
        if self._running is None and not self._waiting:
            return Hypothesis(ID, (), (), 0.0, complete=False)
        path = (self._running.search if self._running else self._so_far()).best_path(final)
        return with_margins(self._read(ID, path), Margins(self._skipped), self._method.model)

    def _holds_speech(self) -> bool:
        return holds_speech(np.concatenate(self._waiting)[:, : self._mel.channels], self._mel)

    def _so_far(self) -> Search:
        """A new search over all the frames that are held back."""
        frames = np.concatenate(self._waiting)
        if self._holds_speech():
            return self._scoring.whole(frames)
        search = self._new_search()
        for decodable in only_silence(len(frames), self._method.model.hmm.silent_pdfs):
            search.advance(decodable)
        return search
