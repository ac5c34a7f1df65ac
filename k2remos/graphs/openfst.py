"""Graphs to and from OpenFst, through kaldifst."""

from typing import Any

import kaldifst
import numpy as np

from k2remos.graphs.graph import Graph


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


def starting_at(start: int, columns: list[Any], final: Any) -> Graph:
    """OpenFst may start anywhere: let that state and state 0 trade numbers."""
    final = final.copy()
    final[[0, start]] = final[[start, 0]]
    ends = [np.where(c == start, 0, np.where(c == 0, start, c)) for c in columns[:2]]
    return Graph.of(ends + columns[2:], final)


def compose(left: Graph, right: Graph) -> Graph:
    first, second = to_openfst(left), to_openfst(right)
    kaldifst.arcsort(first, sort_type="olabel")
    kaldifst.arcsort(second, sort_type="ilabel")
    return from_openfst(kaldifst.compose(first, second, connect=True))
