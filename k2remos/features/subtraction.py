"""Features of noisy speech by spectral subtraction.

Nonlinear spectral subtraction (NSS) gives a point estimate. Stochastic feature extraction (SFE)
gives a mean and a variance.
"""

from typing import NamedTuple

import numpy as np

from k2remos.features.config import FeatureConfig
from k2remos.features.level import log_mel
from k2remos.features.transforms import DELTA_WEIGHTS, basis, transform
from k2remos.kernels.jit import kernel
from k2remos.kernels.lanemath import log
from k2remos.kernels.lanes import WIDTH, fill, load, maximum, pad, store, total
from k2remos.runtime.arrays import Array, Frames, Scalar, floats

# For each method: the factor on the subtracted noise, and the floor of the result, relative to the
# noise's mean. SFE's floor is far lower, so that a channel that may hold no speech at all gets a
# wide variance.
SFE_SUBTRACTION, SFE_FLOOR = 1.2, 0.002
NSS_MOST_SUBTRACTION, NSS_FLOOR = 1.2, 0.12
_NSS_CLEAR_DB = 20.0  # NSS's factor falls to 1 where a channel is this far above the noise.


class NoiseBuffer(NamedTuple):
    """The noise to subtract.

    Attributes:
        power: sample frames of the noise's mel power, (samples, channels).
        trend: a factor on those samples in each frame of the speech, (frames or 1, channels).
    """

    power: Frames
    trend: Frames


class Stochastic(NamedTuple):
    """Uncertain features: the mean and the variance of a Gaussian, each (frames, dimensions)."""

    mean: Frames
    variance: Frames


def subtracted_features(power: Frames, noise: NoiseBuffer, config: FeatureConfig) -> Frames:
    """Features after NSS, which subtracts more where a channel rises less above the noise."""
    mean = noise.power.mean(axis=0) * noise.trend + 1e-20
    masked = np.clip(1 - 10 * np.log10(power / mean + 1e-20) / _NSS_CLEAR_DB, 0, 1)
    rest = power - mean * (1 + (NSS_MOST_SUBTRACTION - 1) * masked)
    return transform(log_mel(floats(np.maximum(rest, NSS_FLOOR * mean)), config.mel), config)


def stochastic_features(power: Frames, noise: NoiseBuffer, config: FeatureConfig) -> Stochastic:
    """Features by SFE: subtract each noise sample in turn, and take the mean and the variance."""
    samples = _Samples(
        pad(SFE_SUBTRACTION * noise.power.T),
        pad(np.full(len(noise.power), 1 / len(noise.power))),
        floats(noise.trend),
        floats(SFE_FLOOR * noise.power.mean(axis=0)),
        np.float32(10 ** (config.mel.floor_db / 10)),
    )
    mean = np.empty(power.shape, np.float32)
    variance = np.empty((len(power), config.statics), np.float32)
    _moments(floats(power), samples, basis(config), np.empty_like(samples.power), mean, variance)
    return Stochastic(transform(mean, config), _with_delta_variances(variance, config.kind.deltas))


def _with_delta_variances(statics: Frames, orders: int) -> Frames:
    """Append the variances of the deltas to those of the static features.

    Each frame's noise is an independent draw, so the variances add with the squared delta weights.
    """
    streams, weights = [statics], np.ones(1, np.float32)
    for _ in range(orders):
        weights = np.convolve(weights, DELTA_WEIGHTS)
        edged = np.pad(statics, ((len(weights) // 2,) * 2, (0, 0)), mode="edge")
        terms = [w * w * edged[lag : lag + len(statics)] for lag, w in enumerate(weights)]
        streams.append(np.sum(terms, axis=0))
    return np.hstack(streams)


class _Samples(NamedTuple):
    """A `NoiseBuffer` laid out for `_moments`, with the samples across the SIMD lanes.

    Attributes:
        power: the noise samples times `SFE_SUBTRACTION`, (channels, padded samples).
        weight: 1 / samples, and 0 in the padding, (padded samples,).
        least: the floor of the subtraction, before `trend`, (channels,).
        floor: the filter bank's own floor, from `MelConfig.floor_db`.
    """

    power: Array
    weight: Array
    trend: Frames
    least: Array
    floor: Scalar


@kernel
def _moments(
    power: Frames, noise: _Samples, basis: Array, deviation: Array, mean: Frames, variance: Frames
) -> None:
    """Compute SFE's mean of the log-mel, and its variance of the static features.

    For each frame and each noise sample i:

        x[i] = log(max(power - trend * noise[i], trend * least) + floor)
        mean = Σ weight[i] x[i]
        variance = Σ weight[i] (basis @ (x[i] - mean))²

    `deviation` is scratch space. Source: the NP-MAP paper, section 3.
    """
    for frame in range(len(power)):
        for channel in range(power.shape[1]):
            trend, sums = noise.trend[min(frame, len(noise.trend) - 1), channel], fill(0)
            for at in range(0, len(noise.weight), WIDTH):
                rest = power[frame, channel] - trend * load(noise.power, channel, at)
                value = log(maximum(rest, trend * noise.least[channel]) + noise.floor)
                store(deviation, channel, at, value)
                sums += value * load(noise.weight, at)
            mean[frame, channel] = centre = total(sums)
            for at in range(0, len(noise.weight), WIDTH):
                store(deviation, channel, at, load(deviation, channel, at) - centre)
        for static in range(len(basis)):
            sums = fill(0)
            for at in range(0, len(noise.weight), WIDTH):
                value = fill(0)
                for channel in range(power.shape[1]):
                    value += basis[static, channel] * load(deviation, channel, at)
                sums += value * value * load(noise.weight, at)
            variance[frame, static] = total(sums)
