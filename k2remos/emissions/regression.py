"""Conditional densities on cepstra, whose scores are averaged with those on static features.

Each pdf predicts the cepstra from the interference estimate by a linear regression, and has a
mixture over the residual. The two feature streams use the same past in different ways, and together
make far fewer errors than either.

Source: ours, after the conditional-density paper, (9) and (11), with full regression matrices.
"""

from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.conditional import ConditionalScorer
from k2remos.emissions.gmm import add_component
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, Lanes, across_lanes, aligned, fill, load, store
from k2remos.kernels.products import BATCH, batch_rows, products
from k2remos.models.densities import RegressionMixtures
from k2remos.runtime.arrays import Array, Frames, floats


class _Model(NamedTuple):
    """Regressions and mixtures with a pdf in each SIMD lane: each array is (groups, ..., lanes).

    Attributes:
        peak: each component's log density at its mean, with its weight.
    """

    regression: Array
    peak: Array
    mean: Array
    precision: Array


class RegressionScorer:
    def __init__(self, density: RegressionMixtures) -> None:
        speech = density.speech
        peak = np.log(speech.weight) - np.log(2 * np.pi * speech.variance).sum(axis=2) / 2
        self._model = _Model(
            *map(across_lanes, (density.regression, peak, speech.mean, 1 / speech.variance))
        )
        self._weight = density.cepstral_weight
        self._static, self._pdfs = ConditionalScorer(density.static), len(peak)

    def cepstral(self, features: Frames, condition: Frames) -> Frames:
        """The log-likelihoods of the cepstral stream alone, (frames, pdfs)."""
        scores = np.empty((len(features), len(self._model.peak) * WIDTH), np.float32)
        residual = aligned((features.shape[1], BATCH, WIDTH))
        _score(self._model, floats(features), floats(condition), residual, scores)
        return scores[:, : self._pdfs]

    def __call__(self, features: Frames, condition: Frames, *static: Frames) -> Frames:
        """The weighted mean of both streams' log-likelihoods, (frames, pdfs).

        Args:
            static: the second stream's features and interference estimate.
        """
        scores = self._weight * self.cepstral(features, condition)
        if self._weight < 1:
            scores += (1 - self._weight) * self._static(*static)
        return scores


@kernel
def _score(
    model: _Model, features: Frames, condition: Frames, residuals: Array, scores: Frames
) -> None:
    """The cepstral stream's log-likelihoods, for features x and the regression's input u.

    scores = log sum over components of w N(x - regression @ u; mean, variance)
    """
    for group in range(len(model.peak)):
        for first in range(0, len(features), BATCH):
            observed, past = batch_rows(features, first), batch_rows(condition, first)
            for dimension in range(len(residuals)):
                predicted = products(model.regression[group, dimension], past)
                for offset in range(BATCH):
                    store(
                        residuals,
                        dimension,
                        offset,
                        0,
                        observed[offset][dimension] - predicted[offset],
                    )
            for component in range(model.peak.shape[1]):
                mean, precision = model.mean[group, component], model.precision[group, component]
                peak = load(model.peak, group, component, 0)
                distances = _distances(residuals, mean, precision)
                for offset in range(min(BATCH, len(features) - first)):
                    value = peak - 0.5 * distances[offset]
                    add_component(scores[first + offset], group, component, value)


@step
def _distances(residuals: Array, mean: Array, precision: Array) -> Any:
    """The squared Mahalanobis distances of `BATCH` frames' residuals from one component."""
    a = b = c = d = fill(0)
    for dimension in range(len(residuals)):
        centre, weight = load(mean, dimension, 0), load(precision, dimension, 0)
        a += _square(load(residuals, dimension, 0, 0) - centre) * weight
        b += _square(load(residuals, dimension, 1, 0) - centre) * weight
        c += _square(load(residuals, dimension, 2, 0) - centre) * weight
        d += _square(load(residuals, dimension, 3, 0) - centre) * weight
    return a, b, c, d


@step
def _square(value: Lanes) -> Lanes:
    return value * value
