"""Kaldi's text lattices, as `lattice-copy` writes them to `ark,t:`."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.text import read_lines, read_rows
from k2remos.io.words import fields, from_field

END = -1  # The `target` of a `Line` that marks its source as a final state.


class Line(NamedTuple):
    """One line of a text lattice: an arc or a final state.

    Costs are negated log-scores, and the acoustic cost is unscaled. `labels` are the input labels,
    which are transition-ids in Kaldi's own lattices.
    """

    source: int
    target: int
    word: str
    graph_cost: float
    acoustic_cost: float
    labels: tuple[int, ...] = ()

    def __str__(self) -> str:
        """The line in the text form of Kaldi's CompactLattice."""
        labels = "_".join(map(str, self.labels))
        weight = f"{self.graph_cost:.7g},{self.acoustic_cost:.7g},{labels}"
        arc = () if self.target == END else (self.target, self.word)
        return "\t".join(map(str, (self.source, *arc, weight)))


class TextLattice(NamedTuple):
    """One utterance's lattice. The first line's source is the start; `place` is `file:line`."""

    id: str
    lines: list[Line]
    place: str


def holds_lattices(path: PathLike) -> bool:
    """Whether a file looks like text lattices: an id by itself, then an arc or a final state."""
    for number, row in enumerate(read_rows(path)):
        if row.value:
            return bool(number and row.key.isdecimal() and re.match(r"\d+\s|\S+,", row.value))
    return False


def read_lattices(path: PathLike) -> Iterator[TextLattice]:
    """Read a text archive of lattices, either compact or state-level."""
    numbered = enumerate(map(fields, read_lines(path)), 1)
    for filled, block in groupby(numbered, lambda entry: bool(entry[1])):
        if filled:
            (number, head), *body = block
            require(len(head) == 1, f"{path}:{number}: expected an utterance id by itself")
            lines = [_line(parts, f"{path}:{at}") for at, parts in body]
            yield TextLattice(from_field(head[0]), lines, f"{path}:{number}")


def _line(parts: tuple[str, ...], place: str) -> Line:
    *names, weight = parts if "," in parts[-1] else (*parts, "0,0")
    try:
        graph_cost, acoustic_cost = map(float, weight.split(",")[:2])
        source, *target = map(int, names[:2])
        listed = names[2:3] if len(names) == 4 else "".join(weight.split(",")[2:]).split("_")
        labels = tuple(int(label) for label in listed if label.isdecimal())
    except ValueError:
        source, target, graph_cost, acoustic_cost = -1, [], math.nan, math.nan
    possible = graph_cost > -1e30 and acoustic_cost > -1e30
    if len(names) not in (1, 3, 4) or min([source, *target]) < 0 or not possible:
        raise InputError(
            f"{place}: expected `source target word graph,acoustic,ids` or a final state; "
            "an empty line ends a lattice"
        )
    if not target:
        return Line(source, END, "0", graph_cost, acoustic_cost, labels)
    return Line(source, target[0], names[-1], graph_cost, acoustic_cost, labels)
