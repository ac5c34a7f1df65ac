"""Converting lattices to and from Kaldi's text format."""

import logging
from collections.abc import Callable
from itertools import chain

import numpy as np

from k2remos.errors import InputError
from k2remos.graphs.source import spoken
from k2remos.io.graph_files.symbols import Symbols
from k2remos.io.kaldi.lattices import END, TextLattice
from k2remos.io.kaldi.table_writers import table_key
from k2remos.runtime.arrays import Array
from k2remos.search.lattice.determinize import determinize
from k2remos.search.lattice.lattice import Lattice

logger = logging.getLogger(__name__)


def to_kaldi(key: str, lattice: Lattice) -> str:
    """Determinise and prune a lattice, and format it as a compact lattice in a text archive."""
    lines, beam = determinize(lattice)
    if beam < lattice.beam:
        logger.warning(
            "%s: too many word sequences to determinise; its Kaldi lattice has a beam of %.3g, "
            "not %.3g. A lower --lattice-beam saves the time",
            key,
            beam,
            lattice.beam,
        )
    return "".join(f"{line}\n" for line in chain([f"{table_key(key)} "], lines, [""]))


def from_kaldi(text: TextLattice, symbols: Callable[[Array, Array], Symbols]) -> Lattice:
    """Convert a Kaldi text lattice, whose words may be spelt out or be numbers.

    Args:
        symbols: called only if they are numbers. It takes the input labels and the word labels in
            use, and gives the symbol table.
    """
    names = [line.word for line in text.lines]
    if all(name.isdecimal() and len(name) < 10 for name in names):
        word = np.array(list(map(int, names)), np.int64)
        try:
            words = symbols(np.array([n for line in text.lines for n in line.labels]), word)
        except InputError as error:
            raise InputError(f"{text.place}: {error}") from None
    else:
        labels = {name: label for label, name in enumerate(dict.fromkeys(["0", *names]))}
        words = {label: name for name, label in labels.items()}
        word = np.array([labels[name] for name in names])
    nodes = {line.source: 0 for line in text.lines[:1]}
    ends = [[nodes.setdefault(node, len(nodes)) for node in line[:2]] for line in text.lines]
    source, target = np.array(ends, np.int64).reshape(-1, 2).T
    last = nodes.setdefault(END, len(nodes))
    final = np.where(np.arange(len(nodes)) == last, 0 if text.lines else -np.inf, -np.inf)
    graph, acoustic = -np.array([line[3:5] for line in text.lines]).reshape(-1, 2).T
    try:
        columns = [source, target, np.zeros_like(source), spoken(word, words), graph, acoustic]
        return Lattice.of(columns, final, words)
    except InputError as error:
        raise InputError(f"{text.place}: {error}") from None
