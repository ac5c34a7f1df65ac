"""Alignment graphs: each accepts one known transcript."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from k2remos.errors import require
from k2remos.graphs.build import decoding_graph, word_sequence
from k2remos.graphs.graph import Arcs, Graph
from k2remos.graphs.hclg import with_transition_ids
from k2remos.graphs.ngram import label_of
from k2remos.graphs.rewrite import reachable
from k2remos.graphs.word_graph import Origin, WordGraph
from k2remos.io.words import folded
from k2remos.kernels.jit import kernel, step
from k2remos.models.hmm import UNKNOWN, Hmm
from k2remos.runtime.arrays import Array, ints

GARBAGE = 2**30  # The word label of each frame that the garbage model takes.
# The garbage model's cost per frame, in nats of graph score. Being free to choose any pdf gains it
# about half of this over the right pdfs.
_GARBAGE_PENALTY = 0.7
_LOOKAHEAD_BITS = 256


class Transcripts(Protocol):
    """Builds the alignment graph of a transcript."""

    def knows(self, word: str) -> bool: ...

    def __call__(self, words: Sequence[str]) -> WordGraph:
        """Build the graph that accepts just these words. An unknown word counts as spoken noise."""


@dataclass(frozen=True)
class LexiconTranscripts:
    """Builds alignment graphs from a model's own lexicon.

    Attributes:
        word_penalty: the cost of each unit after the first in a word that is spelt as any units.
    """

    hmm: Hmm
    word_penalty: float

    def knows(self, word: str) -> bool:
        return label_of(self.hmm, word) > 0

    def __call__(self, words: Sequence[str]) -> WordGraph:
        hmm = self.hmm
        unknown = label_of(hmm, UNKNOWN) or len(hmm.words)
        sentence = word_sequence([label_of(hmm, word) or unknown for word in words])
        graph = decoding_graph(hmm, sentence, unit_penalty=self.word_penalty)
        return WordGraph(graph, dict(enumerate(hmm.words)), Origin(hmm.pdfs))


class _Lookahead(NamedTuple):
    """An HCLG, with the words that can come next in each state.

    Attributes:
        word: each arc's word label.
        ahead: for each state, a Bloom filter of those words. Word 0 stands for the end.
    """

    arcs: Arcs
    word: Array
    ahead: Array


@dataclass(frozen=True, eq=False)
class HclgTranscripts:
    """Builds alignment graphs by cutting an HCLG down to the paths with a transcript's words."""

    whole: WordGraph

    def knows(self, word: str) -> bool:
        return word in self._labels or folded(word) in self._labels

    def __call__(self, words: Sequence[str]) -> WordGraph:
        labels = list(map(self._label, words))
        for word, label in zip(words, labels, strict=True):
            require(label, f"the graph lacks the word {word!r}, and has no <unk>")
        columns, arcs, final = self._paths(labels, garbage=np.zeros(0, np.int32))
        assert self.whole.transitions is not None
        return with_transition_ids(columns, self.whole.transitions[arcs], final, self.whole)

    def with_garbage(self, words: Sequence[str], pdfs: int) -> Graph:
        """Build a training graph, in which a garbage model takes the words that the HCLG lacks.

        Training can do without those frames. The garbage model is a loop over all pdfs. It also
        takes what is left of the previous word after that word's label. The transcript then goes on
        from the HCLG's start, like a new sentence.
        """
        columns, _, final = self._paths(list(map(self._label, words)), np.arange(1, pdfs + 1))
        return Graph.of(columns, final)

    def _label(self, word: str) -> int:
        """A word's label, whatever its letter case. A missing word gets `<unk>`'s, or else 0."""
        known = self._labels
        return known.get(word) or known.get(folded(word)) or known.get("<unk>", 0)

    def _paths(self, labels: list[int], garbage: Array) -> tuple[list[Array], Array, Array]:
        """Cut out the paths with the words `labels`, where label 0 stands for the garbage model.

        A state of the result is a state of the HCLG, after some number of the words.

        Args:
            garbage: the input labels that the garbage model loops over.

        Returns:
            The arcs' columns, each arc's index in the HCLG, and the final scores.
        """
        graph, entries, parts = self.whole.graph, np.zeros(1, np.int32), []
        stride = graph.states + 1  # The garbage model's state follows the graph's own.
        visits, stack = np.zeros((2, graph.states), np.int32)
        found = np.empty(len(graph.label), np.int32)
        for done, word in enumerate([*labels, 0]):
            if word or done == len(labels):
                count = _toward(self._lookahead, entries, word, done + 1, visits, stack, found)
                arcs = found[:count].copy()
                columns = [column[arcs] for column in graph.columns]
                entries = ints(np.unique(columns[1][columns[3] > 0]))
                columns[1] = columns[1] + stride * (columns[3] > 0)
            else:
                columns, entries = _garbage_arcs(entries, garbage, stride), np.zeros(1, np.int32)
                arcs = np.zeros(len(columns[0]), np.int32)
            ends = (done * stride + column.astype(np.int64) for column in columns[:2])
            parts.append([*ends, *columns[2:], arcs])
        source, target, *rest = map(np.concatenate, zip(*parts, strict=True))
        states, renamed = np.unique(np.concatenate([[0], source, target]), return_inverse=True)
        source, target = renamed[1:].reshape(2, -1)
        ended = states // stride == len(labels)
        final = np.where(ended, np.append(graph.final, -np.inf)[states % stride], -np.inf)
        require(np.isfinite(final).any(), "the graph doesn't allow its transcript")
        useful = reachable(target, source, np.flatnonzero(np.isfinite(final)), len(states))
        kept, number = useful[target], np.cumsum(useful) - 1
        *columns, arcs = (column[kept] for column in (number[source], number[target], *rest))
        return columns, arcs, final[useful]

    @functools.cached_property
    def _labels(self) -> dict[str, int]:
        exact = {
            self.whole.words[label]: label
            for label in np.unique(self.whole.graph.word).tolist()
            if label
        }
        return {folded(word): label for word, label in exact.items()} | exact

    @functools.cached_property
    def _lookahead(self) -> _Lookahead:
        graph = self.whole.graph
        ahead = np.zeros((graph.states, _LOOKAHEAD_BITS // 32), np.uint32)
        ahead[:, 0] = np.isfinite(graph.final)
        _spread_words(lookahead := _Lookahead(graph.arcs, graph.word, ahead))
        return lookahead


def _garbage_arcs(entries: Array, labels: Array, stride: int) -> list[Array]:
    """The garbage model's arcs: in from each entry, a self-loop for each label, and one out.

    The arc out leads to state `stride`, which is the start of the next copy of the HCLG.
    """
    loop, inward, around = stride - 1, len(entries), len(labels)
    looping = np.repeat([0, 1, 0], [inward, around, 1])
    return [
        np.append(entries, np.full(around + 1, loop)),
        np.append(np.full(inward + around, loop), stride),
        np.pad(labels, (inward, 1)),
        looping * GARBAGE,
        looping * -_GARBAGE_PENALTY,
    ]


@step
def _filter_bit(word: int) -> tuple[int, np.uint32]:
    """Where the Bloom filter keeps a word: the column in a state's row, and the bit mask."""
    return word % _LOOKAHEAD_BITS // 32, np.uint32(1 << word % 32)


@kernel
def _spread_words(graph: _Lookahead) -> None:
    """Fill the Bloom filters: propagate words back along wordless arcs until nothing changes."""
    arcs, ahead, gained = graph.arcs, graph.ahead, True
    while gained:
        gained = False
        for state in range(len(ahead) - 1, -1, -1):
            for arc in range(arcs.first[state], arcs.first[state + 1]):
                own, bit = _filter_bit(graph.word[arc])
                for column in range(ahead.shape[1]):
                    if graph.word[arc]:
                        bits = bit if column == own else np.uint32(0)
                    else:
                        bits = ahead[arcs.target[arc], column]
                    gained |= (bits & ~ahead[state, column]) != 0
                    ahead[state, column] |= bits


@kernel
def _toward(
    graph: _Lookahead,
    entries: Array,
    word: int,
    stamp: int,
    visits: Array,
    stack: Array,
    found: Array,
) -> int:
    """List in `found` the arcs that may lie on a path from `entries` up to an arc with `word`.

    This is a depth-first search along wordless arcs, which the Bloom filters prune. Word 0 stands
    for the end of the sentence.

    Args:
        stamp: marks this call's states in `visits`, so it must differ from call to call.

    Returns:
        The number of arcs in `found`.
    """
    arcs, (column, bit), count = graph.arcs, _filter_bit(word), 0
    for at in range(len(entries)):
        stack[at], visits[entries[at]] = entries[at], stamp
    waiting = len(entries)
    while waiting:
        waiting -= 1
        state = stack[waiting]
        for arc in range(arcs.first[state], arcs.first[state + 1]):
            said, target = graph.word[arc], arcs.target[arc]
            onward = said == 0 and (graph.ahead[target, column] & bit) != 0
            if onward or (said and said == word):
                found[count] = arc
                count += 1
            if onward and visits[target] != stamp:
                stack[waiting], visits[target] = target, stamp
                waiting += 1
    return count
