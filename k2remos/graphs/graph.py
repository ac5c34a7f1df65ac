"""`Graph`, the weighted transducer in flat arrays that every search runs on."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from k2remos.errors import require
from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array, floats, ints

MAX_STATES = 200_000_000
MAX_ARCS = 500_000_000
Arc = tuple[int, int, int, int, float]  # source, target, label, word, score


class Arcs(NamedTuple):
    """A graph as kernels read it: the arcs are sorted by state, each state's epsilon arcs first."""

    first: Array  # The index of each state's first arc, then the number of arcs: (states + 1,).
    first_emitting: Array  # The index of each state's first emitting arc, (states,).
    target: Array
    label: Array
    score: Array
    final: Array


@dataclass(frozen=True, eq=False)
class Graph:
    """A weighted transducer from input labels to words, which starts in state 0.

    Scores are log-probabilities, as in k2: negated OpenFst costs.

    Attributes:
        source, target, label, word, score: one entry per arc, sorted by source and label. In a
            decoding graph, a label is pdf + 1. Label 0 and word 0 are epsilon.
        final: per state, the score of ending there, or -inf.
    """

    source: Array
    target: Array
    label: Array
    word: Array
    score: Array
    final: Array

    @staticmethod
    def of(columns: Iterable[Array], final: Array) -> "Graph":
        """Make a graph from its arcs' five columns: source, target, label, word and score.

        The arcs are checked and sorted, and impossible ones are dropped. Every graph is made here.
        """
        *numbers, score = (np.asarray(column) for column in columns)
        source, target, label, word = numbers
        require(0 < len(final) <= MAX_STATES, f"a graph needs 1 to {MAX_STATES} states")
        require(len(score) <= MAX_ARCS, f"a graph can have at most {MAX_ARCS} arcs")
        require(
            all(column.shape == score.shape for column in numbers), "arc columns differ in length"
        )
        for name, column, limit in (
            ("state", source, len(final)),
            ("state", target, len(final)),
            ("input label", label, 2**31 - 1),
            ("word label", word, 2**31 - 1),
        ):
            wrong = column[(column < 0) | (column >= limit)]
            require(
                not wrong.size, f"an arc has the {name} {wrong[:1].sum()}, which is out of range"
            )
        require((score < 1e30).all() and (final < 1e30).all(), "a score is NaN or infinitely good")
        order = np.lexsort((word, target, label, source))
        order = order[score[order] > -1e30]
        final = np.where(final > -1e30, final, -np.inf)
        source, target, label, word = (ints(column[order]) for column in numbers)
        return Graph(source, target, label, word, floats(score[order]), floats(final))

    @staticmethod
    def from_arcs(arcs: Iterable[Arc], finals: dict[int, float]) -> "Graph":
        table = np.array(list(arcs), np.float64).reshape(-1, 5)
        states = max(int(table[:, :2].max(initial=0)), *finals, 0) + 1
        require(states <= MAX_STATES, f"a graph can have at most {MAX_STATES} states")
        final = np.full(states, -np.inf, np.float32)
        final[list(finals)] = list(finals.values())
        return Graph.of([*table.T[:4].astype(np.int64), table[:, 4]], final)

    @property
    def columns(self) -> tuple[Array, ...]:
        return self.source, self.target, self.label, self.word, self.score

    @property
    def states(self) -> int:
        return len(self.final)

    def with_scores(self, score: Array) -> "Graph":
        return replace(self, score=floats(score))

    @functools.cached_property
    def arcs(self) -> Arcs:
        first = np.searchsorted(self.source, np.arange(self.states + 1))
        epsilons = np.bincount(self.source[self.label == 0], minlength=self.states)
        emitting = ints(first[:-1] + epsilons)
        indices = (a.view(np.uint32) for a in (ints(first), emitting, self.target, self.label))
        return Arcs(*indices, score=self.score, final=self.final)  # type: ignore[misc]

    @functools.cached_property
    def sorted_epsilons(self) -> Array:
        """The epsilon arcs' indices in topological order: each before all that can follow it."""
        waiting = ints(np.bincount(self.target[self.label == 0], minlength=self.states))
        order = np.empty(self.states, np.int32)
        complete = _sort_topologically(self.arcs, waiting, order) == self.states
        require(complete, f"the graph has an epsilon cycle, at or before state {waiting.argmax()}")
        epsilons = np.flatnonzero(self.label == 0)
        return epsilons[np.argsort(np.argsort(order)[self.source[epsilons]], kind="stable")]

    @functools.cached_property
    def epsilon_ranks(self) -> Array:
        """Each arc's index in `sorted_epsilons`. All emitting arcs get the index after the last."""
        ranks = np.full(len(self.label), len(self.sorted_epsilons), np.int32)
        ranks[self.sorted_epsilons] = np.arange(len(self.sorted_epsilons))
        return ranks

    @functools.cached_property
    def _highest_label(self) -> int:
        """The highest input label, or 0 for a graph with no final state."""
        return int(self.label.max(initial=0)) if np.isfinite(self.final).any() else 0

    def require_searchable(self, pdfs: int) -> None:
        """Refuse a graph with labels beyond `pdfs`, an epsilon cycle, or nothing to accept."""
        highest = self._highest_label
        require(
            highest <= pdfs,
            f"the graph's input label {highest} doesn't fit the model, whose {pdfs} pdfs have the "
            f"labels 1 to {pdfs}",
        )
        require(highest > 0, "the graph accepts no speech")
        _ = self.sorted_epsilons  # Refuses a cycle.


@kernel
def _sort_topologically(arcs: Arcs, waiting: Array, order: Array) -> int:
    """Sort the states into `order` along the epsilon arcs, by Kahn's algorithm.

    Args:
        waiting: each state's number of incoming epsilon arcs, which is counted down.

    Returns:
        How many states were sorted. That is fewer than all if there is a cycle.
    """
    count = 0
    for state in range(len(waiting)):
        if waiting[state] == 0:
            order[count] = state
            count += 1
    done = 0
    while done < count:
        state = order[done]
        done += 1
        for arc in range(arcs.first[state], arcs.first_emitting[state]):
            waiting[arcs.target[arc]] -= 1
            if waiting[arcs.target[arc]] == 0:
                order[count] = arcs.target[arc]
                count += 1
    return count
