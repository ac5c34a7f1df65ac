"""Read Kaldi tables of matrices: `ark:` and `scp:` files, binary, text or compressed.

We locate and check each matrix ourselves, and kaldi-native-io only decodes it. That library's table
readers would run commands that an scp file names, hold a whole ark in memory, and allocate whatever
a header claims.
"""

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.text import Row, listed_path, read_table
from k2remos.io.words import from_field
from k2remos.runtime.arrays import Frames

MAX_VALUES = 1 << 30
_ENTRY = re.compile(r"(.*?)(?::(\d{1,18}))?(?:\[(\d+:\d+|:)?(?:,(\d+:\d+|:))?\])?", re.DOTALL)
_KEY = re.compile(rb"\s*(\S+)[ \t]")
_LONGEST_KEY = 4096
# Kaldi lets a range of rows run this far past the end, for a segment's edge frames and rounding.
_SPARE_ROWS = 3
# For each tag of a binary matrix: the `struct` format of the header that holds its rows and
# columns, the bytes per value, and the additional bytes per column.
_LAYOUTS = {
    b"\0BFM ": ("<xixi", 4, 0),
    b"\0BDM ": ("<xixi", 8, 0),
    b"\0BCM ": ("<8xii", 1, 8),
    b"\0BCM2 ": ("<8xii", 2, 0),
    b"\0BCM3 ": ("<8xii", 1, 0),
}


@dataclass(frozen=True)
class StoredMatrix:
    """The location of a matrix: its file, its byte offset, and any ranges such as "0:99"."""

    path: Path
    offset: int = 0
    rows: str | None = None
    columns: str | None = None

    @classmethod
    def listed(cls, row: Row, folder: Path) -> "StoredMatrix":
        """Parse a line of an scp file in `folder`: `id path[:offset][[rows[,columns]]]`."""
        entry = _ENTRY.fullmatch(row.value)
        if not entry or not entry[1]:
            raise InputError(f"{row.place}: expected `id file.ark:offset`")
        require(
            not row.value.endswith("|"),
            f"{row.place}: commands are run only from wav.scp; store the matrices with copy-feats",
        )
        return cls(listed_path(entry[1], folder), int(entry[2] or 0), entry[3], entry[4])

    def read(self) -> Frames:
        import kaldi_native_io

        place = f"{self.path}:{self.offset}"
        try:
            with self.path.open("rb") as file:
                _end_of_matrix(file, self.offset, place)
            stored = kaldi_native_io.FloatMatrix.read(place)
        except OSError as error:
            raise InputError(f"{self.path}: can't be read: {error.strerror}") from None
        except (RuntimeError, UnicodeError) as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"{place}: not a matrix: {cause}") from None
        matrix = np.array(stored.numpy(), np.float32)
        require(np.isfinite(matrix).all(), f"{place}: holds NaN or infinite values")
        rows = _range(self.rows, len(matrix), _SPARE_ROWS, f"{place}: the rows")
        return matrix[rows, _range(self.columns, matrix.shape[1], 0, f"{place}: the columns")]


def _range(text: str | None, count: int, spare: int, what: str) -> slice:
    """Turn Kaldi's range `first:last`, which includes `last`, into a slice of `count` items.

    Args:
        spare: how far the range may run past the end.
    """
    first, _, last = (text or "").partition(":")
    if not first:
        return slice(None)
    fits = int(first) < count and int(first) <= int(last) < count + spare
    require(fits, f"{what} {text} aren't within the matrix, which has {count}")
    return slice(int(first), int(last) + 1)


def _end_of_matrix(file: BinaryIO, offset: int, place: str) -> int:
    """Check the matrix at `offset` without decoding it, and return the offset just after it."""
    size = file.seek(0, io.SEEK_END)
    file.seek(offset)
    head = file.read(32)
    if head.lstrip().startswith(b"["):
        file.seek(offset)
        while block := file.read(1 << 14):
            if b"]" in block:
                return file.tell() - len(block) + block.index(b"]") + 1
        raise InputError(f"{place}: truncated: the matrix has no closing bracket")
    tag = head[: head.find(b" ") + 1]
    require(tag in _LAYOUTS, f"{place}: there is no Kaldi matrix here")
    header, per_value, per_column = _LAYOUTS[tag]
    start = len(tag) + struct.calcsize(header)
    require(len(head) >= start, f"{place}: truncated")
    rows, columns = struct.unpack_from(header, head, len(tag))
    require(
        (rows > 0 and columns > 0 and rows * columns <= MAX_VALUES) or rows == columns == 0,
        f"{place}: claims {rows} by {columns} values; the limit is {MAX_VALUES}",
    )
    end = offset + start + columns * (rows * per_value + per_column)
    require(end <= size, f"{place}: truncated: it claims {rows} by {columns} values")
    return end


def _index_of_ark(path: Path) -> dict[str, StoredMatrix]:
    """Scan an archive, and return the location of each id's matrix."""
    index: dict[str, StoredMatrix] = {}
    with path.open("rb") as file:
        position = 0
        while (head := file.read(_LONGEST_KEY)).strip():
            found = _KEY.match(head)
            if not found:
                raise InputError(f"{path}:{position}: not a Kaldi table of matrices")
            key, offset = from_field(found[1].decode(errors="replace")), position + found.end()
            require(key not in index, f"{path}: the id {key!r} comes twice")
            index[key] = StoredMatrix(path, offset)
            position = file.seek(_end_of_matrix(file, offset, f"{path}:{offset}"))
    return index


class MatrixTable:
    """A Kaldi table of matrices, with random access by utterance id from any thread or process."""

    def __init__(self, rspecifier: str) -> None:
        options, colon, name = rspecifier.partition(":")
        kinds = {"ark", "scp"} & set(options.split(","))
        require(
            colon and len(kinds) == 1,
            f"{rspecifier}: expected a Kaldi rspecifier, such as ark:file.ark or scp:file.scp",
        )
        self.rspecifier, path = rspecifier, Path(name).absolute()
        try:
            require(
                path.is_file(),
                f"{rspecifier}: no such file (commands and standard input are not read)",
            )
            if "ark" in kinds:
                self._index = _index_of_ark(path)
            else:
                rows = read_table(name).values()
                self._index = {row.key: StoredMatrix.listed(row, path.parent) for row in rows}
        except OSError as error:
            raise InputError(f"{rspecifier}: can't be read: {error.strerror}") from None

    def __getitem__(self, key: str) -> Frames:
        require(key in self._index, f"{self.rspecifier} has no matrix for it")
        return self._index[key].read()
