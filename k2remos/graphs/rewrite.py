"""Trimming a graph and removing epsilons. Each sequence of pdfs and words keeps its best score."""

import numpy as np

from k2remos.errors import require
from k2remos.graphs.graph import Graph
from k2remos.runtime.arrays import Array

MAX_REWRITTEN_ARCS = 50_000_000
_WIDE = 8  # Arcs with the same source and label are merged if there are at least this many.


def connected(graph: Graph) -> Graph:
    """Drop the states that lie on no path from the start to a final state. The start stays."""
    source, target, *rest = graph.columns
    useful = reachable(source, target, np.zeros(1, int), graph.states)
    useful &= reachable(target, source, np.flatnonzero(np.isfinite(graph.final)), graph.states)
    kept = useful[source] & useful[target]
    useful[0] = True
    renamed = np.cumsum(useful) - 1
    columns = renamed[source], renamed[target], *rest
    return Graph.of((column[kept] for column in columns), graph.final[useful])


def reachable(source: Array, target: Array, seeds: Array, states: int) -> Array:
    """A mask of the states that the arcs lead to from any of `seeds`, the seeds included."""
    from scipy.sparse import csgraph, csr_matrix  # Slow to import, and small graphs never need it.

    edges = np.append(source, np.full(len(seeds), states)), np.append(target, seeds)
    matrix = csr_matrix((np.ones(len(edges[0])), edges), (states + 1, states + 1))
    reached = np.zeros(states + 1, bool)
    reached[csgraph.breadth_first_order(matrix, states, return_predecessors=False)] = True
    return reached[:-1]


def without_epsilons(graph: Graph) -> Graph:
    """Remove the epsilon arcs, since k2's dense intersection needs every arc to take a frame."""
    _ = graph.sorted_epsilons  # Refuses a cycle.
    graph = _with_first_frames_shared(graph)
    while len(epsilons := np.flatnonzero(graph.label == 0)):
        first, second = _pairs(graph, epsilons)
        ending = graph.final[graph.target[epsilons]]
        require(
            not np.any((graph.word[first] > 0) & (graph.word[second] > 0))
            and not graph.word[epsilons[np.isfinite(ending)]].any(),
            "the graph has a word without a frame of its own, so it can't be converted for k2",
        )
        final = graph.final.copy()
        np.maximum.at(final, graph.source[epsilons], graph.score[epsilons] + ending)
        joined = _joined(graph, first, second, graph.source[first], graph.score[first])
        graph = _without_twins(_replaced(graph, epsilons, [joined], final))
    return connected(graph)


def _with_first_frames_shared(graph: Graph) -> Graph:
    """Where many words start with the same pdf, merge their first arcs, and branch a frame later.

    Otherwise removing epsilons would give each history that backs off its own copy of an arc to
    every word.
    """
    busy = np.isfinite(graph.final)
    busy[graph.source[(graph.label == 0) | (graph.word > 0)]] = True
    plain = np.flatnonzero((graph.label > 0) & ~busy[graph.target])
    keys = graph.source[plain].astype(np.int64) << 32 | graph.label[plain]
    _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    merged = plain[sizes[group] >= _WIDE]
    _, leaders, group = np.unique(keys[sizes[group] >= _WIDE], True, True)
    best = np.full(len(leaders), -np.inf, np.float32)
    np.maximum.at(best, group, graph.score[merged])
    shared, leaders = graph.states + np.arange(len(leaders)), merged[leaders]
    entering = graph.source[leaders], shared, graph.label[leaders], np.zeros_like(shared), best
    first, second = _pairs(graph, merged)
    group = group[np.searchsorted(merged, first)]
    leaving = _joined(graph, first, second, shared[group], graph.score[first] - best[group])
    final = np.append(graph.final, np.full(len(shared), -np.inf))
    return _replaced(graph, merged, [entering, leaving], final)


def _pairs(graph: Graph, arcs: Array) -> tuple[Array, Array]:
    """Pair each of `arcs` with each arc that can follow it, as two arrays of arc indices."""
    starts = graph.arcs.first[graph.target[arcs]].astype(np.int64)
    counts = graph.arcs.first[graph.target[arcs] + 1] - starts
    require(
        counts.sum() <= MAX_REWRITTEN_ARCS,
        f"without epsilons the graph would pass {MAX_REWRITTEN_ARCS} arcs; use OpenFst's form",
    )
    offsets = np.repeat(starts - np.cumsum(counts) + counts, counts)
    return np.repeat(arcs, counts), offsets + np.arange(len(offsets))


def _joined(
    graph: Graph, first: Array, second: Array, source: Array, score: Array
) -> tuple[Array, ...]:
    """The columns of arcs that each stand for an arc of `first` followed by one of `second`.

    Args:
        source, score: used instead of the first arcs' own.
    """
    word = np.maximum(graph.word[first], graph.word[second])
    return source, graph.target[second], graph.label[second], word, score + graph.score[second]


def _replaced(graph: Graph, old: Array, new: list[tuple[Array, ...]], final: Array) -> Graph:
    """A graph without the arcs whose indices are `old`, and with the columns in `new` added."""
    kept = [np.delete(column, old) for column in graph.columns]
    return Graph.of(map(np.concatenate, zip(kept, *new, strict=True)), final)


def _without_twins(graph: Graph) -> Graph:
    """Keep only the best of any arcs that differ in nothing but their scores."""
    differs = np.any([np.diff(column, prepend=-1) != 0 for column in graph.columns[:4]], axis=0)
    leaders = np.flatnonzero(differs)
    columns = [column[leaders] for column in graph.columns[:4]]
    return Graph.of([*columns, np.maximum.reduceat(graph.score, leaders)], graph.final)
