"""The max model: each log-mel channel holds the louder of the speech and the noise.

A channel's likelihood is b A + a B, where b and B are the speech's density and cumulative
distribution function (CDF) at the observation, and a and A are the noise's.

Source: the IPM paper, section 2, with the max approximation as its corruption function.
"""

from typing import NamedTuple

import numpy as np

from k2remos.emissions.gmm import add_component
from k2remos.emissions.noise.across_pdfs import empty_product, log_of, times
from k2remos.emissions.noise.normal import density_and_distribution
from k2remos.errors import InputError
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, Lanes, across_lanes, fill, load, pad, store, total
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.runtime.arrays import Array, Frames, floats

_DENSITY, _DISTRIBUTION = range(2)


class _Speech(NamedTuple):
    """The speech mixtures, with one pdf in each SIMD lane."""

    log_weight: Array  # (groups, components, lanes)
    mean: Array  # (groups, components, channels, lanes)
    sharpness: Array  # 1 / standard deviation, shaped like the mean.


class _Noise(NamedTuple):
    """The noise's density and CDF at each frame, which all pdfs share.

    Attributes:
        log_factor: the log of the component's weight and of the factors that `curves` leaves out,
            (frames, states, components).
        curves: the density and the CDF, (frames, states, components, 2, channels).
    """

    log_factor: Array
    curves: Array


def log_mel_mixtures(model: AcousticModel) -> Mixtures:
    """The model's densities, which the max model requires to be plain mixtures over log-mel."""
    if model.features.kind.basis != "mel":
        raise InputError(
            f"the max model needs a log24 model, not {model.features.name}: "
            "train one with --features log24"
        )
    if not isinstance(model.density, Mixtures):
        raise InputError("the max model needs a model that was trained without --condition")
    return model.density


class MaxScorer:
    def __init__(self, speech: Mixtures) -> None:
        self._pdfs, _, self._channels = speech.mean.shape
        columns = np.log(speech.weight), speech.mean, speech.variance**-0.5
        self._speech = _Speech(*map(across_lanes, columns))

    def __call__(self, log_mel: Frames, weight: Array, mean: Array, variance: Array) -> Array:
        """The log-likelihoods of noisy frames, (frames, noise states, pdfs).

        Args:
            weight: the noise's mixture weights, (states, components).
            mean, variance: the noise's Gaussians, ([frames,] states, components, channels).
        """
        if log_mel.shape[1] != self._channels:
            raise ValueError(
                f"the frames have {log_mel.shape[1]} channels, the model {self._channels}"
            )
        shape = len(log_mel), *weight.shape
        sharpness = np.broadcast_to(variance**-0.5, (*shape, self._channels))
        distance = pad((log_mel[:, None, None] - mean) * sharpness)
        log_weight = floats(np.tile(np.log(weight), (len(log_mel), 1, 1)))
        noise = _Noise(log_weight, np.empty((*shape, 2, distance.shape[3]), np.float32))
        _noise_curves(distance, pad(sharpness), noise)
        scores = np.empty((*shape[:2], len(self._speech.mean) * WIDTH), np.float32)
        curves = np.empty((self._channels, 2, WIDTH), np.float32)
        _score(floats(log_mel), self._speech, noise, curves, scores)
        return scores[..., : self._pdfs]


@kernel
def _noise_curves(distance: Array, sharpness: Array, noise: _Noise) -> None:
    """Fill `noise` with the density a and CDF A at `distance` standard deviations from the mean."""
    for frame, state, component in np.ndindex(noise.log_factor.shape):
        curves, log_factor = noise.curves[frame, state, component], fill(0)
        for at in range(0, curves.shape[1], WIDTH):
            shared, density, distribution = density_and_distribution(
                load(distance, frame, state, component, at)
            )
            store(curves, _DENSITY, at, density * load(sharpness, frame, state, component, at))
            store(curves, _DISTRIBUTION, at, distribution)
            log_factor += shared
        noise.log_factor[frame, state, component] += total(log_factor)


@kernel
def _score(log_mel: Frames, speech: _Speech, noise: _Noise, curves: Array, scores: Array) -> None:
    """scores = log of the weighted sum of prod(b A + a B), over speech and noise components.

    The product is over the channels. `curves` is scratch space for b and B.
    """
    for frame in range(len(log_mel)):
        for group, component in np.ndindex(speech.mean.shape[:2]):
            own = _speech_curves(log_mel[frame], speech, group, component, curves)
            for state, other in np.ndindex(noise.log_factor.shape[1:]):
                pair = _log_pair(curves, noise.curves[frame, state, other])
                score = own + noise.log_factor[frame, state, other] + pair
                add_component(scores[frame, state], group, component + other, score)


@step
def _speech_curves(
    observed: Array, speech: _Speech, group: int, component: int, out: Array
) -> Lanes:
    """Write a speech component's density b and CDF B to `out`, (channels, 2, lanes).

    Returns:
        The log of the component's weight and of the factors that `out` leaves out.
    """
    log_factor = load(speech.log_weight, group, component, 0)
    for channel in range(len(observed)):
        sharpness = load(speech.sharpness, group, component, channel, 0)
        distance = (observed[channel] - load(speech.mean, group, component, channel, 0)) * sharpness
        shared, density, distribution = density_and_distribution(distance)
        store(out, channel, _DENSITY, 0, density * sharpness)
        store(out, channel, _DISTRIBUTION, 0, distribution)
        log_factor += shared
    return log_factor


@step
def _log_pair(speech: Array, noise: Array) -> Lanes:
    """The log of the product over channels of b A + a B, for a speech and a noise component."""
    product = empty_product()
    for channel in range(len(speech)):
        speech_wins = load(speech, channel, _DENSITY, 0) * noise[_DISTRIBUTION, channel]
        noise_wins = load(speech, channel, _DISTRIBUTION, 0) * noise[_DENSITY, channel]
        product = times(product, speech_wins + noise_wins)
    return log_of(product)
