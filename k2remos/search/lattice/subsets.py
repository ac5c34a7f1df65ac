"""The subset construction of determinisation: from one state, by a word, to the next.

A state of the determinised lattice is a subset of the source lattice's nodes: those that a word
sequence leads to, and that are final or have an outgoing arc with a word. Each element of the
subset holds a *residual*: the part of its best path's scores and input labels that has not yet been
put on an arc of the result.
"""

from typing import NamedTuple

import numpy as np

from k2remos.kernels.jit import kernel, step
from k2remos.runtime.arrays import Array
from k2remos.search.lattice import prefix_tree
from k2remos.search.lattice.lattice import Lattice
from k2remos.search.lattice.prefix_tree import PrefixTree

_SCORES = [("graph", np.float64), ("acoustic", np.float64)]
_ELEMENT = np.dtype([*_SCORES, ("node", np.int32), ("labels", np.int32)])
_ARC = np.dtype(
    [(name, np.float32) for name in ("graph", "acoustic")]
    + [(name, np.int32) for name in ("target", "label", "word")]
)
# The best path to a node comes by `arc` from the node `before`. That is -1 for a node at which the
# epsilon closure starts.
_NODE = np.dtype(
    [*_SCORES, ("ahead", np.float64), ("final", np.float32)]
    + [(name, np.int32) for name in ("first", "stamp", "before", "arc", "labels")]
)
_DELTA = 1e-3  # Nats. Residuals that round to the same multiple of this count as equal.
_BLOCK = 32  # Nodes in a block. An epsilon closure skips the blocks that it has not reached.
_NO_ROOM = -1


class Transition(NamedTuple):
    """A determinised arc's scores and input labels. `labels` is an entry of the prefix tree."""

    graph: float
    acoustic: float
    labels: int


class _Work(NamedTuple):
    arcs: Array
    nodes: Array  # With one extra at the end, whose `first` is the number of arcs.
    blocks: Array  # For each block of nodes, the stamp of the last closure that reached it.
    stack: Array
    subset: Array
    key: Array
    acoustic_scale: float
    beam: float


