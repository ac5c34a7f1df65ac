"""Kaldi's transition models, and the map from their transition-ids to pdfs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.kaldi.objects import Reader, reading
from k2remos.io.text import read_table
from k2remos.runtime.arrays import Array, check

MAX_TRANSITIONS = 10_000_000
LEAVES = -1  # The target of a transition that leaves the phone.
_ADVICE = "give `transition-id pdf` lines, or Kaldi's final.mdl"
Topology = list[list[int]]
"""For each state of a phone's HMM, the states that it leads to."""


@dataclass(frozen=True, eq=False)
class Transitions:
    """A Kaldi transition model, as arrays indexed by transition-id. Index 0 is a placeholder.

    Attributes:
        state, target: the transition's source and target in the phone's HMM. They are equal in a
            self-loop, and the target is `LEAVES` at the phone's end.
    """

    phone: Array
    state: Array
    target: Array
    pdf: Array
    log_probability: Array

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            check(name, values, (self.pdf.size,))
            require(
                name == "log_probability" or values.dtype.kind == "i", f"{name} must hold integers"
            )
        require(
            self.pdf.size > 1 and min(self.pdf.min(), self.phone.min()) >= 0,
            "there are no transitions, or a pdf or phone is negative",
        )

    @property
    def loops(self) -> Array:
        """Whether each transition-id is a self-loop."""
        return self.state == self.target


class Phones(NamedTuple):
    """A transition model, with the phones that mark pauses and word boundaries.

    Attributes:
        silence: the phones that are not speech.
        first: the phones that start a word.
    """

    transitions: Transitions
    silence: tuple[int, ...]
    first: tuple[int, ...]


def read_transitions(reader: Reader) -> Transitions:
    transitions = _structure(reader)
    reader.expect("<LogProbs>")
    transitions = replace(transitions, log_probability=reader.array()[0])
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")
    return transitions


def _structure(reader: Reader) -> Transitions:
    """Read a transition model up to its probabilities, which are left at zero.

    Kaldi assigns transition-ids in order, to the transitions of each (phone, HMM state, pdf).
    """
    reader.expect("<TransitionModel>")
    reader.expect("<Topology>")
    topologies = _binary_topologies(reader) if reader.binary else dict(_text_topologies(reader))
    reader.expect("</Topology>")
    table, rows = reader.token(), [(0, 0, LEAVES, 0)]
    require(table in ("<Triples>", "<Tuples>"), "it lists no states")
    for _ in range(reader.integer()):
        phone, state, *pdfs = (reader.integer() for _ in range(3 if table == "<Triples>" else 4))
        last = len(topologies[phone]) - 1
        for target in topologies[phone][state]:
            pdf = pdfs[-1 if target == state else 0]
            rows.append((phone, state, LEAVES if target == last else target, pdf))
        require(len(rows) <= MAX_TRANSITIONS, f"it has more than {MAX_TRANSITIONS} transitions")
    reader.expect(table.replace("<", "</"))
    phones, states, targets, pdf_ids = np.array(rows, np.int32).T
    return Transitions(phones, states, targets, pdf_ids, np.zeros(len(rows)))


def _binary_topologies(reader: Reader) -> dict[int, Topology]:
    phones, entry_of = reader.integers(), reader.integers()
    count, classes = reader.integer(), 1
    if count == -1:  # Self-loops have pdfs of their own.
        count, classes = reader.integer(), 2

    def state() -> list[int]:
        for _ in range(classes):
            reader.integer()
        return [(reader.integer(), reader.real())[0] for _ in range(reader.integer())]

    entries = [[state() for _ in range(reader.integer())] for _ in range(count)]
    return {phone: entries[entry_of[phone]] for phone in phones}


def _text_topologies(reader: Reader) -> Iterator[tuple[int, Topology]]:
    while reader.takes("<TopologyEntry>"):
        reader.expect("<ForPhones>")
        phones, states = [], []
        while not reader.takes("</ForPhones>"):
            phones.append(reader.integer())
        while reader.takes("<State>"):
            tokens = []
            while (token := reader.token()) not in ("</State>", ""):
                tokens.append(token)
            states.append(list(map(int, re.findall(r"<Transition> (\d+)", " ".join(tokens)))))
        reader.expect("</TopologyEntry>")
        yield from ((phone, states) for phone in phones)


def read_pdf_map(path: PathLike) -> dict[int, int]:
    """Read each transition-id's pdf, from any Kaldi model or from lines of `transition-id pdf`."""
    with reading(path, "a transition model") as reader:
        if reader.binary or reader.peek() == "<TransitionModel>":
            return dict(enumerate(_structure(reader).pdf[1:].tolist(), 1))
    rows = read_table(path).values()
    if not rows:
        raise InputError(f"{path}: is empty; {_ADVICE}")
    for row in rows:
        require(
            re.fullmatch(r"\d{1,9} \d{1,9}", f"{row.key} {row.value}"), f"{row.place}: {_ADVICE}"
        )
    return {int(row.key): int(row.value) for row in rows}
