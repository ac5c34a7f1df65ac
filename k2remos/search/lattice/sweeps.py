"""Viterbi and forward-backward passes over an acyclic graph whose arcs are in topological order."""

import math

import numpy as np

from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array


@kernel
def best_scores(source: Array, target: Array, score: Array, best: Array) -> None:
    """The Viterbi pass, in place: best[target] = max(best[target], best[source] + score)."""
    for arc in range(len(source)):
        best[target[arc]] = max(best[target[arc]], best[source[arc]] + score[arc])


def posteriors(source: Array, target: Array, score: Array, behind: Array, ahead: Array) -> Array:
    """Each arc's posterior probability, by forward-backward.

    Args:
        behind, ahead: per node, the score of starting and of ending there, or -inf. They are
            overwritten with the forward and the backward scores.
    """
    score, ends = np.ascontiguousarray(score, np.float64), np.flatnonzero(np.isfinite(ahead))
    _summed_scores(source, target, score, behind)
    total = np.logaddexp.reduce(behind[ends] + ahead[ends])
    _summed_scores(target[::-1].copy(), source[::-1].copy(), score[::-1].copy(), ahead)
    return np.exp(behind[source] + score + ahead[target] - total)


@kernel
def _summed_scores(source: Array, target: Array, score: Array, total: Array) -> None:
    """The forward pass: total[target] = logaddexp(total[target], total[source] + score)."""
    for arc in range(len(source)):
        old, new = total[target[arc]], total[source[arc]] + score[arc]
        if old == -np.inf:
            total[target[arc]] = new
        elif new > -np.inf:
            total[target[arc]] = max(old, new) + math.log1p(math.exp(-abs(old - new)))
