"""Headerless PCM: 16-bit little-endian samples, with the channels interleaved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.audio.containers import certain_format_of
from k2remos.io.audio.stream import CHUNK, AudioStream, checked
from k2remos.runtime.arrays import Samples

_SAMPLE = np.dtype("<i2")


class RawFormat(NamedTuple):
    rate: int
    channels: int = 1


@dataclass(frozen=True)
class RawSource:
    file: Callable[[], BinaryIO]
    name: str
    format: RawFormat

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        try:
            file = self.file()
        except OSError as error:
            raise InputError(f"{self.name}: can't be read: {error.strerror}") from None
        with file:
            yield checked(self.name, self.format.rate, self._chunks(file))

    def _chunks(self, file: BinaryIO) -> Iterator[Samples]:
        channels = self.format.channels
        block, size = channels * _SAMPLE.itemsize, CHUNK // channels
        content = file.read(size * block)
        require_headerless(content, self.name)
        while content:
            require(
                len(content) % block == 0,
                f"{self.name}: ends within a sample; is it 16-bit PCM with {channels} channel(s)?",
            )
            yield np.frombuffer(content, _SAMPLE).reshape(-1, channels).T / np.float32(32768)
            content = file.read(size * block)


def require_headerless(head: bytes, name: str) -> None:
    kind = certain_format_of(head)
    require(kind is None, f"{name}: has a header ({kind}), so it is not raw")


def pcm(chunk: Samples) -> bytes:
    """Encode samples as headerless PCM, clipped to full scale."""
    return np.clip(np.rint(chunk * 32768.0), -32768, 32767).T.astype(_SAMPLE).tobytes()
