"""Stochastic feature extraction (SFE), and nonlinear spectral subtraction (NSS) as its baseline.

SFE subtracts each frame of a noise buffer in turn, which gives the features a mean and a variance.
That variance is added to each Gaussian's.

Source: the NP-MAP paper, where (6) defines that mean and variance.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.gmm import GmmScorer, add_component
from k2remos.emissions.method import FirstPass, Method, MethodOptions, Tuning
from k2remos.emissions.noise.across_pdfs import empty_product, log_of, times
from k2remos.emissions.noise.sources import FromModel, NoiseSource, at_observed_gain, leading
from k2remos.errors import InputError
from k2remos.features.observation import Observation
from k2remos.features.subtraction import (
    NoiseBuffer,
    Stochastic,
    stochastic_features,
    subtracted_features,
)
from k2remos.kernels.jit import kernel
from k2remos.kernels.lanemath import LOG_2PI
from k2remos.kernels.lanes import WIDTH, across_lanes, fill, load
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.models.noise import NoiseModel
from k2remos.runtime.arrays import Array, Frames, floats
from k2remos.runtime.seeds import generator

BUFFER_FRAMES = 128  # The most noise frames in the buffer.


class Sfe(Method):
    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        super().__init__(model, options)
        self._score = StochasticScorer(plain_mixtures(model, "SFE"))
        self.tuning = Tuning(word_penalty=40, beam=300)

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        power, noise = buffered(observation, self.options.noise)
        mean, variance = stochastic_features(power, noise, self.model.features)
        return (
            DecodableMatrix(floats(self._score(Stochastic(mean[span], variance[span]))))
            for span in spans
        )


class Nss(Method):
    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        super().__init__(model, options)
        self._score = GmmScorer(plain_mixtures(model, "NSS"))
        self.tuning = Tuning(word_penalty=30, beam=300)

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        power, noise = buffered(observation, self.options.noise)
        features = subtracted_features(power, noise, self.model.features)
        return (DecodableMatrix(floats(self._score(features[span]))) for span in spans)


def plain_mixtures(model: AcousticModel, user: str) -> Mixtures:
    """The model's densities, which must be plain mixtures. `user` names the method in the error."""
    if not isinstance(model.density, Mixtures):
        raise InputError(f"{user} needs a model that was trained without --condition")
    return model.density


def buffered(observation: Observation, source: NoiseSource | None) -> tuple[Frames, NoiseBuffer]:
    """The mel power relative to the level of the speech alone, and the noise buffer to subtract."""
    noise = (source or leading)(observation)
    power, steady = noise.observation.power, np.ones_like(noise.pauses[:1])
    if isinstance(source, FromModel):
        return power, NoiseBuffer(_draws(at_observed_gain(noise)), steady)
    if len(noise.mean) > 1:  # The user's estimates, frame by frame.
        variance = noise.variance.mean(axis=0)[None, None]
        spread = Mixtures(np.ones((1, 1)), np.zeros_like(variance), np.clip(variance, 1e-6, 25))
        model = NoiseModel(observation.config, spread, np.ones((1, 1)), np.ones(1))
        return power, NoiseBuffer(_draws(model), floats(np.exp(noise.mean)))
    chosen = np.linspace(0, len(noise.pauses) - 1, min(len(noise.pauses), BUFFER_FRAMES))
    return power, NoiseBuffer(noise.pauses[chosen.round().astype(int)], steady)


def _draws(model: NoiseModel) -> Frames:
    """Sample a buffer of mel power from a noise model, (`BUFFER_FRAMES`, channels).

    Each component gets its share of the frames, and the random numbers are the same for every
    utterance.
    """
    density, shape = model.density, (BUFFER_FRAMES, model.mel.channels)
    ends = (model.prior[:, None] * density.weight).cumsum()
    chosen = np.searchsorted(ends / ends[-1], (np.arange(BUFFER_FRAMES) + 0.5) / BUFFER_FRAMES)
    mean, variance = (v.reshape(len(ends), -1)[chosen] for v in (density.mean, density.variance))
    frames = mean + np.sqrt(variance) * generator(0, "noise buffer").standard_normal(shape)
    return floats(np.exp(np.clip(frames, -30, 30)))


class _Gaussians(NamedTuple):
    log_weight: Array  # (groups, components, lanes)
    mean: Array  # (groups, components, dimensions, lanes)
    variance: Array


class StochasticScorer:
    """Scores the features' mean, with their variance added to that of every Gaussian."""

    def __init__(self, mixtures: Mixtures) -> None:
        self._pdfs, _, self._dimensions = mixtures.mean.shape
        log_weight = np.log(mixtures.weight) - self._dimensions * LOG_2PI / 2
        self._model = _Gaussians(*map(across_lanes, (log_weight, mixtures.mean, mixtures.variance)))

    def __call__(self, features: Stochastic) -> Frames:
        """Log-likelihoods, (frames, pdfs)."""
        shape = len(features.mean), self._dimensions
        if any(values.shape != shape for values in features):
            raise ValueError(f"features of shape {features.mean.shape}, but {shape} is needed")
        scores = np.empty((shape[0], len(self._model.mean) * WIDTH), np.float32)
        _score(self._model, Stochastic(*map(floats, features)), scores)
        return scores[:, : self._pdfs]


@kernel
def _score(model: _Gaussians, features: Stochastic, scores: Frames) -> None:
    """scores = log sum over components of w N(m; mean, variance + V), for features N(m, V)."""
    for group, component in np.ndindex(model.mean.shape[:2]):
        means, variances = model.mean[group, component], model.variance[group, component]
        for frame in range(len(scores)):
            distance, volume = fill(0), empty_product()
            for dimension in range(len(means)):
                off = features.mean[frame, dimension] - load(means, dimension, 0)
                variance = features.variance[frame, dimension] + load(variances, dimension, 0)
                distance += off * off / variance
                volume = times(volume, variance)
            score = load(model.log_weight, group, component, 0) - 0.5 * (distance + log_of(volume))
            add_component(scores[frame], group, component, score)
