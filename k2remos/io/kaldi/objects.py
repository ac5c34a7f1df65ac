"""Read the tokens, numbers and matrices of Kaldi's model files, in binary or text form."""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.text import read_text
from k2remos.runtime.arrays import Array

_TOKEN = re.compile(rb"\s*(\S*) ?")
_BRACKETS = re.compile(rb"\s*\[([^\]]*)\]")
_ARRAYS = {"FV": ("<f4", 1), "DV": ("<f8", 1), "FM": ("<f4", 2), "DM": ("<f8", 2)}


class Reader:
    """A cursor over the content of a Kaldi file. Each method but `peek` consumes what it reads."""

    def __init__(self, content: bytes) -> None:
        self.binary = content.startswith(b"\0B")
        self._content, self._at = content, 2 * self.binary

    def token(self) -> str:
        """Read the next token, cut to 40 bytes. At the end of the file, it is empty."""
        found = _TOKEN.match(self._content, self._at)
        assert found is not None
        self._at = found.end()
        return found[1][:40].decode(errors="replace")

    def peek(self) -> str:
        at, token = self._at, self.token()
        self._at = at
        return token

    def takes(self, token: str) -> bool:
        """Consume `token` if it comes next, and return whether it did."""
        return self.peek() == token and bool(self.token())

    def expect(self, token: str) -> None:
        found = self.token()
        require(found == token, f"expected {token}, but {repr(found) if found else 'it ends'}")

    def integer(self) -> int:
        return self._unpack("<xi") if self.binary else int(self.token())

    def real(self) -> float:
        if not self.binary:
            return float(self.token())
        return self._unpack("<xd" if self._content[self._at] == 8 else "<xf")

    def integers(self) -> list[int]:
        """Read a vector of integers. This works only for binary files."""
        return self._values("<i4", self.integer()).tolist()

    def array(self) -> Array:
        """Read a matrix, (rows, columns), or a vector as a matrix with one row."""
        if self.binary:
            kind, axes = _ARRAYS[self.token()]
            rows, columns = [1, *(self.integer() for _ in range(axes))][-2:]
            return self._values(kind, rows * columns).reshape(rows, columns).astype(np.float64)
        found = _BRACKETS.match(self._content, self._at)
        if found is None:
            raise InputError("expected numbers in brackets")
        self._at = found.end()
        return np.array([row.split() for row in found[1].strip().splitlines()], np.float64, ndmin=2)

    def _unpack(self, layout: str) -> int:
        self._at += struct.calcsize(layout)
        return struct.unpack_from(layout, self._content, self._at - struct.calcsize(layout))[0]

    def _values(self, kind: str, count: int) -> Array:
        require(count >= 0, f"claims {count} values")
        values = np.frombuffer(self._content, kind, count, self._at)
        self._at += values.nbytes
        return values


@contextmanager
def reading(path: PathLike, what: str) -> Iterator[Reader]:
    """Open a Kaldi file, gzipped or not, and turn parsing errors in the block into `InputError`.

    Args:
        what: what the file should be, such as "a Kaldi matrix", for the message.
    """
    try:
        content = Path(path).read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: can't be read: {getattr(error, 'strerror', None) or error}"
        ) from None
    reader = Reader(content if content.startswith(b"\0B") else read_text(path).encode())
    try:
        yield reader
    except (LookupError, ValueError, OverflowError, struct.error) as error:
        if str(error).startswith(f"{path}: "):
            raise
        raise InputError(f"{path}: not {what}, or a damaged one: {error}") from None


def read_matrix(path: PathLike) -> Array:
    with reading(path, "a Kaldi matrix") as reader:
        return reader.array()
