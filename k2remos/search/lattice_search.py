"""A search that keeps a lattice, for any method."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from k2remos.arrays import Array, ints
from k2remos.emissions.interface import Block
from k2remos.graphs.graph import Graph
from k2remos.io.symbols import Symbols
from k2remos.search.lattice import Lattice, best
from k2remos.search.search import Path, Pruning, Search
from k2remos.search.sweeps import number_nodes

_ROUNDING = 1e-6  # Nats. Even the narrowest beam must keep the best path.


class _Front(NamedTuple):
    """The tokens that are alive after `frame` frames, sorted by state."""

    frame: int
    state: Array
    score: Array

    @staticmethod
    def of(search: Search) -> "_Front":
        tokens = search.active[np.argsort(search.active["state"])]
        return _Front(search.frames, tokens["state"], tokens["score"])

    def scores_of(self, nodes: Array) -> Array:
        """For each (frame, state), its token's score, or -inf."""
        here = np.flatnonzero(nodes[:, 0] == self.frame)
        place = np.searchsorted(self.state, nodes[here, 1]).clip(max=len(self.state) - 1)
        scores = np.full(len(nodes), -np.inf)
        scores[here] = np.where(self.state[place] == nodes[here, 1], self.score[place], -np.inf)
        return scores


_START = _Front(0, np.zeros(1, np.int32), np.zeros(1))


class _Trellis:
    """The search's links as arcs between nodes, which are (frame, state). Node 0 is the start."""

    def __init__(self, graph: Graph, links: Array, start: _Front, acoustic_scale: float) -> None:
        frame, arc = links["frame"], links["arc"]
        frames, states = (np.empty(2 * len(links) + 1, np.int32) for _ in range(2))
        frames[0], states[0] = start.frame, start.state[0]
        frames[1::2], states[1::2] = frame, graph.source[arc]
        frames[2::2], states[2::2] = frame + (graph.label[arc] > 0), graph.target[arc]
        node, nodes = np.empty_like(frames), np.empty((len(frames), 2), np.int32)
        count = number_nodes(frames, states, np.zeros((graph.states, 2), np.int32), node, nodes)
        self.nodes, self.source, self.target = nodes[:count], ints(node[1::2]), ints(node[2::2])
        self._score = graph.score[arc] + acoustic_scale * links["acoustic"].astype(np.float64)
        self.behind = best(self.source, self.target, self._score, start.scores_of(self.nodes))

    def within(self, beam: float, ending: Array) -> Array:
        """Which arcs lie on a path that is at most `beam` below the best."""
        ahead = best(self.target[::-1], self.source[::-1], self._score[::-1], ending)
        through = self.behind[self.source] + self._score + ahead[self.target]
        return np.isfinite(through) & (through >= (self.behind + ending).max() - beam - _ROUNDING)


def search_with_lattice(
    graph: Graph, words: Symbols, pruning: Pruning, beam: float, blocks: Iterable[Block]
) -> tuple[Path, Lattice]:
    """The best path, and all arcs on paths at most `beam` below it."""
    search, scale = Search(graph, pruning, keep_links=True), pruning.acoustic_scale
    kept, start = [], _START
    for number, block in enumerate(blocks):
        if number:
            # Any token may yet win, so each counts as the best. Memory then follows the lattice.
            links, front = _take_links(search), _Front.of(search)
            trellis = _Trellis(graph, links, start, scale)
            alive = np.isfinite(front.scores_of(trellis.nodes) + trellis.behind)
            kept.append(links[trellis.within(beam, np.where(alive, -trellis.behind, -np.inf))])
            start = front
        search.advance(block)
    path, front = search.best_path(), _Front.of(search)
    links = np.concatenate([*kept, _take_links(search)])
    trellis = _Trellis(graph, links, _START, scale)
    ending = graph.final[front.state] if path.complete else np.zeros(len(front.state))
    final = front._replace(score=ending).scores_of(trellis.nodes)
    near = trellis.within(beam, final)
    arc = links["arc"][near]
    columns = [trellis.source[near], trellis.target[near], *(c[arc] for c in graph.columns[2:])]
    return path, Lattice.in_order([*columns, links["acoustic"][near]], final, words, scale)


def _take_links(search: Search) -> Array:
    """Empty the search's record of links. Each comes once, after all that lead to it."""
    links = search.links
    key = links["frame"].astype(np.int64) << 32 | search.graph.epsilon_ranks[links["arc"]]
    order = np.argsort(key, kind="stable")
    links = links[order]
    repeated = (np.diff(key[order], prepend=-1) == 0) & (np.diff(links["arc"], prepend=-1) == 0)
    search.state.counters["links"] = 0
    return links[~repeated]
