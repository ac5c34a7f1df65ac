"""Building H (HMM states to units), L (units to words) and G (word sequences), and composing them.

A unit is a phone, a whole word or silence. In a state-filtered model, the first states of a unit
depend on the unit before it: their left context.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from k2remos.graphs.compose import Backend, compose
from k2remos.graphs.graph import Arc, Graph
from k2remos.models.hmm import SILENCE, Hmm
from k2remos.runtime.arrays import Array, floats

SILENCE_CHANCE = 0.5  # The probability of a pause before a word, or after the last word.
SKIP_BACK_CHANCE = 0.3  # The probability that silence starts over on leaving its last state.
PAUSE_END_CHANCE = 0.2  # The probability that a pause ends on leaving a state with a left context.
JUMP_PENALTY = 30.0  # In nats, for a jump between states in `state_loop`.
_SILENCE_LABEL = 1


def topology(hmm: Hmm) -> Graph:
    """Build H, the transducer from HMM states (as pdf + 1) to units.

    An arc is labelled with the state that it enters. `transition_scores` adds the HMM's transition
    probabilities later. Between two units, a path is in a hub state; see `_hubs`.
    """
    arcs: list[Arc] = []
    hubs = _hubs(hmm)
    for unit, pdfs in enumerate(hmm.unit_pdfs.values(), 1):
        first, last = pdfs[0] + 1, pdfs[-1] + 1  # A graph state's number is its label.
        arcs.append((0, first, first, unit, 0.0))
        arcs += [(state, state, state, 0, 0.0) for state in range(first, last + 1)]
        arcs += [(state, state + 1, state + 1, 0, 0.0) for state in range(first, last)]
        skip = SKIP_BACK_CHANCE if unit == _SILENCE_LABEL and last > first else 0.0
        arcs.append((last, hubs[hmm.units[unit - 1].name], 0, 0, math.log1p(-skip)))
        if skip:
            arcs.append((last, first, first, 0, math.log(skip)))
    return Graph.from_arcs([*arcs, *_context_arcs(hmm, hubs)], dict.fromkeys(hubs.values(), 0.0))


def _hubs(hmm: Hmm) -> dict[str, int]:
    """The hub of each unit: the graph state that a path enters on leaving that unit.

    Without left contexts, every hub is state 0. With them, each unit but silence has its own.
    """
    return {u.name: hmm.pdfs + n if n and hmm.reach else 0 for n, u in enumerate(hmm.units)}


def _context_arcs(hmm: Hmm, hubs: dict[str, int]) -> Iterator[Arc]:
    """The arcs from each hub through a unit's context-dependent states, into its shared states."""
    unit_label = {unit.name: label for label, unit in enumerate(hmm.units, 1)}
    for (left, name), pdfs in hmm.context_pdfs.items():
        states, shared = [pdf + 1 for pdf in pdfs], [pdf + 1 for pdf in hmm.unit_pdfs[name]]
        yield hubs[left], states[0], states[0], unit_label[name], 0.0
        yield from ((state, state, state, 0, 0.0) for state in states)
        if name == SILENCE:
            # A pause may end after as many states as one without a context has. If it goes on
            # past its context-dependent states, it enters the shared silence.
            ends = states[min(len(shared), len(states)) - 1 :]
            yield from ((state, 0, 0, 0, math.log(PAUSE_END_CHANCE)) for state in ends)
            for state, after in pairwise([*states, shared[0]]):
                yield state, after, after, 0, math.log1p(-PAUSE_END_CHANCE * (state in ends))
        else:
            chain = [*states, *shared[len(states) :][:1]]
            yield from ((state, after, after, 0, 0.0) for state, after in pairwise(chain))
            if len(states) == len(shared):
                yield states[-1], hubs[name], 0, 0, 0.0


def _spelt_out(hmm: Hmm, states: Graph, units: Graph, backend: Backend | None = None) -> Graph:
    """Compose H (`states`) with a graph whose input labels are units.

    `compose` allows that graph's epsilon arcs only while H is in state 0. With left contexts they
    are needed in every hub, so they get a label of their own, which each hub emits on a self-loop.
    """
    if not hmm.reach:
        return compose(states, units, backend)
    passing = len(hmm.units) + 1
    loops = np.array([(hub, hub, 0, passing, 0) for hub in _hubs(hmm).values()])
    states = Graph.of(map(np.append, states.columns, loops.T), states.final)
    source, target, label, word, score = units.columns
    units = Graph.of([source, target, np.where(label, label, passing), word, score], units.final)
    return compose(states, units, backend)


