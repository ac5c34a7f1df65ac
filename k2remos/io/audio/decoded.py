"""Decoding a recording only once for all of its segments.

In most compressed formats a seek doesn't land on a known sample, and a decoder's output depends
on what it has decoded before. So a recording is decoded from its start, as far as its segments
need, and the samples are kept in a temporary file. Each segment is then an exact slice of the
whole recording, in whatever order and by whichever worker it is read.
"""

import atexit
import os
import tempfile
import threading
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np

from k2remos.io.audio.stream import AudioStream, Warn
from k2remos.io.audio.view import View, identity_of, read_at
from k2remos.runtime.arrays import Samples
from k2remos.runtime.workers import warn_once

Decode = Callable[[BinaryIO, Warn], AbstractContextManager[AudioStream]]

MOST_BYTES = 2 << 30  # The temporary file's size, in each process.
MOST_RECORDINGS = 32


class _Stored(NamedTuple):
    """A chunk in the ring. `offset` counts all bytes before it, without wrapping around."""

    offset: int
    shape: tuple[int, ...]


class _Ring:
    """A temporary file of limited size, in which new chunks overwrite the oldest."""

    def __init__(self) -> None:
        self.file: Any = None
        self._size, self._end = MOST_BYTES, 0

    def add(self, chunk: Samples) -> _Stored | None:
        content = chunk.astype(np.float32, copy=False).tobytes()
        if len(content) > self._size:
            return None
        if len(content) > (room := self._size - self._end % self._size):
            self._end += room
        with suppress(OSError):
            self.file = self.file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self.file.seek(self._end % self._size)
            if self.file.write(content) == len(content):
                self._end += len(content)
                return _Stored(self._end - len(content), chunk.shape)
        self._shrink()
        return None

    def _shrink(self) -> None:
        """Drop all chunks, and from now on take only half of the space that the disk had."""
        warn_once("TMPDIR", "TMPDIR has too little room for decoded audio; segments may be slow")
        self._size = max(self._end % self._size // 2, 1)
        self._end = (self._end // self._size + 2) * self._size
        if self.file:
            self.file.truncate(0)

    def holds(self, stored: _Stored | None) -> bool:
        return stored is not None and stored.offset >= self._end - self._size

    def read(self, stored: _Stored) -> Samples:
        size = 4 * int(np.prod(stored.shape))
        content = read_at(self.file, stored.offset % self._size, size)
        return np.frombuffer(content, np.float32).reshape(stored.shape).copy()


class _Recording:
    """A paused decoder, and the chunks that it has produced.

    It holds no open file. Each segment lends it the file that was opened for that segment.
    """

    def __init__(self, file: BinaryIO, decode: Decode, ring: _Ring) -> None:
        self._view = cast(Any, View.of(file))
        self._decode, self._ring = decode, ring
        self._decoder = ExitStack()
        self._stored: list[_Stored | None] = []
        self.starts = [0]  # Each chunk's first sample, and the end of the last chunk.
        self.warnings: dict[str, str] = {}
        self.stream = self._start()
        self._view.file = None

    def _start(self) -> AudioStream:
        self.close()
        stream = self._decoder.enter_context(self._decode(View.of(self._view), self._warn))
        self._chunks: Iterator[Samples] | None = iter(stream.chunks)
        self._next = 0  # The index of the chunk that the decoder gives next.
        return replace(stream, chunks=())

    def _warn(self, topic: str, message: str) -> None:
        self.warnings.setdefault(topic, message)

    def close(self) -> None:
        self._chunks = None
        self._decoder.close()

    def chunk(self, index: int, file: BinaryIO) -> Samples | None:
        """The chunk with this index, or None after the last one."""
        stored = self._stored[index] if index < len(self._stored) else None
        if stored and self._ring.holds(stored):
            return self._ring.read(stored)
        self._view.file = file
        try:
            return self._decode_up_to(index)
        except BaseException:  # A generator that has raised would seem to have ended.
            self.close()
            raise
        finally:
            self._view.file = None

    def _decode_up_to(self, index: int) -> Samples | None:
        if self._chunks is None or self._next > index:
            self._start()
        for chunk in self._chunks or ():
            if self._next == len(self._stored):
                self._stored.append(None)
                self.starts.append(self.starts[-1] + chunk.shape[1])
            if not self._ring.holds(self._stored[self._next]):
                self._stored[self._next] = self._ring.add(chunk)
            self._next += 1
            if self._next > index:
                return chunk
        return None


class _Cache:
    def __init__(self) -> None:
        self.lock, self.ring = threading.RLock(), _Ring()
        self.recordings: OrderedDict[Hashable, _Recording] = OrderedDict()

    def recording(self, key: Hashable, file: BinaryIO, decode: Decode) -> _Recording:
        recording = self.recordings.pop(key, None) or _Recording(file, decode, self.ring)
        self.recordings[key] = recording
        if len(self.recordings) > MOST_RECORDINGS:
            self.recordings.popitem(last=False)[1].close()
        return recording

    def close(self) -> None:
        for recording in self.recordings.values():
            recording.close()
        if self.ring.file:
            self.ring.file.close()


_cache = _Cache()
atexit.register(lambda: _cache.close())
with suppress(AttributeError):  # Windows can't fork.
    os.register_at_fork(after_in_child=lambda: _Cache.__init__(_cache))


def stream_near(
    file: BinaryIO, options: Hashable, decode: Decode, seconds: float
) -> tuple[AudioStream, int]:
    """Return a recording's audio from a sample at or before `seconds`, and that sample's index.

    Args:
        options: everything but the file that the result of `decode` depends on.
    """
    with _cache.lock:
        recording = _cache.recording((identity_of(file), options), file, decode)
        first = bisect_right(recording.starts, round(seconds * recording.stream.rate)) - 1

    def chunks(index: int) -> Iterator[Samples]:
        while True:
            with _cache.lock:
                chunk = recording.chunk(index, file)
                for topic, message in recording.warnings.items():  # Each batch gets them.
                    warn_once(topic, message)
            if chunk is None:
                return
            yield chunk
            index += 1

    return replace(recording.stream, chunks=chunks(first)), recording.starts[first]
