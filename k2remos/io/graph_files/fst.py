"""Reading OpenFst files with the standard arc type (vector, const, text), and writing vector ones.

We parse the files ourselves. OpenFst's own reader allocates whatever a header claims, trusts
offsets and may end the process, and Python can get at its arcs only one at a time.
"""

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.graph_files.symbols import Symbols
from k2remos.io.text import Row, read_rows
from k2remos.runtime.arrays import Array

ARC = np.dtype([("label", "<i4"), ("word", "<i4"), ("cost", "<f4"), ("target", "<i4")])
_CONST_STATE = np.dtype([("cost", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("unused", "<u4", 2)])
_VECTOR_STATE = np.dtype([("cost", "<f4"), ("arcs", "<i8")])
_MAGIC = struct.pack("<i", 2125659606)
_HEADER = "<iiQqqq"  # Version, flags, properties, start, states, arcs.
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_VERSION, _EXPANDED_AND_MUTABLE = 2, 3
_ALIGNMENT = 16
MAX_UNPACKED_BYTES = 8 << 30


class Fst(NamedTuple):
    """An OpenFst transducer as arrays. Its weights are costs: negated log-probabilities.

    Attributes:
        start: the start state.
        source: each arc's source state.
        arcs: each arc's other fields, as `ARC` records.
        final: per state, the cost of ending there, or inf.
        words: the output symbol table, if the file holds one.
    """

    start: int
    source: Array
    arcs: Array
    final: Array
    words: Symbols | None = None


def read_fst(path: PathLike, words: Symbols) -> Fst:
    """Read an OpenFst file, binary or text. It may be gzipped.

    Args:
        words: the output symbol table, for a text file that has words instead of their numbers.
    """
    try:
        data = Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(data, MAX_UNPACKED_BYTES)
    except (OSError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: can't be read: {cause}") from None
    if not data.startswith(_MAGIC):
        return _text(path, {word: label for label, word in words.items()})
    return parse_binary(data, path)


def parse_binary(data: bytes, path: PathLike) -> Fst:
    """Parse the bytes of a vector or const FST. `path` is only for error messages."""
    try:
        return _binary(_Cursor(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Cursor:
    """Reads a binary FST's fields in order, and refuses to read past the end of the data."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, len(_MAGIC)

    def skip(self, size: int) -> int:
        """Move on by `size` bytes, and return the offset at which they start."""
        if not 0 <= size <= len(self.data) - self.at:
            raise InputError("is cut short or damaged: it claims more than it holds")
        self.at += size
        return self.at - size

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack_from(layout, self.data, self.skip(struct.calcsize(layout)))

    def string(self) -> str:
        first = self.skip(*self.numbers("<i"))
        return self.data[first : self.at].decode(errors="replace")

    def array(self, dtype: np.dtype, count: int, aligned: bool = False) -> Array:
        self.skip(-self.at % _ALIGNMENT if aligned else 0)
        return np.frombuffer(self.data, dtype, count, self.skip(count * dtype.itemsize))

    def symbols(self) -> Symbols:
        _magic, _name, (_, count) = self.numbers("<i"), self.string(), self.numbers("<qq")
        entries = [(self.string(), self.numbers("<q")[0]) for _ in range(count)]
        return {label: symbol for symbol, label in entries}


def _binary(file: _Cursor) -> Fst:
    kind, arc_type = file.string(), file.string()
    require(
        kind in ("vector", "const"), f"is a {kind[:30]!r} FST; fstconvert it to vector or const"
    )
    require(arc_type == "standard", f"has {arc_type[:30]!r} arcs; only standard ones are read")
    version, flags, _, start, states, arcs = file.numbers(_HEADER)
    require(version <= _VERSION, f"format version {version} is newer than this k2remos reads")
    if flags & _HAS_INPUT_SYMBOLS:
        file.symbols()
    words = file.symbols() if flags & _HAS_OUTPUT_SYMBOLS else None
    if kind == "vector":
        table, body = _vector_body(file, states)
    else:
        aligned = version == 1 or bool(flags & _IS_ALIGNED)
        table, body = file.array(_CONST_STATE, states, aligned), file.array(ARC, arcs, aligned)
        ends = np.cumsum(table["arcs"], dtype=np.int64)
        in_order = (table["first"] == ends - table["arcs"]).all() and ends[-1:].sum() == arcs
        require(in_order, "is damaged: its states and its arcs don't agree")
    require(0 <= start < len(table), "has no start state")
    source = np.repeat(np.arange(len(table), dtype=np.int32), table["arcs"])
    return Fst(start, source, body, table["cost"], words)


def _vector_body(file: _Cursor, states: int) -> tuple[Array, Array]:
    """Read a vector FST's states and arcs. In the file, each state is followed by its arcs.

    `states` is their number, or -1 if the file was written to a pipe.
    """
    first = file.at
    counts: list[int] = []
    while len(counts) < states or (states == -1 and file.at < len(file.data)):
        counts.append(file.numbers("<fq")[1])
        file.skip(counts[-1] * ARC.itemsize)
    fields = np.frombuffer(file.data, "<i4", (file.at - first) // 4, first)
    of_states = _state_mask(np.array(counts, np.int64))
    return fields[of_states].view(_VECTOR_STATE), fields[~of_states].view(ARC)


def _state_mask(counts: Array) -> Array:
    """A mask over the int32 values of a vector FST's body: True for a state's, False for an arc's.

    Args:
        counts: the number of arcs of each state.
    """
    sizes = np.stack([np.full_like(counts, _VECTOR_STATE.itemsize), ARC.itemsize * counts], axis=1)
    return np.repeat(np.tile([True, False], len(counts)), sizes.ravel() // 4)


def vector_bytes(fst: Fst) -> bytes:
    """Serialise an FST in OpenFst's vector format. The arcs must be sorted by their source."""
    table = np.empty(len(fst.final), _VECTOR_STATE)
    table["cost"], table["arcs"] = fst.final, np.bincount(fst.source, minlength=len(table))
    of_states = _state_mask(table["arcs"])
    fields = np.empty(len(of_states), "<i4")
    fields[of_states], fields[~of_states] = table.view("<i4"), fst.arcs.view("<i4")
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", b"standard"))
    header = struct.pack(_HEADER, _VERSION, 0, _EXPANDED_AND_MUTABLE, fst.start, len(table), 0)
    return _MAGIC + names + header + fields.tobytes()


def _text(path: PathLike, labels: dict[str, int]) -> Fst:
    """Read an FST as `fstprint` writes it. States are renumbered, as `fstcompile` does."""
    states: dict[int, int] = {}
    sources, arcs, finals = [], [], {}
    numbered = all(_is_number(row.fields[2:3]) for row in read_rows(path))

    def state(text: str) -> int:
        return states.setdefault(_label(text), len(states))

    for row in read_rows(path):
        fields = row.fields
        try:
            source = state(row.key)
            if len(fields) <= 1:
                finals[source] = float(fields[0]) if fields else 0.0
                continue
            target, label, word, cost = fields if len(fields) == 4 else (*fields, "0")
            output = _label(word) if numbered else labels[word]
            arcs.append((_label(label.replace("<eps>", "0")), output, float(cost), state(target)))
            sources.append(source)
        except KeyError as error:
            raise InputError(f"{row.place}: {error} is not among the graph's words") from None
        except ValueError:
            raise _not_an_arc(row) from None
    require(states, f"{path}: is empty")
    final = np.full(len(states), np.inf)
    final[list(finals)] = list(finals.values())
    with np.errstate(over="ignore"):
        return Fst(0, np.array(sources, np.int32), np.array(arcs, ARC), final)


def _is_number(fields: tuple[str, ...]) -> bool:
    return all(field.lstrip("-").isdigit() for field in fields)


def _label(text: str) -> int:
    if not 0 <= int(text) < 2**31:
        raise ValueError(text)
    return int(text)


def _not_an_arc(row: Row) -> InputError:
    return InputError(
        f"{row.place}: expected OpenFst's `source target label word [cost]` or `state [cost]`, "
        f"with numbers from 0, but found `{f'{row.key} {row.value}'[:60].strip()}`"
    )
