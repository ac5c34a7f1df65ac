"""State filtering: fit the filter over HMM states under which reverberant speech is likeliest.

filtered_states.py applies the filter.

Source: the state-filtering paper, (5), (6) and (19) to (22). Its (22) leaves out that the variance
depends on the first coefficient; our gradient includes that.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.optimize

from k2remos.adaptation.common import chosen, read_examples
from k2remos.adaptation.filtered_states import FilteredStates, Sources
from k2remos.emissions import gmm
from k2remos.emissions.noise.sfe import plain_mixtures
from k2remos.errors import require
from k2remos.features.config import FeatureConfig
from k2remos.features.observation import observe
from k2remos.features.transforms import transform
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers, progress
from k2remos.training.baum_welch import TrainingGraph
from k2remos.training.statistics import Accumulator, Alignment

# The precision of a prior on the difference of the log coefficients in neighbouring channels. It is
# needed because cepstra, being fewer than the channels, don't determine a filter's whole shape.
SMOOTHNESS = 30.0
# The weight, in frames, of a prior that holds the variances near the clean ones.
_PRIOR_FRAMES = 50
_LEAST_FRAMES = 1e-3  # A Gaussian with fewer is left out of the fit.
_LBFGS_ITERATIONS = 30  # The most L-BFGS iterations after each alignment.
_LOG_LIMITS = -25.0, 15.0  # The bounds of a log coefficient.
# The initial log coefficient of the state n back is `_FIRST_ECHO + n * _FIRST_DECAY`.
_FIRST_ECHO, _FIRST_DECAY = -1.5, -0.7


class _Example(NamedTuple):
    features: Frames
    training: TrainingGraph
    # The log-mel of the quiet frames, (channels,). The noise term starts from it.
    background: Array


class Targets(NamedTuple):
    """The weighted least-squares targets for the static means of some Gaussians.

    Attributes:
        mean: the mean of the frames that are aligned to each Gaussian, (Gaussians, statics).
        weight: the number of those frames divided by the Gaussian's variance, shaped alike.
    """

    mean: Array
    weight: Array


def adapt_state_filter(
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    *,
    order: int = 6,
    noise_term: bool = True,
    iterations: int = 4,
) -> AcousticModel:
    """Adapt a clean model by state filtering to the room of some transcribed utterances.

    Args:
        order: the filter's length in states, the present one included.
        noise_term: whether to estimate an additive noise too.
        iterations: how often to align the utterances and fit the filter.
    """
    require(1 <= order <= 32, f"the filter's order must be from 1 to 32, not {order}")
    require(iterations >= 1, f"at least one iteration is needed, not {iterations}")
    require(not model.hmm.reach, "the model is state-filtered already: start from the clean one")
    density = plain_mixtures(model, "state filtering")
    states = FilteredStates(model.hmm, density, model.features, order, noise_term)
    examples = read_examples(partial(_example, states.hmm, model.features), utterances, workers)
    echoes = _FIRST_ECHO + _FIRST_DECAY * np.arange(1, order)
    log_filter = np.outer([0, *echoes], np.ones(model.features.mel.channels))
    if noise_term:
        log_filter = np.vstack([log_filter, np.mean([e.background for e in examples], axis=0)])
    scale = np.ones(model.features.dimensions)
    for _ in progress(range(iterations), "Fitting the filter", iterations):
        coefficients = gmm.coefficients(states.mixtures(log_filter, scale))
        accumulator = Accumulator(coefficients)
        alignments = workers.map(partial(_align, states.hmm, coefficients), examples)
        for example, alignment in zip(examples, alignments, strict=True):
            accumulator.add(gmm.terms(example.features), alignment)
        log_filter = _fit_filter(states, accumulator.sums, log_filter, scale)
        scale = _fit_scale(states, accumulator.sums, log_filter)
    static = None if model.static is None else chosen(model.static, states.origins)
    return replace(model, hmm=states.hmm, density=states.mixtures(log_filter, scale), static=static)


def _example(hmm: Hmm, features: FeatureConfig, utterance: Utterance) -> _Example:
    log_mel = observe(utterance, features.mel).log_mel
    training = TrainingGraph.fitting(hmm, utterance, len(log_mel))
    return _Example(transform(log_mel, features), training, np.quantile(log_mel, 0.1, axis=0))


def _align(hmm: Hmm, coefficients: Array, example: _Example) -> Alignment:
    acoustic = example.training.scores(coefficients, gmm.terms(example.features))
    return example.training.align(hmm, acoustic)


def cost(
    log_filter: Array, sources: Sources, basis: Array, targets: Targets
) -> tuple[float, Array]:
    """The terms of the negative log-posterior that depend on the filter, and their gradient."""
    log_filter = log_filter.reshape(sources.power.shape[1:])
    log_mel, slope = sources.log_mel(log_filter)
    error: Array = log_mel @ basis.T - targets.mean
    rise = np.diff(log_filter, axis=1)
    gradient = np.einsum("gc,gsc->sc", (targets.weight * error) @ basis, slope)
    gradient -= SMOOTHNESS * np.diff(rise, axis=1, prepend=0, append=0)
    return ((targets.weight * error**2).sum() + SMOOTHNESS * (rise**2).sum()) / 2, gradient.ravel()


def _fit_filter(states: FilteredStates, sums: Array, start: Array, scale: Array) -> Array:
    """Minimise `cost` by L-BFGS, from the log filter `start`. `sums` is an `Accumulator`'s."""
    sums, statics = sums.reshape(-1, sums.shape[2]), len(states.basis)
    occupied = np.flatnonzero(sums[:, 0] > _LEAST_FRAMES)
    frames, first = sums[occupied, :1], sums[occupied, 1 : 1 + statics]
    variance = (states.clean.variance * scale).reshape(len(sums), -1)[occupied, :statics]
    found = scipy.optimize.minimize(
        cost,
        start.ravel(),
        args=(states.sources(occupied), states.basis, Targets(first / frames, frames / variance)),
        method="L-BFGS-B",
        jac=True,
        bounds=[_LOG_LIMITS] * start.size,
        options={"maxiter": _LBFGS_ITERATIONS},
    )
    return found.x.reshape(start.shape)


def _fit_scale(states: FilteredStates, sums: Array, log_filter: Array) -> Array:
    """Fit one factor per dimension that scales the variances of all Gaussians."""
    filtered = states.mixtures(log_filter, np.ones(1))
    frames, first, second = np.split(sums, [1, 1 + filtered.mean.shape[2]], axis=2)
    scatter = (second - 2 * first * filtered.mean + frames * filtered.mean**2) / filtered.variance
    return (scatter.sum(axis=(0, 1)) + _PRIOR_FRAMES) / (frames.sum() + _PRIOR_FRAMES)
