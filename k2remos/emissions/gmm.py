"""Gaussian mixtures, scored as a matrix product.

The log of a weighted Gaussian is linear in the *terms* of a frame: 1, x and x². The same terms,
summed with posteriors, are the statistics that training needs.
"""

import numpy as np

from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanemath import quick_logaddexp
from k2remos.kernels.lanes import WIDTH, Lanes, across_lanes, load, store
from k2remos.kernels.products import BATCH, Projection, batch_rows, products
from k2remos.models.densities import Mixtures, TransformedMixtures
from k2remos.runtime.arrays import Array, Frames, floats


def terms(features: Frames) -> Frames:
    """The terms 1, x and x² of each frame x, side by side: (frames, 1 + 2 * dimensions)."""
    return np.concatenate([np.ones_like(features[:, :1]), features, features * features], axis=1)


def coefficients(mixtures: Mixtures) -> Array:
    """The coefficients of the `terms` in each component's log, (pdfs, components, terms)."""
    mean, variance = mixtures.mean, mixtures.variance
    spread = (np.log(2 * np.pi * variance) + mean**2 / variance).sum(axis=2)
    constant = np.log(mixtures.weight) - spread / 2
    return np.concatenate([constant[..., None], mean / variance, -0.5 / variance], axis=2)


class LinearScorer:
    """Scores each pdf as the log of the sum over its components of exp(coefficients · terms)."""

    def __init__(self, coefficients: Array) -> None:
        self._pdfs, _, self._terms = coefficients.shape
        self._coefficients = across_lanes(coefficients)

    def __call__(self, terms: Frames) -> Frames:
        if terms.shape[1] != self._terms:
            raise ValueError(
                f"the frames have {terms.shape[1]} terms, but {self._terms} are needed"
            )
        scores = np.empty((len(terms), len(self._coefficients) * WIDTH), np.float32)
        _score(self._coefficients, floats(terms), scores)
        return scores[:, : self._pdfs]


class GmmScorer:
    def __init__(self, mixtures: Mixtures) -> None:
        self._linear = LinearScorer(coefficients(mixtures))

    def __call__(self, features: Frames) -> Frames:
        """Log-likelihoods, (frames, pdfs)."""
        return self._linear(terms(features))


class TransformedScorer:
    """Scores mixtures after CMLLR (Kaldi's fMLLR), with one transform per regression class."""

    def __init__(self, density: TransformedMixtures) -> None:
        self._pdfs, self._classes = len(density.classes), []
        linear = coefficients(density.speech)
        linear[..., 0] += density.log_determinants[density.classes.astype(int), None]
        for number, transform in enumerate(floats(density.transforms)):
            if len(pdfs := np.flatnonzero(density.classes == number)):
                project, offset = Projection(transform[:, :-1]), transform[:, -1]
                self._classes.append((pdfs, project, offset, LinearScorer(linear[pdfs])))

    def __call__(self, features: Frames) -> Frames:
        """The log-likelihoods log p(A x + b) + log |det A|, (frames, pdfs)."""
        scores = np.empty((len(features), self._pdfs), np.float32)
        for pdfs, project, offset, score in self._classes:
            scores[:, pdfs] = score(terms(project(features) + offset))
        return scores


@kernel
def _score(coefficients: Array, terms: Frames, scores: Frames) -> None:
    """scores[frame, pdf] = logsumexp over components of coefficients · terms[frame].

    `coefficients` has one pdf in each SIMD lane: (groups, components, terms, lanes).
    """
    for group in range(len(coefficients)):
        for first in range(0, len(terms), BATCH):
            for component in range(coefficients.shape[1]):
                sums = products(coefficients[group, component], batch_rows(terms, first))
                for offset in range(min(BATCH, len(terms) - first)):
                    add_component(scores[first + offset], group, component, sums[offset])


@step
def add_component(scores: Array, group: int, component: int, value: Lanes) -> None:
    """Add a component's log-likelihoods to a group of pdfs' `scores`, in the log domain.

    Component 0 overwrites the scores, which starts the sum.
    """
    if component:
        value = quick_logaddexp(value, load(scores, group * WIDTH))
    store(scores, group * WIDTH, value)
