"""Scaling a stored noise model to the level of one utterance's noise.

The SNR changes with every speaker and distance, by far more than a steady noise varies from frame
to frame.
"""

from dataclasses import replace

import numpy as np

from k2remos.emissions.noise.sources import Noise
from k2remos.features.level import log_mel
from k2remos.models.noise import NoiseModel
from k2remos.runtime.arrays import Frames

_ITERATIONS = 5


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
    for _ in range(_ITERATIONS):
        cost = height - 2 * gain * slope + gain**2 * curvature
        posterior = np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
        posterior /= posterior.sum(axis=1, keepdims=True)
        gain = float((posterior * slope).sum() / (posterior * curvature).sum())
    return gain


def at_observed_gain(noise: Noise) -> NoiseModel:
    """An utterance's noise model, with its means shifted to the level of the pauses."""
    model = noise.model
    gain = noise_gain(model, log_mel(noise.pauses, model.mel))
    return replace(model, density=replace(model.density, mean=model.density.mean + gain))
