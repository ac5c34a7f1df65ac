"""A search that also gives a lattice and word confidences, for any method.

The frames come in *spans*, one for each decodable, and the links are pruned after each span. The
recent spans make up a *window*. When that is full, its older links are *settled*: their posteriors
are computed, and later audio no longer changes them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from k2remos.emissions.decodable import Decodable
from k2remos.graphs.graph import Graph
from k2remos.graphs.word_graph import WordGraph
from k2remos.runtime.arrays import Array
from k2remos.search.lattice.confidence import confidences, word_posteriors
from k2remos.search.lattice.lattice import Lattice
from k2remos.search.lattice.links import Front, LinkPruner, numbered
from k2remos.search.search import Path, Pruning, Search

_START = Front(0, np.zeros(1, np.int32), np.zeros(1))
_WINDOW_FRAMES = 3000  # When the window is this long, all but its newest span are settled.


class Found(NamedTuple):
    path: Path
    confidences: tuple[float, ...]
    lattice: Lattice | None


class LatticeSearch:
    """Finds the best path, and all arcs on paths that score at most `beam` below it.

    Args:
        keep: whether to return those arcs as a lattice. If not, only the current window's are held,
            which is all that the confidences need.
    """

    def __init__(self, words: WordGraph, pruning: Pruning, beam: float, keep: bool = True) -> None:
        self._words, self._graph, self._beam, self._keep = words, words.graph, beam, keep
        self._scale = pruning.acoustic_scale
        self._search = Search(words.graph, pruning, keep_links=True)
        self._window_start = self._span_start = _START
        self._window: list[Array] = []
        self._settled: list[Array] = []
        self._posteriors: list[Array] = []

    def run(self, decodables: Iterable[Decodable]) -> Found:
        search, graph = self._search, self._graph
        for number, decodable in enumerate(decodables):
            if number:
                self._end_span()
            search.advance(decodable)
        path, states = search.best_path(), search.active["state"].copy()
        ending = graph.final[states].astype(np.float64) if path.complete else np.zeros(len(states))
        end = Front(search.frames, states, ending)
        links = self._near_the_best([*self._window, search.links], self._window_start, end)
        self._posteriors.append(word_posteriors(graph, links, self._window_start, end, self._scale))
        sure = confidences(np.concatenate(self._posteriors), path)
        if self._keep and self._settled:
            self._settled.append(links)
            links = self._near_the_best(self._settled, _START, end)
        return Found(path, sure, self._lattice(links, end) if self._keep else None)

    def _end_span(self) -> None:
        """Prune the last span's links, and move them from the search's buffer to the window."""
        search, start = self._search, self._span_start
        pruner = LinkPruner(self._graph, search.links, start, self._scale)
        self._span_start = now = pruner.reached(search.frames, search.active["state"].copy())
        level = now._replace(score=-now.score)  # Any token may yet win, so each counts as the best.
        self._window.append(pruner.within(self._beam, level))
        search.state.counters["links"] = 0
        if now.frame - self._window_start.frame >= _WINDOW_FRAMES:
            self._settle(start, level)

    def _settle(self, until: Front, level: Front) -> None:
        """Compute the word posteriors of the window's links before `until`, which then leave it.

        Args:
            level: the active states, with end scores that make their best paths all score 0.
        """
        graph, start = self._graph, self._window_start
        pruner = LinkPruner(graph, np.concatenate(self._window), start, self._scale)
        links = _in_order(graph, pruner.within(self._beam, level))
        old = links["frame"] + (graph.label[links["arc"]] > 0) <= until.frame
        end = level._replace(score=np.zeros(len(level.state)))
        self._posteriors.append(word_posteriors(graph, links, start, end, self._scale, old))
        if self._keep:
            self._settled.append(links[old])
        self._window, self._window_start = [links[~old]], until

    def _near_the_best(self, parts: list[Array], start: Front, end: Front) -> Array:
        """Join lists of links, and keep those on paths within the beam of the best.

        `parts` is emptied, so that a long recording's links are not held twice.
        """
        links = np.concatenate(parts) if len(parts) > 1 else parts[0]
        parts.clear()
        pruner = LinkPruner(self._graph, links, start, self._scale)
        best = (pruner.reached(end.frame, end.state).score + end.score).max()
        return _in_order(
            self._graph, pruner.within(self._beam, end._replace(score=end.score - best))
        )

    def _lattice(self, links: Array, end: Front) -> Lattice:
        graph, words = self._graph, self._words
        source, target, last, nodes = numbered(graph, links, _START, end)
        final = np.full(nodes, -np.inf)
        final[last] = end.score
        label = graph.label if words.transitions is None else words.transitions
        columns = [source, target, *(c[links["arc"]] for c in (label, graph.word, graph.score))]
        lattice = Lattice.in_order([*columns, links["acoustic"]], final, words.words, self._scale)
        return replace(lattice, beam=self._beam)


def _in_order(graph: Graph, links: Array) -> Array:
    """Sort links topologically, and drop duplicates."""
    key = links["frame"].astype(np.int64) << 32 | graph.epsilon_ranks[links["arc"]]
    order = np.argsort(key, kind="stable")
    differs = (np.diff(key[order], prepend=-1) != 0) | (
        np.diff(links["arc"][order], prepend=-1) != 0
    )
    return links.take(order[differs])
