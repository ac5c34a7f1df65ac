"""Pruned determinisation: reducing a lattice to one path, the best, for each word sequence.

The result can be exponentially larger than its source. So arcs are made best first: if the budget
runs out, the arcs made so far are the complete lattice for a narrower beam.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from k2remos.io.kaldi.lattices import END, Line
from k2remos.runtime.arrays import Array
from k2remos.search.lattice.lattice import Lattice, best
from k2remos.search.lattice.subsets import Subsets, Transition

_ROUNDING = 1e-4  # Nats. Added to the beam, so that rounding never prunes the best path.
_ATTEMPTS = 4
_OBJECT_BYTES = 400  # About what Python takes for an arc, a state or an entry of the queue.


@dataclass(frozen=True)
class Budget:
    """The limits of one attempt at determinisation.

    They count work and not seconds, so that every machine gives the same result.

    Attributes:
        memory: the most memory to use, in bytes.
        visits: the most visits to nodes of the source lattice.
    """

    memory: float
    visits: float

    @staticmethod
    def of(lattice: Lattice) -> "Budget":
        frames = int(lattice.frames().max())
        return Budget(100e6 + 5e3 * frames, 50e6 + 50e3 * frames)


class Determinized(NamedTuple):
    """A determinised lattice, and the beam that it covers.

    Attributes:
        lines: the lines of a Kaldi compact lattice. It starts in state 0, and its arcs lead to
            higher states.
        beam: the lattice has every word sequence that scores less than this below the best.
    """

    lines: Iterator[Line]
    beam: float


def determinize(lattice: Lattice, budget: Budget | None = None) -> Determinized:
    """Determinise a lattice on its words, comparing paths at the lattice's acoustic scale.

    The result is pruned to the lattice's beam, or to a narrower one if the budget requires that.
    """
    if lattice.ahead()[0] == -np.inf:
        return Determinized(iter(()), lattice.beam)
    budget, beam = budget or Budget.of(lattice), lattice.beam
    for left in reversed(range(_ATTEMPTS)):
        attempt = _Attempt(lattice, beam)
        reached = attempt.run(budget)
        if reached == beam or (reached > 0 and (reached >= beam / 2 or not left)):
            return Determinized(attempt.lines(), reached)
        # A narrower beam makes smaller subsets, which are more often equal, so it gets further.
        del attempt
        beam = min(beam, _widest_loss(lattice))
        beam = max(math.sqrt(max(reached, 0) * beam), beam / 4)
    attempt = _Attempt(_best_path(lattice), 0)
    attempt.run(Budget(np.inf, np.inf))
    return Determinized(attempt.lines(), 0)


class _Attempt:
    """One best-first determinisation with a fixed beam.

    The *loss* of a state or an arc is how far the best path through it scores below the best path
    of all. Arcs are made in the order of their losses.
    """

    def __init__(self, lattice: Lattice, beam: float) -> None:
        self._beam, self._subsets = beam, Subsets(lattice, beam + _ROUNDING)
        self._states: list[Array] = []
        self._arcs: list[list[tuple[int, int, Transition]]] = []
        self._numbers: dict[bytes, int] = {}
        self._queue: list[tuple[float, int, int, Transition]] = []
        self._bytes = 0

    def run(self, budget: Budget) -> float:
        """Make arcs until all within the beam exist, or the budget is spent.

        Returns:
            The beam that was reached. It is negative if even the best path may be missing.
        """
        subsets = self._subsets
        self._add_state(subsets.start(), 0)
        while self._queue:
            loss, newest_first, word, ending = heapq.heappop(self._queue)
            if self._bytes + subsets.tree_bytes > budget.memory or subsets.visits > budget.visits:
                return min(loss, self._beam) - _ROUNDING
            source = -newest_first
            if not word:
                self._arcs[source].append((0, END, ending))
                continue
            transition, subset, key = subsets.after(self._states[source], word)
            target = self._numbers.setdefault(key, len(self._states))
            if target == len(self._states):
                self._bytes += len(key)
                self._add_state(subset, loss)
            self._arcs[source].append((word, target, transition))
        return self._beam

    def _add_state(self, subset: Array, loss: float) -> None:
        """Add a state, and queue those of its arcs that lie within the beam.

        The first path into a state is its best, so `loss` is final. Of arcs with equal losses, the
        newest state's go first, so that one path reaches the end before others are begun.
        """
        totals, ending = self._subsets.choices(subset)
        top = max(totals.values())
        for word, total in totals.items():
            if (own := loss + (top - total)) <= self._beam + _ROUNDING:
                heapq.heappush(self._queue, (own, -len(self._states), word, ending))
                self._bytes += _OBJECT_BYTES
        self._states.append(subset)
        self._arcs.append([])
        self._bytes += subset.nbytes + _OBJECT_BYTES

    def lines(self) -> Iterator[Line]:
        """The lines of the compact lattice, in topological order and without dead ends.

        Every arc leads to a subset with a later first node, so states are sorted by that node.
        """
        order = np.argsort([subset["node"][0] for subset in self._states], kind="stable").tolist()
        useful = {END}
        for state in reversed(order):
            if any(target in useful for _, target, _ in self._arcs[state]):
                useful.add(state)
        order = [state for state in order if state in useful]
        names = {END: END} | {state: name for name, state in enumerate(order)}
        for state in order:
            for word, target, (graph, acoustic, labels) in sorted(self._arcs[state]):
                if target in useful:
                    weight = 0 - graph, 0 - acoustic, self._subsets.labels(labels)
                    yield Line(names[state], names[target], str(word), *weight)


def _widest_loss(lattice: Lattice) -> float:
    """The narrowest beam that keeps every arc."""
    start = np.where(np.arange(len(lattice.final)), -np.inf, 0)
    behind, ahead = best(lattice.source, lattice.target, lattice.score, start), lattice.ahead()
    through = behind[lattice.source] + lattice.score + ahead[lattice.target]
    return float(ahead[0] - through.min(initial=ahead[0]))


def _best_path(lattice: Lattice) -> Lattice:
    """Prune a lattice to its best path: each node keeps only its best arc, or its final score."""
    total = lattice.score + lattice.ahead()[lattice.target]
    order = np.lexsort((-total, lattice.source))
    kept = order[np.diff(lattice.source[order], prepend=-1) > 0]
    kept = kept[total[kept] > lattice.final[lattice.source[kept]]]
    final = lattice.final.copy()
    final[lattice.source[kept]] = -np.inf
    ends, labels = (lattice.source, lattice.target), (lattice.label, lattice.word)
    columns = [c[kept] for c in (*ends, *labels, lattice.graph_score, lattice.acoustic_score)]
    return Lattice.in_order(columns, final, lattice.words, lattice.acoustic_scale)
