"""Checking that another tool's graph or lattice was made for a given model.

Labels that are merely in range prove nothing. But an HMM's states come in a fixed order, and a
graph for another model, or for CTC, breaks that order at almost every arc.
"""

import numpy as np

from k2remos.graphs.graph import Graph
from k2remos.io.kaldi.transitions import LEAVES, Transitions
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import generator

_WALKS, _STEPS = 64, 120


def fits_hmm(graph: Graph, hmm: Hmm) -> bool:
    """Whether a graph with pdf + 1 as labels mostly follows the order of the HMM's states.

    Skips within a unit are allowed, and so is any order within silence.
    """
    plain, first = np.arange(hmm.pdfs), np.zeros(hmm.pdfs, int)
    for (_, unit), pdfs in hmm.context_pdfs.items():  # These count as the pdfs that they copy.
        plain[pdfs] = np.resize(hmm.unit_pdfs[unit], len(pdfs))
    for pdfs in hmm.unit_pdfs.values():
        first[pdfs] = pdfs[0]
    before, after = plain[_neighbours(graph, graph.label) - 1]
    entering = (after == first[after]) | (after < hmm.silence_pdfs)
    wrong = ~entering & ((first[before] != first[after]) | (before > after))
    return bool(wrong.sum() <= 0.25 * np.count_nonzero(before != after))


def fits_transitions(graph: Graph, own: Transitions) -> bool:
    """Whether a graph with transition-ids as labels follows a Kaldi transition model."""
    looping = graph.label[(graph.source == graph.target) & (graph.label > 0)]
    before, after = _neighbours(graph, np.where(own.loops[graph.label], 0, graph.label))
    onward = (own.phone[after] == own.phone[before]) & (own.state[after] == own.target[before])
    right = np.where(own.target[before] == LEAVES, own.state[after] == 0, onward)
    has_loops = own.loops[looping].any() or not own.loops.any()
    return bool(has_loops and right.sum() >= 0.98 * len(right))


def spells(hmm: Hmm, labels: Array, words: Array) -> bool:
    """Whether a lattice's labels include every HMM state of each of its words.

    That shows that it numbers words as the model does. The labels may be pdfs or pdf + 1.
    """

    def has(used: set[int], word: int) -> bool:
        spellings = hmm.spellings.get(word, [])
        return any(
            all(used.issuperset(hmm.unit_pdfs[u][hmm.reach :]) for u in units)
            for units in spellings
        )

    said, used = np.unique(words[words > 0]).tolist(), np.unique(labels).astype(int)
    readings = (
        {*(used - shift).tolist()} for shift in (0, 1) if used.max(initial=0) - shift < hmm.pdfs
    )
    return not said or any(all(has(pdfs, word) for word in said) for pdfs in readings)


def _neighbours(graph: Graph, labels: Array) -> Array:
    """Sample pairs of consecutive non-zero labels by random walks through a graph, (2, pairs)."""
    first, random = graph.arcs.first.astype(np.int64), generator(0, "walks")
    state, last, pairs = np.zeros(_WALKS, np.int64), np.zeros(_WALKS, np.int64), []
    for _ in range(_STEPS):
        choices = first[state + 1] - first[state]
        arc = np.minimum(
            first[state] + (random.random(_WALKS) * choices).astype(int), len(labels) - 1
        )
        label = labels[arc] * (choices > 0)
        pairs.append(np.array([last, label])[:, (last > 0) & (label > 0)])
        state, last = np.array([graph.target[arc], np.where(label, label, last)]) * (choices > 0)
    return np.hstack(pairs)
