"""Audio as a stream of chunks, and the limits on its rate, channels and length."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import soxr

from k2remos.errors import InputError, require
from k2remos.runtime.arrays import Samples, floats

CHUNK = 1 << 18  # Samples read at a time, over all channels.
MAX_CHANNELS = 256
MIN_RATE, MAX_RATE = 1_000, 768_000
MAX_HOURS = 100

Warn = Callable[[str, str], None]
"""Takes a warning's topic and its message, as `warn_once` does."""


class Surround(NamedTuple):
    """The channel indices of the surround layout that a file states.

    Attributes:
        lfe: the channel for low-frequency effects. It is given only if the layout may be the
            writer's default, so that the channel has to be checked.
    """

    centre: int
    lfe: int | None = None


@dataclass
class AudioStream:
    """Audio that is read once, in chunks of shape (microphones, samples).

    Attributes:
        length: the number of samples that the file states, or 0 if that is unknown.
    """

    rate: int
    chunks: Iterable[Samples]
    length: int = 0
    surround: Surround | None = None

    def read(self) -> Samples:
        return np.concatenate(list(self.chunks), axis=1)

    def peek(self, seconds: float) -> Samples:
        """Return the stream's first seconds, or all of a shorter one, without consuming them."""
        rest, wanted = iter(self.chunks), round(seconds * self.rate)
        start: list[Samples] = []
        while sum(chunk.shape[1] for chunk in start) < wanted:
            if (chunk := next(rest, None)) is None:
                break
            start.append(chunk)
        self.chunks = chain(start, rest)
        return np.hstack(start)[:, :wanted].copy()

    def at_rate(self, rate: int) -> "AudioStream":
        return self if rate == self.rate else AudioStream(rate, self._resampled(rate))

    def _resampled(self, rate: int) -> Iterator[Samples]:
        resampler = None
        for chunk in self.chunks:
            resampler = resampler or soxr.ResampleStream(self.rate, rate, len(chunk))
            yield resampler.resample_chunk(floats(chunk.T)).T
        if resampler is not None:
            yield resampler.resample_chunk(floats(chunk.T[:0]), last=True).T


def checked(name: str, rate: int, chunks: Iterable[Samples]) -> AudioStream:
    """Make a stream that refuses empty audio, non-finite samples and audio beyond the limits."""
    require(MIN_RATE <= rate <= MAX_RATE, f"{name}: {rate} Hz is outside {MIN_RATE}-{MAX_RATE} Hz")

    def verified() -> Iterator[Samples]:
        length = 0
        for chunk in chunks:
            require(len(chunk) <= MAX_CHANNELS, f"{name}: more than {MAX_CHANNELS} channels")
            require(np.isfinite(chunk).all(), f"{name}: holds NaN or infinite samples")
            length += chunk.shape[1]
            require(length <= MAX_HOURS * 3600 * rate, f"{name}: longer than {MAX_HOURS} hours")
            yield chunk
        require(length > 0, f"{name}: holds no samples")

    return AudioStream(rate, verified())


def joined(parts: Iterable[AudioStream], name: str) -> AudioStream:
    """Concatenate streams, at the first one's rate and with its channels."""
    rest = iter(parts)
    if (first := next(rest, None)) is None:
        raise InputError(f"{name}: holds no samples, or is truncated")

    def chunks() -> Iterator[Samples]:
        channels = 0
        for part in chain([first], rest):
            for chunk in part.at_rate(first.rate).chunks:
                channels = channels or len(chunk)
                same = len(chunk) == channels
                yield chunk if same else np.tile(chunk.mean(axis=0), (channels, 1))

    return AudioStream(first.rate, chunks(), surround=first.surround)


def silence(channels: int, length: int) -> Iterator[Samples]:
    for done in range(0, length, most := CHUNK // channels):
        yield np.zeros((channels, min(most, length - done)), np.float32)


def at_least(chunks: Iterable[Samples], least: int, offset: int, name: str) -> Iterator[Samples]:
    """Refuse audio that ends before the sample `least`. It begins at the sample `offset`."""
    for chunk in chunks:
        offset += chunk.shape[1]
        yield chunk
    require(offset >= least, f"{name}: truncated: it holds {offset} of {least} samples")


def warn_of_damage(warn: Warn, name: str, seconds: float | None, is_filled: bool = True) -> None:
    """Give the one warning about damage that a file gets. `seconds` is its time, if known."""
    where = "" if seconds is None else f", first near {seconds:.1f} s"
    result = "silence replaces what is lost" if is_filled else "later sound may come early"
    warn(f"damage in {name}", f"{name}: is damaged{where}; {result}")
