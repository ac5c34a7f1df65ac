"""Converting graphs to and from OpenFst: kaldifst's objects, and the `Fst` arrays of its files."""

from typing import Any

import kaldifst
import numpy as np

from k2remos.graphs.graph import Graph
from k2remos.io.graph_files.fst import ARC, Fst


def to_openfst(graph: Graph) -> Any:
    fst = kaldifst.StdVectorFst()
    for score in graph.final.tolist():
        fst.set_final(fst.add_state(), -score)
    fst.start = 0
    for source, target, label, word, score in zip(
        *(c.tolist() for c in graph.columns), strict=True
    ):
        fst.add_arc(source, kaldifst.StdArc(label, word, -score, target))
    return fst


def from_openfst(fst: Any) -> Graph:
    states = range(fst.num_states)
    arcs = [
        (state, arc.nextstate, arc.ilabel, arc.olabel, -arc.weight.value)
        for state in states
        for arc in kaldifst.ArcIterator(fst, state)
    ]
    final = [-fst.final(state).value for state in states] or [-np.inf]
    table = np.array(arcs).reshape(-1, 5)
    return starting_at(
        max(fst.start, 0), [*table.T[:4].astype(np.int64), table[:, 4]], np.array(final)
    )


def to_arrays(graph: Graph) -> Fst:
    arcs = np.rec.fromarrays([graph.label, graph.word, 0 - graph.score, graph.target], ARC)
    return Fst(0, graph.source, np.asarray(arcs), 0 - graph.final)


def from_arrays(fst: Fst) -> Graph:
    columns = [fst.source, *(fst.arcs[name] for name in ("target", "label", "word"))]
    return starting_at(fst.start, [*columns, -fst.arcs["cost"]], -fst.final)


def starting_at(start: int, columns: list[Any], final: Any) -> Graph:
    """Make a `Graph` from an FST that starts in `start`, by swapping that state with state 0."""
    final = final.copy()
    final[[0, start]] = final[[start, 0]]
    ends = [np.where(c == start, 0, np.where(c == 0, start, c)) for c in columns[:2]]
    return Graph.of(ends + columns[2:], final)


def compose(left: Graph, right: Graph) -> Graph:
    first, second = to_openfst(left), to_openfst(right)
    kaldifst.arcsort(first, sort_type="olabel")
    kaldifst.arcsort(second, sort_type="ilabel")
    return from_openfst(kaldifst.compose(first, second, connect=True))
