"""The kernels behind lattices. Each arc that they take follows all that lead to it."""

import math

import numpy as np

from k2remos.arrays import Array
from k2remos.jit import kernel


@kernel
def best_scores(source: Array, target: Array, score: Array, best: Array) -> None:
    """Raise each node's entry in `best` to the score of the best path to it."""
    for arc in range(len(source)):
        best[target[arc]] = max(best[target[arc]], best[source[arc]] + score[arc])


@kernel
def summed_scores(source: Array, target: Array, score: Array, total: Array) -> None:
    """Add all paths to each node's entry in `total`, in the log domain."""
    for arc in range(len(source)):
        old, new = total[target[arc]], total[source[arc]] + score[arc]
        if new > -np.inf:
            total[target[arc]] = max(old, new) + math.log1p(math.exp(-abs(old - new)))


@kernel
def number_nodes(frame: Array, state: Array, latest: Array, node: Array, nodes: Array) -> int:
    """Give each distinct (frame, state) a number, and return how many there are.

    Args:
        frame: never more than one below the highest before it.
        latest: zeros, (graph states, 2).
        node: gets the numbers.
        nodes: gets the frame and the state of each number, (len(frame), 2).
    """
    count = 0
    for at in range(len(frame)):
        known = latest[state[at], frame[at] & 1] - 1
        if known < 0 or nodes[known, 0] != frame[at]:
            known, count = count, count + 1
            nodes[known, 0], nodes[known, 1] = frame[at], state[at]
            latest[state[at], frame[at] & 1] = count
        node[at] = known
    return count
