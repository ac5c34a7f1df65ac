"""A lattice's best distinct word sequences, by A* search over word prefixes.

The heuristic is exact: it is each node's best score to the end. A prefix is None if it is empty,
and else a pair of a shorter prefix and a word. Its *front* is the nodes that it leads to, with
their scores.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array

_ROUNDING = 1e-6  # Nats. Paths this close are tied.


class Paths(NamedTuple):
    """A lattice's arrays, as the N-best search reads them.

    Attributes:
        first: the index of each node's first arc, and last the number of arcs.
        ahead: each node's best score to the end.
    """

    first: Array
    target: Array
    word: Array
    score: Array
    final: Array
    ahead: Array


class _Scratch(NamedTuple):
    reached: Array  # The best score into each node. It is all -inf between calls.
    arcs: Array
    scores: Array


def best_sequences(paths: Paths, n: int) -> Iterator[tuple[list[int], float]]:
    """Yield the `n` best word sequences and their scores, best first.

    Each prefix in the queue leads to a sequence with exactly its score, so the queue only needs to
    keep the `n` best.
    """
    marked, order = np.count_nonzero(paths.word), itertools.count()
    work = _Scratch(np.full(len(paths.final), -np.inf), np.empty(marked, int), np.empty(marked))
    start = np.zeros(1, paths.target.dtype), np.zeros(1)
    # Ties go to the longer prefix, or a lattice without scores would be searched breadth first.
    queue: list[Any] = [(-paths.ahead[0], 0, 0, None, start)] if paths.ahead[0] > -np.inf else []
    while queue and n:
        cost, depth, _, prefix, front = heapq.heappop(queue)
        if front is None:
            yield _spelt_out(prefix), -float(cost)
            n -= 1
            continue
        for total, *option in _continuations(paths, work, prefix, front):
            if total > -np.inf:
                tied = -total < cost + _ROUNDING
                heapq.heappush(queue, (cost if tied else -total, depth - 1, next(order), *option))
        if len(queue) > 2 * n:
            queue = heapq.nsmallest(n, queue)


def _continuations(paths: Paths, work: _Scratch, prefix: Any, front: Any) -> Iterator[tuple]:
    """Yield (best total score, prefix, front) for ending here, and for each possible next word.

    The front of an ended sentence is None.
    """
    count, ending = _to_the_next_words(paths, work, *front)
    yield ending, prefix, None
    arcs, scores = work.arcs[:count], work.scores[:count]
    words, nodes = paths.word[arcs], paths.target[arcs]
    totals = scores + paths.ahead[nodes]
    for word in sorted(set(words.tolist())):
        own = words == word
        yield totals[own].max(), (prefix, word), (nodes[own], scores[own])


def _spelt_out(prefix: Any) -> list[int]:
    words = []
    while prefix is not None:
        prefix, word = prefix
        words.append(word)
    return words[::-1]


@kernel
def _to_the_next_words(
    paths: Paths, work: _Scratch, nodes: Array, scores: Array
) -> tuple[int, float]:
    """Follow wordless arcs from `nodes`, and list in `work` the arcs with a word that come next.

    This is a Viterbi pass in the nodes' order. Each listed arc gets the best score up to its
    target.

    Returns:
        The number of those arcs, and the best score of ending without another word.
    """
    node, last, count, ending = len(paths.final), 0, 0, -np.inf
    for at in range(len(nodes)):
        work.reached[nodes[at]] = max(work.reached[nodes[at]], scores[at])
        node, last = min(node, nodes[at]), max(last, nodes[at])
    while node <= last:
        here, work.reached[node] = work.reached[node], -np.inf
        if here > -np.inf:
            ending = max(ending, here + paths.final[node])
            for arc in range(paths.first[node], paths.first[node + 1]):
                target, total = paths.target[arc], here + paths.score[arc]
                if paths.word[arc]:
                    work.arcs[count], work.scores[count] = arc, total
                    count += 1
                else:
                    work.reached[target], last = max(work.reached[target], total), max(last, target)
        node += 1
    return count, ending
