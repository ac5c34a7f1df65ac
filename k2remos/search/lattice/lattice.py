"""`Lattice`: the paths that scored close to the best, with their N-best lists and posteriors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from k2remos.errors import InputError, require
from k2remos.graphs import k2_fsa
from k2remos.graphs.graph import Graph
from k2remos.io.graph_files.symbols import Symbols
from k2remos.io.nbest import Alternative
from k2remos.runtime.arrays import Array, floats, ints
from k2remos.search.lattice.nbest import Paths, best_sequences
from k2remos.search.lattice.sweeps import best_scores, posteriors


@dataclass(frozen=True, eq=False)
class Lattice:
    """An acyclic graph of paths through one utterance.

    Node 0 is the start. Arcs lead to higher nodes, and are sorted by their source.

    Attributes:
        label: pdf + 1, or an imported model's transition-id; 0 on an arc that takes no frame.
        word: each arc's word label, or 0.
        graph_score: each arc's score from transitions, language model and word penalty.
        acoustic_score: each arc's log-likelihood, before `acoustic_scale`.
        final: per node, the graph score of ending there, or -inf.
        words: the symbol table.
        beam: how far below the best the search kept every path, after acoustic scaling.
    """

    source: Array
    target: Array
    label: Array
    word: Array
    graph_score: Array
    acoustic_score: Array
    final: Array
    words: Symbols
    acoustic_scale: float = 1.0
    beam: float = np.inf

    @staticmethod
    def of(columns: list[Array], final: Array, words: Symbols) -> "Lattice":
        """Make a lattice from another tool's arcs, which are checked and sorted.

        Args:
            columns: source, target, label, word, graph score and acoustic score. Node 0 is the
                start.
        """
        source, target, _, _, graph_score, acoustic_score = columns
        require(not np.isnan(graph_score + acoustic_score).any(), "a score is NaN")
        bare = [source, target, np.zeros_like(source), np.arange(len(source))]
        graph = Graph.of([*bare, graph_score + acoustic_score], final)
        try:  # The graph only serves to sort the arcs, so its word labels hold their indices.
            order = graph.word[graph.sorted_epsilons]
        except InputError:
            raise InputError("has a cycle, so it is not a lattice") from None
        return Lattice.in_order([column[order] for column in columns], graph.final, words)

    @staticmethod
    def in_order(
        columns: list[Array], final: Array, words: Symbols, acoustic_scale: float = 1.0
    ) -> "Lattice":
        """Make a lattice from the six columns of arcs that are in topological order already.

        Arcs on no complete path are dropped, and the nodes are renumbered.
        """
        source, target = ints(columns[0]), ints(columns[1])
        free, start = np.zeros(len(source)), np.where(np.arange(len(final)), -np.inf, 0)
        useful = np.isfinite(best(source, target, free, start))
        useful &= np.isfinite(best(target[::-1], source[::-1], free, final))
        kept = np.flatnonzero(useful[source] & useful[target])
        last_entered = np.zeros(len(final), int)
        np.maximum.at(last_entered, target[kept], kept + 1)
        useful[0] = True
        nodes = np.flatnonzero(useful)[np.argsort(last_entered[useful])]
        renamed = np.zeros(len(final), np.int32)
        renamed[nodes] = np.arange(len(nodes))
        kept = kept[np.argsort(renamed[source[kept]], kind="stable")]
        ends = renamed[source[kept]], renamed[target[kept]]
        label, word, graph_score, acoustic_score = (column[kept] for column in columns[2:])
        scores = floats(graph_score), floats(acoustic_score), floats(final[nodes])
        return Lattice(*ends, ints(label), ints(word), *scores, words, acoustic_scale)

    @property
    def score(self) -> Array:
        return self.graph_score + self.acoustic_scale * self.acoustic_score.astype(np.float64)

    def ahead(self) -> Array:
        """The score of the best path from each node to the end."""
        return best(self.target[::-1], self.source[::-1], self.score[::-1], self.final)

    def nbest(self, n: int) -> list[Alternative]:
        """The `n` best distinct word sequences, best first."""
        require(n > 0, f"an N-best list needs at least one entry, not {n}")
        score, ahead = self.score, self.ahead()
        first = np.searchsorted(self.source, np.arange(len(self.final) + 1))
        found = best_sequences(Paths(first, self.target, self.word, score, self.final, ahead), n)
        return [
            Alternative(tuple(map(self.words.__getitem__, said)), total) for said, total in found
        ]

    def posteriors(self, scale: float) -> Array:
        """Each arc's posterior probability, with all scores multiplied by `scale`."""
        behind = np.where(np.arange(len(self.final)), -np.inf, 0)
        ahead = scale * self.final.astype(np.float64)
        return posteriors(self.source, self.target, scale * self.score, behind, ahead)

    def frames(self) -> Array:
        """How many frames lie before each node."""
        start = np.where(np.arange(len(self.final)), -np.inf, 0)
        return best(self.source, self.target, self.label > 0, start).astype(np.int64)

    def to_k2(self) -> Any:
        """A `k2.Fsa` with words as `aux_labels`, whose scores are `am_scores + lm_scores`."""
        return k2_fsa.as_fsa(self.k2_arrays())

    def k2_arrays(self) -> dict[str, Array]:
        """The arrays of `to_k2`, with the keys of `Fsa.as_dict`. They need neither k2 nor torch."""
        ending = self.final[np.isfinite(self.final)]
        columns = self.source, self.target, self.label, self.word, self.score
        table, words, order = k2_fsa.k2_arcs(columns, self.final)
        acoustic = np.append(self.acoustic_scale * self.acoustic_score, np.zeros(len(ending)))
        return {
            "arcs": table,
            "aux_labels": words,
            "am_scores": floats(acoustic[order]),
            "lm_scores": floats(np.append(self.graph_score, ending)[order]),
        }


def best(source: Array, target: Array, score: Array, start: Array) -> Array:
    """The score of the best path to each node, over arcs in topological order.

    Args:
        start: per node, the score that a path may start with there, or -inf.
    """
    scores = start.astype(np.float64)
    best_scores(ints(source), ints(target), np.ascontiguousarray(score, np.float64), scores)
    return scores
