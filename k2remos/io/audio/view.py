"""Views of a part of an open file, and a cache for what has been found out about a file."""

import functools
import io
import os
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, BinaryIO, TypeVar, cast

Result = TypeVar("Result")

_FILES_REMEMBERED = 1024
_lock = threading.RLock()  # Views may share a file, and therefore its offset.


class View(io.RawIOBase):
    """A read-only file that holds the bytes of `prefix`, followed by a part of another file.

    Attributes:
        file: the other file. It may be exchanged for one with the same content.
    """

    def __init__(self, file: BinaryIO, start: int, size: int, prefix: bytes = b"") -> None:
        self.file, self._start, self._prefix = file, start, prefix
        self._size, self._offset = len(prefix) + size, 0
        self.identity = identity_of(file), start, size, prefix

    @classmethod
    def of(
        cls, file: BinaryIO, start: int = 0, size: int | None = None, prefix: bytes = b""
    ) -> BinaryIO:
        rest = max(0, cls.size_of(file) - start)
        size = rest if size is None else min(size, rest)
        return cast(BinaryIO, cls(file, start, size, prefix))

    @staticmethod
    def size_of(file: BinaryIO) -> int:
        with _lock:
            return file.seek(0, io.SEEK_END)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._offset = max(0, offset + (0, self._offset, self._size)[whence])
        return self._offset

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self._size - self._offset)
        if wanted <= 0:
            return 0
        content = self._prefix[self._offset : self._offset + wanted]
        if len(content) < wanted:
            at = self._start + max(0, self._offset - len(self._prefix))
            content += read_at(self.file, at, wanted - len(content))
        buffer[: len(content)] = content
        self._offset += len(content)
        return len(content)


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    with _lock:
        file.seek(offset)
        return file.read(size)


def identity_of(file: BinaryIO) -> Hashable:
    """A key that is equal for two open files only if they hold the same bytes."""
    if isinstance(file, View):
        return file.identity
    if not isinstance(file, io.FileIO):
        return object()
    state = os.fstat(file.fileno())
    return file.name, state.st_dev, state.st_ino, state.st_size, state.st_ctime_ns


@dataclass
class _Identified:
    identity: Hashable
    file: Any = field(compare=False)

    def __hash__(self) -> int:
        return hash(self.identity)


def once_per_file(scan: Callable[[BinaryIO], Result]) -> Callable[[BinaryIO], Result]:
    """Cache a function that may read all of a file, which is opened anew for each segment."""

    @functools.lru_cache(_FILES_REMEMBERED)
    def cached(key: _Identified) -> Result:
        file, key.file = key.file, None  # The cache must not keep a temporary file alive.
        return scan(file)

    return functools.wraps(scan)(lambda file: cached(_Identified(identity_of(file), file)))
