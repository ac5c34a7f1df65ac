"""Maximum a posteriori (MAP) adaptation of clean-speech means to a speaker recorded in noise.

Source: the paper on noise-predictive MAP (NP-MAP), (3) to (5).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from k2remos.adaptation.common import chosen, read_examples
from k2remos.emissions.noise.sfe import StochasticScorer, buffered, plain_mixtures
from k2remos.emissions.noise.sources import NoiseSource
from k2remos.errors import require
from k2remos.features.config import FeatureConfig
from k2remos.features.observation import observe
from k2remos.features.subtraction import (
    NoiseBuffer,
    Stochastic,
    stochastic_features,
    subtracted_features,
)
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers, progress
from k2remos.training.baum_welch import TrainingGraph
from k2remos.training.statistics import Alignment

# The least weight of the prior, in frames. Even with the flat prior, a Gaussian that gets no frames
# must keep its mean.
_LEAST_PRIOR = 1e-3
Extract = Callable[[Frames, NoiseBuffer, FeatureConfig], Stochastic]


class _Example(NamedTuple):
    features: Stochastic
    training: TrainingGraph


def adapt_np_map(
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    *,
    prior: float = 10.0,
    iterations: int = 2,
    noise: NoiseSource | None = None,
) -> AcousticModel:
    """Adapt the means by noise-predictive MAP, in which features that noise obscures count less.

    Args:
        prior: the weight of the model's means, in clean frames. 0 is the flat prior.
        iterations: how often to align the utterances and estimate the means.
        noise: where the noise estimate comes from; by default the pauses around each utterance.
    """
    return _adapt(stochastic_features, utterances, model, workers, prior, iterations, noise)


def adapt_ss_map(
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    *,
    prior: float = 30.0,
    iterations: int = 2,
    noise: NoiseSource | None = None,
) -> AcousticModel:
    """Adapt the means by ordinary MAP after nonlinear spectral subtraction (SS-MAP).

    The options are those of `adapt_np_map`.
    """
    return _adapt(_certain_features, utterances, model, workers, prior, iterations, noise)


def _certain_features(power: Frames, noise: NoiseBuffer, config: FeatureConfig) -> Stochastic:
    features = subtracted_features(power, noise, config)
    return Stochastic(features, np.zeros_like(features))


def _adapt(
    extract: Extract,
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    prior: float,
    iterations: int,
    noise: NoiseSource | None,
) -> AcousticModel:
    require(0 <= prior < math.inf, f"the prior must be a number of frames, not {prior}")
    require(iterations >= 1, f"at least one iteration is needed, not {iterations}")
    density = start = plain_mixtures(model, "MAP adaptation")
    examples = read_examples(partial(_example, extract, model, noise), utterances, workers)
    for _ in progress(range(iterations), "Adapting the means", iterations):
        parts = workers.map(partial(_expect, model.hmm, density), examples)
        mean = posterior_mean(start, sum(parts, np.zeros((2, *start.mean.shape))), prior)
        # Silence is not adapted: pauses hold the noise, and nothing of the speaker.
        mean[: model.hmm.silence_pdfs] = start.mean[: model.hmm.silence_pdfs]
        density = replace(start, mean=mean)
    return replace(model, density=density)


def _example(
    extract: Extract, model: AcousticModel, noise: NoiseSource | None, utterance: Utterance
) -> _Example:
    power, buffer = buffered(observe(utterance, model.features.mel), noise)
    training = TrainingGraph.fitting(model.hmm, utterance, len(power))
    return _Example(extract(power, buffer, model.features), training)


def _expect(hmm: Hmm, density: Mixtures, example: _Example) -> Array:
    acoustic = StochasticScorer(chosen(density, example.training.pdfs))(example.features)
    return evidence(density, example.features, example.training.align(hmm, acoustic))


def evidence(density: Mixtures, features: Stochastic, alignment: Alignment) -> Array:
    """The statistics of NP-MAP, (2, pdfs, components, dimensions).

    With the occupancy w, the model's variance S, and a feature's mean m and variance V, they are
    the sums over the frames of w / (S + V) and of w m / (S + V).
    """
    frame, pdf, weight = alignment
    observed = features.mean[frame, None]
    variance = density.variance[pdf] + features.variance[frame, None]
    distance = ((observed - density.mean[pdf]) ** 2 / variance + np.log(variance)).sum(axis=2)
    posterior = weight[:, None] * softmax(np.log(density.weight[pdf]) - distance / 2, axis=1)
    precision, sums = posterior[..., None] / variance, np.zeros((2, *density.mean.shape))
    np.add.at(sums[0], pdf, precision)
    np.add.at(sums[1], pdf, precision * observed)
    return sums


def posterior_mean(start: Mixtures, sums: Array, prior: float) -> Array:
    """The MAP means, from the sums of `evidence` and `prior` frames at the means of `start`."""
    precision = max(prior, _LEAST_PRIOR) / start.variance
    return (sums[1] + precision * start.mean) / (sums[0] + precision)
