"""Pruning the links that the search records for a lattice, of which a frame has thousands.

A link is a graph arc that was taken in some frame. It joins two nodes, and a node is a graph state
after some number of frames. Links come frame by frame, so only two frames' nodes matter at a time.
They are kept in two rows, for even and odd frames, with an entry for each state.
"""

from typing import NamedTuple

import numpy as np

from k2remos.graphs.graph import Graph
from k2remos.kernels.jit import kernel, step
from k2remos.runtime.arrays import Array

_ROUNDING = 1e-6  # Nats. Added to the beam, so that rounding never prunes the best path.
# `stamp` is the frame plus 1, so an entry of zeros is empty, and an array of them takes no memory
# until it is written to.
_ENTRY = np.dtype([("value", np.float64), ("stamp", np.int64)])


class Front(NamedTuple):
    """A set of graph states after `frame` frames, each with a score: where paths start or end."""

    frame: int
    state: Array
    score: Array


class _Links(NamedTuple):
    """The links, with what the kernels need to look up their states and scores."""

    links: Array
    source: Array  # This and the next three are columns of the graph's arcs.
    target: Array
    label: Array
    score: Array
    acoustic_scale: float


def _rows(graph: Graph, front: Front) -> Array:
    """The two rows of nodes, empty except for a front's states and scores."""
    rows = np.zeros((2, graph.states), _ENTRY)
    rows["value"][front.frame & 1, front.state] = front.score
    rows["stamp"][front.frame & 1, front.state] = front.frame + 1
    return rows


def _view(graph: Graph, links: Array, acoustic_scale: float) -> _Links:
    arcs = graph.source, graph.target, graph.label, graph.score
    return _Links(links, *arcs, float(acoustic_scale))


class LinkPruner:
    """Forward-backward pruning of links, which must be in the order that the search made them.

    Args:
        start: the states and scores that the first links start from.
    """

    def __init__(self, graph: Graph, links: Array, start: Front, acoustic_scale: float) -> None:
        self._graph, self._view = graph, _view(graph, links, acoustic_scale)
        self._best, self._behind = _rows(graph, start), np.empty(len(links))
        _forward(self._view, self._best, self._behind)

    def reached(self, frame: int, states: Array) -> Front:
        """The best scores of `states` after the last frame, or -inf where no link leads to one."""
        entries = self._best[frame & 1, states]
        return Front(
            frame, states, np.where(entries["stamp"] == frame + 1, entries["value"], -np.inf)
        )

    def within(self, beam: float, end: Front) -> Array:
        """The links on paths that score at least `-beam`, with the scores of `end` added."""
        keep = np.zeros(len(self._behind), bool)
        _backward(self._view, _rows(self._graph, end), self._behind, -beam - _ROUNDING, keep)
        return self._view.links.take(np.flatnonzero(keep))


def numbered(
    graph: Graph, links: Array, start: Front, end: Front
) -> tuple[Array, Array, Array, int]:
    """Number the nodes that the links join. The states of `start` come first, in their order.

    Returns:
        Each link's source node, each link's target node, the nodes of the states of `end`, and the
        number of nodes.
    """
    rows = _rows(graph, start._replace(score=np.arange(len(start.state))))
    ends, last = np.empty((2, len(links)), np.int32), np.empty(len(end.state), np.int32)
    count = _number(
        _view(graph, links, 1), rows, ends, len(start.state), end.frame, end.state, last
    )
    return ends[0], ends[1], last, count


@step
def _value(rows: Array, frame: int, state: int) -> float:
    """A node's value in the rows, or -inf if it has none."""
    entry = rows[frame & 1, state]
    return entry.value if entry.stamp == frame + 1 else -np.inf


@step
def _raise(rows: Array, frame: int, state: int, value: float) -> bool:
    """Set a node's value if the new one is higher. Returns whether it was."""
    if not value > _value(rows, frame, state):
        return False
    entry = rows[frame & 1, state]
    entry.value, entry.stamp = value, frame + 1
    return True


@step
def _parts(view: _Links, at: int) -> tuple[int, int, int, int, float]:
    """A link's source frame and state, its target frame and state, and its score."""
    link = view.links[at]
    after = link.frame + (view.label[link.arc] > 0)
    score = view.score[link.arc] + view.acoustic_scale * link.acoustic
    return link.frame, view.source[link.arc], after, view.target[link.arc], score


@kernel
def _forward(view: _Links, best: Array, behind: Array) -> None:
    """The Viterbi forward pass: behind[link] = best[source] + score, maximised into best[target].

    The search records an epsilon arc again whenever its source improves, so one pass is enough.
    """
    for at in range(len(behind)):
        frame, source, after, target, score = _parts(view, at)
        behind[at] = _value(best, frame, source) + score
        _raise(best, after, target, behind[at])


@kernel
def _backward(view: _Links, ahead: Array, behind: Array, cutoff: float, keep: Array) -> None:
    """The Viterbi backward pass: keep each link with behind[link] + ahead[target] >= cutoff.

    ahead[node] is the best score from that node to the end. A frame's epsilon links are not in
    topological order, so the pass over them is repeated until no node improves.
    """
    end = len(keep)
    while end:
        first = end - 1
        while first and _is_epsilon(view, first) and _is_epsilon(view, first - 1):
            first -= 1
        again = True
        while again:
            again = False
            for at in range(end - 1, first - 1, -1):
                frame, source, after, target, score = _parts(view, at)
                rest = _value(ahead, after, target)
                if rest > -np.inf and behind[at] + rest >= cutoff:
                    keep[at] = True
                    again |= _raise(ahead, frame, source, score + rest) and end - first > 1
        end = first


@step
def _is_epsilon(view: _Links, at: int) -> bool:
    return view.label[view.links[at].arc] == 0


@kernel
def _number(
    view: _Links, rows: Array, ends: Array, count: int, frame: int, states: Array, last: Array
) -> int:
    """Write the links' node numbers to `ends`, and those of `states` after `frame` to `last`.

    New nodes are numbered from `count` on. Returns the number of nodes.
    """
    for at in range(len(view.links)):
        before, source, after, target, _ = _parts(view, at)
        ends[0, at], count = _node(rows, before, source, count)
        ends[1, at], count = _node(rows, after, target, count)
    for at in range(len(states)):
        last[at], count = _node(rows, frame, states[at], count)
    return count


@step
def _node(rows: Array, frame: int, state: int, count: int) -> tuple[int, int]:
    """Give a node's number, and the updated count of nodes. A new node gets the number `count`."""
    if _value(rows, frame, state) < 0:
        _raise(rows, frame, state, count)
        return count, count + 1
    return int(_value(rows, frame, state)), count
