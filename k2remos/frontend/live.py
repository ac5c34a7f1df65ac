"""The streaming front end: `Live` for utterances, and `EnhancerStream` for a caller's chunks."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from k2remos.enhancement.config import DEFAULT, EnhancementConfig
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.live.enhancer import LiveEnhancer
from k2remos.enhancement.live.main_channel import Warn
from k2remos.errors import require
from k2remos.frontend.base import FrontEnd, Processed
from k2remos.frontend.priors import GivenPrior, open_live_prior
from k2remos.io.audio.arriving import ArrivingSource
from k2remos.io.audio.raw import pcm
from k2remos.io.audio.stream import MAX_CHANNELS, MAX_RATE, MIN_RATE, AudioStream
from k2remos.io.data import as_samples
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array, Samples
from k2remos.runtime.workers import warn_once

logger = logging.getLogger(__name__)

_LEAST_LATENCY, LATENCY, _MOST_LATENCY = 0.048, 0.128, 0.5


@dataclass(frozen=True)
class Live(FrontEnd):
    """The streaming front end, whose output lags `latency` seconds behind its input."""

    latency: float = LATENCY
    prior: GivenPrior = None
    config: EnhancementConfig = DEFAULT

    is_streaming = True

    def __post_init__(self) -> None:
        require(
            _LEAST_LATENCY <= self.latency <= _MOST_LATENCY,
            f"the latency must be from {_LEAST_LATENCY} to {_MOST_LATENCY} s, not {self.latency}",
        )
        open_live_prior(self.prior)

    @property
    def identity(self) -> object:
        return self.latency, open_live_prior(self.prior).weights, self.config

    def compile(self) -> None:
        self.enhancer(16000, 1)

    def enhancer(
        self, rate: int, channels: int, warn: Warn | None = None, findings: Findings | None = None
    ) -> LiveEnhancer:
        delay = int(self.latency * rate + 1e-6)
        network = open_live_prior(self.prior)
        warn = warn or _WarnAtOnce("a stream")
        return LiveEnhancer(network, rate, channels, delay, self.config, warn, findings)

    @contextmanager
    def process(self, utterance: Utterance) -> Iterator[Processed]:
        """Enhance an utterance from a cold start."""

        def in_the_batch(topic: str, message: str) -> None:
            warn_once(topic, f"{utterance.id}: {message}")

        is_piped, found = isinstance(utterance.source, ArrivingSource), Findings()
        warn = _WarnAtOnce(utterance.id) if is_piped else in_the_batch
        with utterance.open_talkers() as stream:
            chunks = InTime(self, stream.rate, warn, found).all_of(stream.chunks)
            yield Processed(AudioStream(stream.rate, chunks, stream.length), found)


class _WarnAtOnce:
    """A `Warn` that logs each topic once, and without waiting, since a stream may never end."""

    def __init__(self, name: str) -> None:
        self._name, self._said = name, set[str]()

    def __call__(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            logger.warning("%s: %s", self._name, message)


class EnhancerStream:
    """Dereverberates audio while it arrives. Use one for each microphone or array.

    The sizes of the chunks don't change the output. Streams may run in threads of their own, and
    a stream that is pickled or copied goes on from where it was.

    Args:
        sampling_rate: in Hz.
        channels: the microphones of an array. The first is the main one.
        latency: in seconds, from 0.048 to 0.5. More of it gives drier speech.
        prior: a live `SpeechPrior` or its file, in place of the one that is shipped.

    Attributes:
        latency: by how many seconds the output lags. That is a whole number of samples.

    Example:
        >>> stream = k2remos.EnhancerStream(16000)
        >>> stream.accept(samples[:320]).shape, stream.finish().shape
        ((320,), (2048,))
    """

    def __init__(
        self,
        sampling_rate: int,
        channels: int = 1,
        *,
        latency: float = LATENCY,
        prior: GivenPrior = None,
    ) -> None:
        rate = sampling_rate
        require(MIN_RATE <= rate <= MAX_RATE, f"{rate} Hz is outside {MIN_RATE}-{MAX_RATE} Hz")
        require(
            1 <= channels <= MAX_CHANNELS, f"channels must be 1 to {MAX_CHANNELS}, not {channels}"
        )
        self._live, self._rate, self._channels = Live(latency, prior), int(rate), channels
        self._last: Array = np.zeros(0, np.float32)
        self.reset()
        self.latency = self._enhancer.delay / self._rate

    def accept(self, chunk: Any) -> Array:
        """Take the next samples. Any that are NaN count as zeros, with a warning.

        Args:
            chunk: (samples,) or (channels, samples), as floats or signed integers.

        Returns:
            As many samples of dry speech, `latency` seconds late: (samples,) or (1, samples). They
            are int16 for a chunk of int16, and otherwise float32.
        """
        given = np.asarray(chunk)
        samples = as_samples(given)
        require(
            len(samples) == self._channels,
            f"the stream takes ({self._channels}, samples), and this chunk is {given.shape}",
        )
        self._last = np.empty_like(given[..., :0]) if given.size else self._last
        return _like(given, self._enhancer.accept(samples))

    def finish(self) -> Array:
        """End an utterance. The room is kept for the next one.

        Returns:
            The last `latency` seconds, in the form of the last chunk.
        """
        return _like(self._last, self._enhancer.finish())

    def reset(self) -> None:
        """Forget the room, and the samples that have not left yet."""
        self._enhancer = self._live.enhancer(self._rate, self._channels)


def _like(chunk: Array, dry: Array) -> Array:
    if chunk.dtype == np.int16:
        dry = np.frombuffer(pcm(dry), "<i2").astype(np.int16)
    return dry if chunk.ndim == 1 else dry[None]


class InTime:
    """A `LiveEnhancer` whose output has the input's timing, and is shorter at first instead."""

    def __init__(
        self, live: Live, rate: int, warn: Warn | None = None, findings: Findings | None = None
    ) -> None:
        self._make = partial(live.enhancer, rate, warn=warn, findings=findings)
        self._enhancer: LiveEnhancer | None = None
        self._early = self._channels = 0
        live.compile()

    def accept(self, chunk: Samples) -> Array:
        if self._enhancer is None:
            self._enhancer = self._make(len(chunk))
            self._early, self._channels = self._enhancer.delay, len(chunk)
        had = self._channels
        require(len(chunk) == had, f"a chunk has {len(chunk)} channels, and the first had {had}")
        return self._in_time(self._enhancer.accept(chunk))

    def finish(self) -> Array:
        return self._in_time(self._enhancer.finish() if self._enhancer else np.zeros(0, np.float32))

    def all_of(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        yield from (dry[None] for dry in map(self.accept, chunks) if len(dry))
        yield self.finish()[None]

    def _in_time(self, dry: Array) -> Array:
        early, self._early = self._early, max(self._early - len(dry), 0)
        return dry[early:]