def lexicon(hmm: Hmm, labels: Iterable[int] | None = None, unit_penalty: float = 0.0) -> Graph:
    """Build L, the transducer from units to words, for the words in `labels` or for all.

    State 0 comes before the optional pause, and state 1 before a word. A label beyond the model's
    vocabulary stands for an unknown word. Any sequence of units may spell that, with all units
    equally likely, and each unit after the first also costs `unit_penalty`.
    """
    unit_label = {unit.name: label for label, unit in enumerate(hmm.units, 1)}
    arcs: list[Arc] = [
        (0, 1, _SILENCE_LABEL, 0, math.log(SILENCE_CHANCE)),
        (0, 1, 0, 0, math.log1p(-SILENCE_CHANCE)),
    ]
    fresh = 2
    for label in hmm.spellings if labels is None else sorted(set(labels) - {0}):
        for units in hmm.spellings.get(label, ()):
            states = [1, *range(fresh, fresh + len(units) - 1), 0]
            fresh += len(units) - 1
            word, score = label, -math.log(len(hmm.spellings[label]))
            for source, target, unit in zip(states, states[1:], units, strict=False):
                arcs.append((source, target, unit_label[unit], word, score))
                word, score = 0, 0.0
        if label not in hmm.spellings:
            spoken = range(_SILENCE_LABEL + 1, len(hmm.units) + 1)
            arcs += [(1, fresh, unit, label, -math.log(len(spoken))) for unit in spoken]
            arcs += [
                (fresh, fresh, unit, 0, -unit_penalty - math.log(len(spoken))) for unit in spoken
            ]
            arcs.append((fresh, 0, 0, 0, 0.0))
            fresh += 1
    return Graph.from_arcs(arcs, {1: 0.0})


def word_loop(hmm: Hmm) -> Graph:
    """Build G for any sequence of equally likely words, the empty one included."""
    labels = hmm.spoken_labels
    return Graph.from_arcs(
        [(0, 0, word, word, -math.log(len(labels))) for word in labels], {0: 0.0}
    )


def word_sequence(labels: Sequence[int]) -> Graph:
    """Build G for one transcript."""
    arcs = [(state, state + 1, word, word, 0.0) for state, word in enumerate(labels)]
    return Graph.from_arcs(arcs, {len(labels): 0.0})


def transition_scores(graph: Graph, self_loop: Array) -> Array:
    """A graph's arc scores plus the log-probabilities of the HMM's transitions.

    The probability of leaving a state is charged on the arc that enters it.

    Args:
        self_loop: each pdf's self-loop probability.
    """
    loop = self_loop[graph.label - 1]
    chance = np.where(graph.source == graph.target, loop, 1 - loop)
    return floats(graph.score + np.where(graph.label > 0, np.log(chance), 0))


def with_transitions(graph: Graph, self_loop: Array) -> Graph:
    return graph.with_scores(transition_scores(graph, self_loop))


def decoding_graph(
    hmm: Hmm,
    grammar: Graph | None = None,
    backend: Backend | None = None,
    unit_penalty: float = 0.0,
) -> Graph:
    """Build HLG with transition scores. Without a `grammar`, G is a loop of the model's words."""
    graph = _with_words(hmm, grammar or word_loop(hmm), backend, unit_penalty)
    return with_transitions(graph, hmm.self_loop)


def training_graph(hmm: Hmm, words: Sequence[str]) -> Graph:
    """The training graph of one transcript, without transition scores."""
    return _with_words(hmm, word_sequence(list(map(hmm.label_or_unknown, words))))


def _with_words(
    hmm: Hmm, grammar: Graph, backend: Backend | None = None, unit_penalty: float = 0.0
) -> Graph:
    units = lexicon(hmm, np.unique(grammar.label).tolist(), unit_penalty)
    return _spelt_out(hmm, _topology(hmm), compose(units, grammar, backend), backend)


@functools.lru_cache(4)
def _topology(hmm: Hmm) -> Graph:
    return topology(hmm)


def state_loop(hmm: Hmm, penalty: float = JUMP_PENALTY) -> Graph:
    """Build a loop over all HMM states, for speech whose words may lie outside the vocabulary.

    Its paths follow a unit's states, or pay `penalty` to jump to any state.
    """
    loop, leave = np.log(hmm.self_loop), np.log1p(-hmm.self_loop)
    arcs: list[Arc] = []
    for pdf in range(len(loop)):
        state = pdf + 1
        arcs += [(0, state, state, 0, -penalty), (state, state, state, 0, loop[pdf])]
        arcs.append((state, 0, 0, 0, leave[pdf]))
    arcs += [(pdf + 1, after + 1, after + 1, 0, leave[pdf]) for pdf, after in hmm.steps]
    return Graph.from_arcs(arcs, {0: 0.0})
