"""Kaldi's decoding graphs (HCLG), whose input labels are transition-ids."""

import logging
from dataclasses import replace

import numpy as np

from k2remos.errors import require
from k2remos.graphs.compatibility import fits_transitions
from k2remos.graphs.graph import Graph
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.graph_files.symbols import Symbols
from k2remos.io.kaldi.transitions import Phones
from k2remos.models.kaldi import StoredGraph
from k2remos.runtime.arrays import Array

logger = logging.getLogger(__name__)

_MOST_ARCS = 2_000_000  # The largest graph that is stored in a model's file: 40 MB.


def from_hclg(graph: Graph, words: Symbols, phones: Phones) -> WordGraph:
    """Check an HCLG against its model, and relabel its arcs from transition-ids to pdf + 1."""
    own = phones.transitions
    highest, count = graph.label.max(initial=0), len(own.pdf) - 1
    advice = "give the HCLG.fst that mkgraph.sh made from this model"
    require(highest <= count, f"has the transition-id {highest}, and the model {count}; {advice}")
    require(highest > 0, "the graph accepts no speech")
    require(fits_transitions(graph, own), f"its labels don't follow the model's HMMs; {advice}")
    labels = np.where(graph.label, own.pdf[graph.label] + 1, 0)
    columns = [graph.source, graph.target, labels, graph.word, graph.score]
    like = WordGraph(graph, words, phones=phones)
    return with_transition_ids(columns, graph.label, graph.final, like)


def with_transition_ids(
    columns: list[Array], ids: Array, final: Array, like: WordGraph
) -> WordGraph:
    """Make a graph from arcs and their transition-ids, with the words and phones of `like`."""
    source, target, label, word, _ = columns
    # This is the order that `Graph.of` sorts into, so the ids stay with their arcs.
    order = np.lexsort((word, target, label, source))
    return replace(like, graph=Graph.of([c[order] for c in columns], final), transitions=ids[order])


def to_keep(found: WordGraph) -> StoredGraph | None:
    """Convert an HCLG to the form that a model's file stores, or give None if it is too large."""
    assert found.transitions is not None
    graph, used = found.graph, int(found.graph.word.max())
    if len(graph.label) > _MOST_ARCS or used > _MOST_ARCS:
        logger.info("The graph is too large to keep in the model: give it as --graph each time.")
        return None
    columns = graph.source, graph.target, found.transitions, graph.word, graph.score
    words = tuple(found.words.get(label, f"#{label}") for label in range(used + 1))
    return StoredGraph(columns, graph.final, words)
