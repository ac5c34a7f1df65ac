"""Conditional densities on cepstra, averaged with those on static features.

The two streams see the same past in different ways, and together make far fewer errors than either.
"""

from typing import NamedTuple

import numpy as np

from k2remos.arrays import Array, Frames, floats
from k2remos.emissions.conditional import ConditionalScorer
from k2remos.jit import kernel, step
from k2remos.lanemath import logaddexp
from k2remos.lanes import WIDTH, across_lanes, fill, load, store
from k2remos.models.densities import RegressionMixtures

CEPSTRAL_WEIGHT = 0.6


class _Model(NamedTuple):
    """Pdfs lie across the lanes: each array is (groups, ..., lanes)."""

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
        self._static, self._pdfs = ConditionalScorer(density.static), len(peak)

    def cepstral(self, features: Frames, condition: Frames) -> Frames:
        scores = np.empty((len(features), len(self._model.peak) * WIDTH), np.float32)
        residual = np.empty((features.shape[1], WIDTH), np.float32)
        _score(self._model, floats(features), floats(condition), residual, scores)
        return scores[:, : self._pdfs]

    def __call__(self, features: Frames, condition: Frames, *static: Frames) -> Frames:
        """Log-likelihoods, (frames, pdfs)."""
        cepstral = self.cepstral(features, condition)
        return CEPSTRAL_WEIGHT * cepstral + (1 - CEPSTRAL_WEIGHT) * self._static(*static)


@kernel
def _score(
    model: _Model, features: Frames, condition: Frames, residual: Array, scores: Frames
) -> None:
    for group in range(len(model.peak)):
        for frame in range(len(features)):
            _subtract(model.regression[group], features[frame], condition[frame], residual)
            mixture = fill(0)
            for component in range(model.peak.shape[1]):
                mean, precision = model.mean[group, component], model.precision[group, component]
                distance = fill(0)
                for dimension in range(len(residual)):
                    off = load(residual, dimension, 0) - load(mean, dimension, 0)
                    distance += off * off * load(precision, dimension, 0)
                value = load(model.peak, group, component, 0) - 0.5 * distance
                mixture = logaddexp(mixture, value) if component else value
            store(scores, frame, group * WIDTH, mixture)


@step
def _subtract(regression: Array, features: Array, condition: Array, residual: Array) -> None:
    for dimension in range(len(features)):
        left = fill(features[dimension])
        for index in range(len(condition)):
            left -= load(regression, dimension, index, 0) * condition[index]
        store(residual, dimension, 0, left)
