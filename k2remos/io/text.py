"""The one way in for text files, as editors on any system save them."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import InputError
from k2remos.io.atomic import PathLike

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # Marks, zero-width spaces, DOS's end.


class Row(NamedTuple):
    """A line of a Kaldi-style table: a key, the rest of the line, and `file:line`."""

    key: str
    value: str
    place: str


def read_text(path: PathLike) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, gzipped or not, with newlines as `\\n`."""
    try:
        data = Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: can't be read: {getattr(error, 'strerror', 0) or error}"
        ) from None
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: this is binary data, not text")
    return io.StringIO(text.translate(_INVISIBLE), newline=None).read()


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of an ASCII first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def read_rows(path: PathLike) -> Iterator[Row]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if fields := line.split(maxsplit=1):
            yield Row(fields[0], "".join(fields[1:]).strip(), f"{path}:{number}")


def read_table(path: PathLike) -> dict[str, Row]:
    """Rows by their keys, which must be unique."""
    table: dict[str, Row] = {}
    for row in read_rows(path):
        if row.key in table:
            raise InputError(f"{row.place}: the id {row.key!r} is also at {table[row.key].place}")
        table[row.key] = row
    return table
