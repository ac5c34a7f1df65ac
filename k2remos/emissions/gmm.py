"""Gaussian mixtures, scored as a matrix product.

The log of a weighted Gaussian is linear in the *terms* of a frame: 1, x and x². The same terms,
summed with posteriors, are the statistics that training needs.
"""

import numpy as np

from k2remos.arrays import Array, Frames, floats
from k2remos.jit import kernel, step
from k2remos.lanemath import logaddexp
from k2remos.lanes import WIDTH, Lanes, across_lanes, fill, load, store
from k2remos.models.densities import Mixtures


def terms(features: Frames) -> Frames:
    return np.concatenate([np.ones_like(features[:, :1]), features, features * features], axis=1)


def coefficients(mixtures: Mixtures) -> Array:
    """What each of the `terms` is multiplied by, (pdfs, components, terms)."""
    mean, variance = mixtures.mean, mixtures.variance
    spread = (np.log(2 * np.pi * variance) + mean**2 / variance).sum(axis=2)
    constant = np.log(mixtures.weight) - spread / 2
    return np.concatenate([constant[..., None], mean / variance, -0.5 / variance], axis=2)


class LinearScorer:
    """log of the sum over components of exp(coefficients · terms), for all pdfs."""

    def __init__(self, coefficients: Array) -> None:
        self._pdfs, _, self._terms = coefficients.shape
        self._coefficients = across_lanes(coefficients)

    def __call__(self, terms: Frames) -> Frames:
        if terms.shape[1] != self._terms:
            raise ValueError(f"{terms.shape[1]} terms for {self._terms} coefficients")
        scores = np.empty((len(terms), len(self._coefficients) * WIDTH), np.float32)
        _score(self._coefficients, floats(terms), scores)
        return scores[:, : self._pdfs]


class GmmScorer:
    def __init__(self, mixtures: Mixtures) -> None:
        self._linear = LinearScorer(coefficients(mixtures))

    def __call__(self, features: Frames) -> Frames:
        """Log-likelihoods, (frames, pdfs)."""
        return self._linear(terms(features))


@kernel
def _score(coefficients: Array, terms: Frames, scores: Frames) -> None:
    """Pdfs lie across the lanes. Four frames go together, so that four sums are in flight."""
    last = len(terms) - 1
    for group in range(len(coefficients)):
        for first in range(0, len(terms), 4):
            frames = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
            for component in range(coefficients.shape[1]):
                sums = _products(coefficients[group, component], terms, frames)
                for offset in range(min(4, len(terms) - first)):
                    value = sums[offset]
                    if component:
                        value = logaddexp(value, load(scores, first + offset, group * WIDTH))
                    store(scores, first + offset, group * WIDTH, value)


@step
def _products(coefficients: Array, terms: Frames, frames: tuple[int, ...]) -> tuple[Lanes, ...]:
    one, two, three, four = terms[frames[0]], terms[frames[1]], terms[frames[2]], terms[frames[3]]
    a = b = c = d = fill(0)
    for term in range(len(coefficients)):
        factor = load(coefficients, term, 0)
        a += factor * one[term]
        b += factor * two[term]
        c += factor * three[term]
        d += factor * four[term]
    return a, b, c, d
