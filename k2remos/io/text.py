"""The one reader of text files. It takes any Unicode encoding and any line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.words import BLANKS, fields, from_field

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Byte-order marks, zero-width spaces and DOS's end-of-file character are dropped.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_ROW = re.compile(r"(\S+)\s*(.*)", re.ASCII | re.DOTALL)
_GZIP = b"\x1f\x8b"
_BLOCK = 1 << 16
MAX_LINE = 1 << 26


class Row(NamedTuple):
    """A line of a Kaldi-style table: its key, the rest of the line, and its `file:line`."""

    key: str
    value: str
    place: str

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields after the key."""
        return fields(self.value)


def read_text(path: PathLike) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, gzipped or not, with newlines as `\\n`."""
    return "".join(_blocks(path))


def read_lines(path: PathLike) -> Iterator[str]:
    """Yield the lines of `read_text` one by one, without their newlines."""
    for block in _blocks(path):
        yield from block.removesuffix("\n").split("\n")


def _blocks(path: PathLike) -> Iterator[str]:
    """Yield the file's decoded and cleaned text, in blocks of whole lines."""
    line, encoding = 1, "utf-8"
    try:
        with Path(path).open("rb") as file:
            content: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
            encoding = _encoding(content.peek(4))
            with io.TextIOWrapper(content, encoding, "surrogateescape") as text:
                while block := text.read(_BLOCK):
                    require("\0" not in block, f"{path}: this is binary data, not text")
                    block += (rest := text.readline(MAX_LINE))
                    require(len(rest) < MAX_LINE, f"{path}: a line exceeds {MAX_LINE} characters")
                    yield _cleaned(block, path, line)
                    line += block.count("\n")
    except UnicodeError:
        raise InputError(f"{path}: this is damaged {encoding.upper()}, or not text") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: can't be read: {cause}") from None


def _cleaned(block: str, path: PathLike, first_line: int) -> str:
    """Refuse binary data and invalid UTF-8, and drop the `_INVISIBLE` characters."""
    require("\0" not in block, f"{path}: this is binary data, not text")
    if block.isascii():
        return block.replace("\x1a", "")
    if undecoded := _UNDECODED.search(block):
        line = first_line + block.count("\n", 0, undecoded.start())
        raise InputError(f"{path}:{line}: this is not UTF-8; save the file as UTF-8")
    return _INVISIBLE.sub("", block)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 shows in the zero byte of an ASCII first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def read_rows(path: PathLike) -> Iterator[Row]:
    for number, line in enumerate(read_lines(path), 1):
        if row := _ROW.fullmatch(line.strip(BLANKS)):
            yield Row(row[1], row[2], f"{path}:{number}")


def read_id_rows(path: PathLike) -> Iterator[Row]:
    """Read rows whose keys are ids, and restore any spaces that `as_field` replaced in them."""
    return (row._replace(key=from_field(row.key)) for row in read_rows(path))


def read_table(path: PathLike) -> dict[str, Row]:
    """Read a table's rows by their ids, which must be unique."""
    table: dict[str, Row] = {}
    for row in read_id_rows(path):
        if row.key in table:
            raise InputError(f"{row.place}: the id {row.key!r} is also at {table[row.key].place}")
        table[row.key] = row
    return table


def as_written(text: str) -> str:
    """Make a file name or command reach the system as UTF-8, even in an ASCII locale."""
    return os.fsdecode(text.encode())


def listed_path(entry: str, folder: Path) -> Path:
    """Resolve a file name, perhaps quoted, from a table that lies in `folder`.

    A relative path is taken from the working directory, as in Kaldi. If no file is there, the
    table's folder is tried.
    """
    quoted = len(entry) > 1 and entry[0] == entry[-1] in "'\""
    path = Path(as_written(entry[1:-1] if quoted else entry))
    exists = os.path.exists  # Unlike pathlib's, it doesn't raise for a name that is too long.
    if not path.is_absolute() and not exists(path) and exists(folder / path):
        path = folder / path
    return path.absolute()
