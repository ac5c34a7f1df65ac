"""Uncertainty decoding: the variance of each frame's feature estimate is added to each Gaussian's.

Source: the REMOS thesis, section 3.1.2.
"""

from typing import NamedTuple

import numpy as np

from k2remos.emissions.gmm import add_component
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanemath import LOG_2PI, log
from k2remos.kernels.lanes import WIDTH, Lanes, across_lanes, fill, load
from k2remos.models.densities import Mixtures
from k2remos.runtime.arrays import Array, Frames, floats

_BLOCK = 4  # Dimensions that share one division and one logarithm. More could overflow.


class _Model(NamedTuple):
    """Mixtures with a pdf in each SIMD lane: each array is (groups, components, ..., lanes)."""

    log_weight: Array
    mean: Array
    variance: Array


class UncertainScorer:
    def __init__(self, density: Mixtures) -> None:
        self._pdfs, _, self._dimensions = density.mean.shape
        log_weight = np.log(density.weight) - self._dimensions * LOG_2PI / 2
        self._model = _Model(*map(across_lanes, (log_weight, density.mean, density.variance)))

    def __call__(self, features: Frames, uncertainty: Frames) -> Frames:
        """The log-likelihoods, (frames, pdfs), of features whose variances are `uncertainty`."""
        if not features.shape == uncertainty.shape == (len(features), self._dimensions):
            raise ValueError(
                f"wrong shapes: features {features.shape}, uncertainty {uncertainty.shape}"
            )
        scores = np.empty((len(features), len(self._model.mean) * WIDTH), np.float32)
        _score(self._model, floats(features), floats(uncertainty), scores)
        return scores[:, : self._pdfs]


@kernel
def _score(model: _Model, features: Frames, uncertainty: Frames, scores: Frames) -> None:
    """scores = log sum over components of w N(features; mean, variance + uncertainty)."""
    for group in range(len(model.mean)):
        for component in range(model.mean.shape[1]):
            mean, variance = model.mean[group, component], model.variance[group, component]
            log_weight = load(model.log_weight, group, component, 0)
            for frame in range(len(features)):
                distance = _distance(mean, variance, features[frame], uncertainty[frame])
                add_component(scores[frame], group, component, log_weight - 0.5 * distance)


@step
def _distance(mean: Array, variance: Array, features: Array, uncertainty: Array) -> Lanes:
    """The squared Mahalanobis distance plus the log determinant, for variance + uncertainty."""
    distance = fill(0)
    for first in range(0, len(features), _BLOCK):
        summed, volume = fill(0), fill(1)  # The block's distance is summed / volume.
        for at in range(first, min(first + _BLOCK, len(features))):
            spread = load(variance, at, 0) + uncertainty[at]
            residual = load(mean, at, 0) - features[at]
            summed = summed * spread + residual * residual * volume
            volume *= spread
        distance += summed / volume + log(volume)
    return distance
