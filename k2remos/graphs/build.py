"""H (states to units), L (units to words) and G (word sequences), and their composition."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from k2remos.arrays import Array, floats
from k2remos.graphs.compose import Backend, compose
from k2remos.graphs.graph import Arc, Graph
from k2remos.models.hmm import Hmm

SILENCE_CHANCE = 0.5  # Of a pause before a word, or after the last.
SKIP_BACK_CHANCE = 0.3  # That silence starts over when it leaves its last state.
_SILENCE_LABEL = 1


def topology(hmm: Hmm) -> Graph:
    """H. An arc is labelled with the state that it enters; `transition_scores` scores it."""
    arcs: list[Arc] = []
    for unit, pdfs in enumerate(hmm.unit_pdfs.values(), 1):
        first, last = pdfs[0] + 1, pdfs[-1] + 1  # A graph state's number is its label.
        arcs.append((0, first, first, unit, 0.0))
        arcs += [(state, state, state, 0, 0.0) for state in range(first, last + 1)]
        arcs += [(state, state + 1, state + 1, 0, 0.0) for state in range(first, last)]
        skip = SKIP_BACK_CHANCE if unit == _SILENCE_LABEL and last > first else 0.0
        arcs.append((last, 0, 0, 0, math.log1p(-skip)))
        if skip:
            arcs.append((last, first, first, 0, math.log(skip)))
    return Graph.from_arcs(arcs, {0: 0.0})


def lexicon(hmm: Hmm) -> Graph:
    """L. State 0 awaits a pause or none, and state 1 a word."""
    unit_label = {unit.name: label for label, unit in enumerate(hmm.units, 1)}
    word_label = {word: label for label, word in enumerate(hmm.words)}
    variants = Counter(entry.word for entry in hmm.lexicon)
    arcs: list[Arc] = [
        (0, 1, _SILENCE_LABEL, 0, math.log(SILENCE_CHANCE)),
        (0, 1, 0, 0, math.log1p(-SILENCE_CHANCE)),
    ]
    fresh = 2
    for entry in hmm.lexicon:
        path = [1, *range(fresh, fresh + len(entry.units) - 1), 0]
        fresh += len(entry.units) - 1
        word, score = word_label[entry.word], -math.log(variants[entry.word])
        for source, target, unit in zip(path, path[1:], entry.units, strict=False):
            arcs.append((source, target, unit_label[unit], word, score))
            word, score = 0, 0.0
    return Graph.from_arcs(arcs, {1: 0.0})


def word_loop(hmm: Hmm) -> Graph:
    """G for any sequence of equally likely words, the empty one included."""
    labels = range(1, len(hmm.words))
    return Graph.from_arcs(
        [(0, 0, word, word, -math.log(len(labels))) for word in labels], {0: 0.0}
    )


def word_sequence(labels: Sequence[int]) -> Graph:
    """G for one transcript."""
    arcs = [(state, state + 1, word, word, 0.0) for state, word in enumerate(labels)]
    return Graph.from_arcs(arcs, {len(labels): 0.0})


def transition_scores(graph: Graph, stay: Array) -> Array:
    """Arc scores with the HMM's transitions. Leaving a state is paid for on entering it."""
    loop = stay[graph.label - 1]
    chance = np.where(graph.source == graph.target, loop, 1 - loop)
    return floats(graph.score + np.where(graph.label > 0, np.log(chance), 0))


def decoding_graph(hmm: Hmm, grammar: Graph | None = None, backend: Backend | None = None) -> Graph:
    units = compose(lexicon(hmm), grammar or word_loop(hmm), backend)
    graph = compose(topology(hmm), units, backend)
    return graph.with_scores(transition_scores(graph, hmm.stay))


def transcript_graph(hmm: Hmm, words: Sequence[str]) -> Graph:
    """The training graph of one transcript, without transition scores."""
    return _transcript_graph(_Spelling(hmm), tuple(map(hmm.label, words)))


@dataclass(frozen=True)
class _Spelling:
    """A cache key: HMMs that differ only in their transitions share their training graphs."""

    hmm: Hmm

    def __hash__(self) -> int:
        return len(self.hmm.lexicon)

    def __eq__(self, other: Any) -> bool:
        return (self.hmm.units, self.hmm.lexicon) == (other.hmm.units, other.hmm.lexicon)


@functools.lru_cache(4)
def _spelt(spelling: _Spelling) -> tuple[Graph, Graph]:
    return topology(spelling.hmm), lexicon(spelling.hmm)


@functools.lru_cache(1024)
def _transcript_graph(spelling: _Spelling, labels: tuple[int, ...]) -> Graph:
    states, units = _spelt(spelling)
    return compose(states, compose(units, word_sequence(labels)))
