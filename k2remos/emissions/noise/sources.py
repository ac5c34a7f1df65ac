"""Sources of an utterance's noise estimate: its pauses, a noise model, or the user's function."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from k2remos.errors import require
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.features.pauses import at_speech_level, pause_frames
from k2remos.io.archive import opened
from k2remos.models.acoustic import AcousticModel
from k2remos.models.noise import LEAST_VARIANCE, NoiseModel
from k2remos.runtime.arrays import Array, Frames, check

_GAIN_ITERATIONS = 5


class Noise(NamedTuple):
    """One utterance's noise estimate. All fields are relative to the level of the speech alone.

    Attributes:
        observation: the utterance itself, normalised to that level.
        pauses: the mel power of its pauses, or of the user's estimates.
        model: the noise HMM.
        mean, variance: the noise as one log-mel Gaussian, (frames or 1, channels).
    """

    observation: Observation
    pauses: Frames
    model: NoiseModel
    mean: Array
    variance: Array


NoiseSource = Callable[[Observation], Noise]


def leading(observation: Observation) -> Noise:
    """Estimate the noise as one Gaussian, from the pauses before and after the speech."""
    observation = at_speech_level(observation)
    pauses = pause_frames(observation)
    model = NoiseModel.from_frames(log_mel(pauses, observation.config), observation.config)
    return Noise(observation, pauses, model, *(values[None] for values in model.overall()))


@dataclass(frozen=True)
class FromModel:
    """A noise source that gives the same stored noise model for every utterance."""

    model: NoiseModel

    def __call__(self, observation: Observation) -> Noise:
        observation.config.require_same(self.model.mel, "noise model")
        mean, variance = self.model.overall()
        return leading(observation)._replace(
            model=self.model, mean=mean[None], variance=variance[None]
        )


@dataclass(frozen=True)
class PerFrame:
    """A noise source that takes the user's own estimate for each frame.

    Attributes:
        estimate: from an utterance's id to its noise's mean and variance, in log-mel at the
            recording's own gain.
    """

    estimate: Callable[[str], tuple[Array, Array]]

    def __call__(self, observation: Observation) -> Noise:
        shape = observation.power.shape
        with observation.utterance.named_in_errors():
            mean, variance = (
                np.asarray(v, np.float64) for v in self.estimate(observation.utterance.id)
            )
            for name, values in ("mean", mean), ("variance", variance):
                fits = values.shape in (shape, shape[1:], (1, shape[1]), ())
                require(fits, f"the noise {name} has shape {values.shape}, but {shape} is needed")
            mean, variance = np.broadcast_to(mean, shape), np.broadcast_to(variance, shape)
            check("the noise mean", mean, shape)
            check("the noise variance", variance, shape, positive=True)
        power = np.exp(np.clip(mean + variance / 2 - np.log(observation.level), -60, 30))
        observation = at_speech_level(observation, power)
        mean = np.clip(mean - np.log(observation.level), -30, 30)
        model = NoiseModel.from_frames(mean, observation.config)
        return Noise(observation, np.exp(mean), model, mean, np.clip(variance, LEAST_VARIANCE, 100))


def noise_source(given: Any, model: AcousticModel) -> NoiseSource | None:
    """Make a noise source from the `noise` argument of our public functions.

    Args:
        given: None, "leading", a function for `PerFrame`, or a `NoiseModel` or its file.
    """
    if given is None:
        return None
    if isinstance(given, str | os.PathLike) and os.fspath(given) == "leading":
        return leading
    if callable(given):
        return PerFrame(given)
    stored = opened(NoiseModel, given)
    model.features.mel.require_same(stored.mel, "noise model")
    return FromModel(stored)


def noise_gain(model: NoiseModel, pauses: Frames) -> float:
    """The maximum-likelihood offset of log-mel `pauses` from a noise model, found by EM.

    One offset serves all channels. The model's states are pooled into one mixture.
    """
    density = model.density
    weight = (model.prior[:, None] * density.weight).ravel()
    mean, variance = (v.reshape(len(weight), -1) for v in (density.mean, density.variance))
    excess = pauses[:, None] - mean
    # A component's cost is a parabola in the gain.
    curvature, slope = (1 / variance).sum(axis=1), (excess / variance).sum(axis=2)
    height = (excess**2 / variance + np.log(variance)).sum(axis=2) - 2 * np.log(weight)
    gain = float(np.median(excess.mean(axis=2) @ weight))
    for _ in range(_GAIN_ITERATIONS):
        cost = height - 2 * gain * slope + gain**2 * curvature
        posterior = np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
        posterior /= posterior.sum(axis=1, keepdims=True)
        gain = float((posterior * slope).sum() / (posterior * curvature).sum())
    return gain


def at_observed_gain(noise: Noise) -> NoiseModel:
    """An utterance's noise model, with its means shifted to the level of the pauses.

    The SNR changes with every speaker and distance, by far more than a steady noise varies from
    frame to frame.
    """
    model = noise.model
    gain = noise_gain(model, log_mel(noise.pauses, model.mel))
    return replace(model, density=replace(model.density, mean=model.density.mean + gain))