class Subsets:
    """Computes the subsets of one lattice, and the transitions between them.

    An element is dropped if its best score to the end is more than `beam` below the subset's best.

    Attributes:
        visits: how many nodes all epsilon closures have visited, as a measure of time.
    """

    def __init__(self, lattice: Lattice, beam: float) -> None:
        count = len(lattice.final)
        arcs, nodes = np.empty(len(lattice.source), _ARC), np.zeros(count + 1, _NODE)
        arcs["graph"], arcs["acoustic"] = lattice.graph_score, lattice.acoustic_score
        arcs["target"], arcs["label"], arcs["word"] = lattice.target, lattice.label, lattice.word
        nodes["first"] = np.searchsorted(lattice.source, np.arange(count + 1))
        nodes["ahead"][:-1], nodes["final"][:-1] = lattice.ahead(), lattice.final
        blocks, stack = np.zeros(count // _BLOCK + 1, np.int32), np.empty(count, np.int32)
        found = np.empty(count, _ELEMENT), np.empty((count, 4), np.int64)
        scale = float(lattice.acoustic_scale)
        self._work = _Work(arcs, nodes, blocks, stack, *found, scale, float(beam))
        self._tree = prefix_tree.new_tree(lattice.frames().max())
        self._words = np.empty(np.count_nonzero(lattice.word), np.int32)
        self._totals = np.empty(len(self._words))
        self._stamp = self.visits = 0

    @property
    def tree_bytes(self) -> int:
        return int(self._tree.size[0]) * self._tree.entries.itemsize

    def labels(self, number: int) -> tuple[int, ...]:
        return prefix_tree.labels_of(self._tree, number)

    def start(self) -> Array:
        """The start state's subset. No arc leads to it, so its residuals are whole paths."""
        return self.after(np.zeros(1, _ELEMENT), 0)[1]

    def after(self, subset: Array, word: int) -> tuple[Transition, Array, bytes]:
        """Follow `word` out of a subset.

        Returns:
            The new arc, the subset that it leads to, and a key that is the same for equal subsets.
        """
        work, size = self._work, _NO_ROOM
        while size == _NO_ROOM:
            self._stamp += 1
            size, visits, shared = _follow(work, self._tree, subset, word, self._stamp)
            if size == _NO_ROOM:
                self._tree = prefix_tree.doubled(self._tree)
        self.visits += visits
        return Transition(*shared), work.subset[:size].copy(), work.key[:size].tobytes()

    def choices(self, subset: Array) -> tuple[dict[int, float], Transition]:
        """Find the ways out of a subset.

        Returns:
            Each next word's best score to the end, where word 0 stands for ending here; and the
            scores and labels of the best such ending.
        """
        count, total, ending = _choices(self._work, subset, self._words, self._totals)
        best = {0: total} if total > -np.inf else {}
        words, totals = self._words[:count].tolist(), self._totals[:count].tolist()
        for word, total in zip(words, totals, strict=True):
            if total > best.get(word, -np.inf):
                best[word] = total
        return best, Transition(*ending)


@kernel
def _choices(
    work: _Work, subset: Array, words: Array, totals: Array
) -> tuple[int, float, tuple[float, float, int]]:
    """List the subset's outgoing arcs with a word: totals = residual + arc score + ahead[target].

    Returns:
        Their number, and the score and the `Transition` of the best way to end without a word.
    """
    count, best, graph, acoustic, labels = 0, -np.inf, 0.0, 0.0, 0
    for at in range(len(subset)):
        element = subset[at]
        node, score = work.nodes[element.node], _score(work, element)
        if score + node.final > best:
            best, graph = score + node.final, element.graph + node.final
            acoustic, labels = element.acoustic, element.labels
        for number in range(node.first, work.nodes[element.node + 1].first):
            arc = work.arcs[number]
            if arc.word:
                words[count] = arc.word
                totals[count] = score + _score(work, arc) + work.nodes[arc.target].ahead
                count += 1
    return count, best, (graph, acoustic, labels)


@kernel
def _follow(
    work: _Work, tree: PrefixTree, subset: Array, word: int, stamp: int
) -> tuple[int, int, tuple[float, float, int]]:
    """One move of the weighted subset construction: take `word`, then the epsilon closure.

    The first element's scores and all elements' common prefix of labels go on the new arc, and the
    rest stays as residuals. Word 0 gives the start's subset. Fills `work.subset` and `work.key`.

    Returns:
        The subset's size, or `_NO_ROOM` if the tree is full; the visits; and the `Transition`.
    """
    first, last, best = _enter(work, subset, word, stamp)
    size, visits = _epsilon_closure(work, first, last, best - work.beam, stamp)
    if not prefix_tree.has_room(tree, visits):
        return _NO_ROOM, 0, (0.0, 0.0, 0)
    found = work.subset[:size]
    for at in range(size):
        found[at].labels = _trace_back(work, tree, found[at].node)
    if not word:
        return size, visits, (0.0, 0.0, 0)
    common, count = prefix_tree.common_prefix(tree, found, stamp)
    if not prefix_tree.has_room(tree, count):
        return _NO_ROOM, 0, (0.0, 0.0, 0)
    prefix_tree.remove_prefix(tree, found, common, count)
    graph, acoustic = found[0].graph, found[0].acoustic
    for at in range(size):
        element = found[at]
        element.graph -= graph
        element.acoustic -= acoustic
        work.key[at, 0], work.key[at, 1] = element.node, element.labels
        work.key[at, 2] = np.rint(element.graph / _DELTA)
        work.key[at, 3] = np.rint(element.acoustic / _DELTA)
    return size, visits, (graph, acoustic, common)


@step
def _score(work: _Work, scores: np.record) -> float:
    return scores.graph + work.acoustic_scale * scores.acoustic


@step
def _enter(work: _Work, subset: Array, word: int, stamp: int) -> tuple[int, int, float]:
    """Take a subset's arcs with `word`, or for word 0 enter the lattice's start.

    Returns:
        The lowest and the highest node that was reached, and the best score to the end.
    """
    if not word:
        node = work.nodes[0]
        node.graph, node.acoustic, node.before, node.arc, node.labels = 0, 0, -1, -1, 0
        node.stamp = work.blocks[0] = stamp
        return 0, 0, node.ahead
    first, last, best = len(work.nodes), 0, -np.inf
    for at in range(len(subset)):
        element = subset[at]
        for number in range(work.nodes[element.node].first, work.nodes[element.node + 1].first):
            target = work.arcs[number].target
            if work.arcs[number].word == word and _relax(work, element, number, -np.inf, stamp):
                node = work.nodes[target]
                node.before, node.labels = -1, element.labels
                first, last = min(first, target), max(last, target)
                best = max(best, _score(work, node) + node.ahead)
    return first, last, best


@step
def _relax(work: _Work, source: np.record, number: int, cutoff: float, stamp: int) -> bool:
    """Update an arc's target if the arc is the best way to it so far. Returns whether it was."""
    arc = work.arcs[number]
    node, graph, acoustic = (
        work.nodes[arc.target],
        source.graph + arc.graph,
        source.acoustic + arc.acoustic,
    )
    score = graph + work.acoustic_scale * acoustic
    if score + node.ahead < cutoff or (node.stamp == stamp and score <= _score(work, node)):
        return False
    node.graph, node.acoustic, node.arc = graph, acoustic, number
    node.stamp = work.blocks[arc.target // _BLOCK] = stamp
    return True


@step
def _epsilon_closure(work: _Work, at: int, last: int, cutoff: float, stamp: int) -> tuple[int, int]:
    """Follow the wordless arcs in the nodes' order, and write the subset to `work.subset`.

    Returns:
        The subset's size, and the number of nodes that were visited.
    """
    size, visits = 0, 0
    while at <= last:
        if work.blocks[at // _BLOCK] != stamp:
            at += _BLOCK - at % _BLOCK
            continue
        node = work.nodes[at]
        if node.stamp == stamp:
            leaving = np.float64(node.final)
            for number in range(node.first, work.nodes[at + 1].first):
                arc = work.arcs[number]
                if arc.word:
                    leaving = max(leaving, _score(work, arc) + work.nodes[arc.target].ahead)
                elif _relax(work, node, number, cutoff, stamp):
                    work.nodes[arc.target].before, last = at, max(last, arc.target)
            if leaving > -np.inf and _score(work, node) + leaving >= cutoff:
                element = work.subset[size]
                element.graph, element.acoustic, element.node = node.graph, node.acoustic, at
                size += 1
            visits += 1
        at += 1
    return size, visits


@step
def _trace_back(work: _Work, tree: PrefixTree, at: int) -> int:
    """The input labels of the best path to a node, as an entry of the prefix tree.

    Each node on that path stores its own labels and drops its back-pointer, so that later calls
    stop there.
    """
    depth = 0
    while work.nodes[at].before >= 0:
        work.stack[depth], at = at, work.nodes[at].before
        depth += 1
    labels = _settle(work, tree, at, work.nodes[at].labels)
    for level in range(depth - 1, -1, -1):
        labels = _settle(work, tree, work.stack[level], labels)
    return labels


@step
def _settle(work: _Work, tree: PrefixTree, at: int, labels: int) -> int:
    """Set a node's labels to `labels` plus that of its incoming arc, unless that has been done."""
    node = work.nodes[at]
    if node.arc >= 0:
        node.labels = prefix_tree.extended(tree, labels, work.arcs[node.arc].label)
        node.before = node.arc = -1
    return node.labels
