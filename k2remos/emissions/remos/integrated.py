"""REMOS's solver `integrated`: it sums over all splits of a frame into direct and late sound.

With y the observation and t = direct - late, p(y) is the integral over t of

    p_direct(y - softplus(-t)) p_late(y - softplus(t))

A grid covers small |t|. Beyond the grid, one of the sounds is taken to be all of y, which gives a
closed form on each side. The clean speech is estimated by its posterior mean.

Source: ours. It evaluates the integral (4.28) of the REMOS thesis, which LOG-MAP approximates.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.decodable import register
from k2remos.emissions.remos.observation_model import (
    LATE_MEAN,
    LATE_NORM,
    LATE_PRECISION,
    RemosDecodable,
    extend,
    store_clean,
    store_clean_pair,
)
from k2remos.kernels.jit import step
from k2remos.kernels.lanemath import log, quick_exp
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, sqrt, total, where
from k2remos.runtime.arrays import Array, Scalar


def _grid(reach: int, spacing: float) -> tuple[Array, Array, float, float]:
    """A midpoint grid over |t| < reach, as (u, v, reach, spacing).

    u and v are the direct and the late sound at each point, relative to the observation.
    """
    t = np.arange(-reach, reach, spacing) + spacing / 2
    return -np.logaddexp(0, -t), -np.logaddexp(0, t), float(reach), spacing


# A Gaussian that is narrower than the spacing would fall between the points, and needs `_FINE`.
_COARSE, _FINE = _grid(4, 1.0), _grid(5, 0.5)
LEAST_COARSE_VARIANCE = 0.12


class Integrated(RemosDecodable):
    """The integrated solver for independent log-mel channels. It ignores `constraint`."""


class PairIntegrated(RemosDecodable):
    """The integrated solver for correlated pairs of channels, as in frequency-filtered features.

    The first channel's posterior updates the second's prior.
    """


class FinelyIntegrated(RemosDecodable):
    """`Integrated` on a finer grid, for a late sound with a small variance, as in steady noise."""


class PairFinelyIntegrated(RemosDecodable):
    """`PairIntegrated` on the finer grid."""


class Split(NamedTuple):
    """The integral over the splits of an observation y, for each channel.

    Attributes:
        log_mass: log p(y), without the two Gaussians' normalising constants.
        deviation: the direct sound's posterior mean minus its prior mean.
        variance: the direct sound's posterior variance.
    """

    log_mass: Lanes
    deviation: Lanes
    variance: Lanes


@step
def _below(z: Lanes) -> tuple[Lanes, Lanes]:
    """The scaled mass of a standard normal below z, and the ratio density(z) / CDF(z).

    The mass is the integral of exp(-x²/2) up to z, divided by exp(-min(z, 0)²/2).
    """
    x = maximum(z, -z)
    # Mills's ratio, as a rational fit with a relative error below 1.5e-4.
    above = math.sqrt(math.pi / 2) + x * (0.769746 + x * 0.19071)
    mills = above / (1.0 + x * (1.414153 + x * (0.771164 + x * 0.19071)))
    height = where(z < 0.0, 1.0, quick_exp(-0.5 * z * z))
    mass = where(z < 0.0, mills, math.sqrt(2 * math.pi) - height * mills)
    return mass, height / mass


@step
def split(mean_u: Lanes, mean_v: Lanes, precision_u: Lanes, precision_v: Lanes, grid: Any) -> Split:
    """Integrate N(u) N(v) over t = u - v, along the curve exp(u) + exp(v) = 1.

    u and v are the direct and the late sound, in log-mel relative to the observation.
    """
    u, v, reach, spacing = grid
    half_u, half_v = -0.5 * precision_u, -0.5 * precision_v
    spread_u, spread_v = 1.0 / sqrt(precision_u), 1.0 / sqrt(precision_v)
    z_u, z_v = (-reach - mean_u) * sqrt(precision_u), (-reach - mean_v) * sqrt(precision_v)
    all_direct = half_u * mean_u * mean_u - 0.5 * minimum(z_v, 0.0) * z_v
    all_late = half_v * mean_v * mean_v - 0.5 * minimum(z_u, 0.0) * z_u
    peak = maximum(all_direct, all_late)
    for point in range(len(u)):
        off_u, off_v = u[point] - mean_u, v[point] - mean_v
        peak = maximum(peak, half_u * off_u * off_u + half_v * off_v * off_v)

    # The moments are those of u, which is 0 where the direct sound is all of the observation.
    mass = quick_exp(all_direct - peak) * spread_v * _below(z_v)[0] * (1 / spacing)
    hidden, hazard = _below(z_u)
    weight = quick_exp(all_late - peak) * spread_u * hidden * (1 / spacing)
    hidden_mean = mean_u - spread_u * hazard
    hidden_variance = maximum(1.0 - hazard * (z_u + hazard), 0.0) * spread_u * spread_u
    mass, first = mass + weight, weight * hidden_mean
    second = weight * (hidden_variance + hidden_mean * hidden_mean)
    for point in range(len(u)):
        off_u, off_v = u[point] - mean_u, v[point] - mean_v
        weight = quick_exp(half_u * off_u * off_u + half_v * off_v * off_v - peak)
        mass, first = mass + weight, first + weight * u[point]
        second += weight * u[point] ** 2
    mean = first / mass
    return Split(
        peak + log(mass * spacing), mean - mean_u, maximum(second / mass - mean * mean, 0.0)
    )


@step
def _split_at(
    decodable: Any, frame: int, memory: Array, at: int, mean: Lanes, precision: Lanes, grid: Any
) -> Split:
    """`split` for the channels from `at` on, given the direct sound's prior mean and precision.

    The result's `log_mass` includes the late sound's normalising constant.
    """
    observed = load(decodable.observed.log_mel, frame, at)
    late = load(memory, LATE_MEAN, at) - observed
    found = split(mean - observed, late, precision, load(memory, LATE_PRECISION, at), grid)
    return Split(found.log_mass + load(memory, LATE_NORM, at), found.deviation, found.variance)


@step
def _score(
    decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array, grid: Any
) -> Scalar:
    """The sum over channels of log p(y). It also writes the clean speech to `estimate`."""
    direct, sums = decodable.model.direct, fill(0)
    for at in range(0, memory.shape[1], WIDTH):
        prior = load(direct.mean, pdf, at), load(direct.precision, pdf, at)
        found = _split_at(decodable, frame, memory, at, prior[0], prior[1], grid)
        store_clean(direct, pdf, at, found.deviation, estimate)
        sums += (found.log_mass + load(direct.norm, pdf, at)) * load(decodable.model.used, at)
    return total(sums)


@step
def _score_pairs(
    decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array, grid: Any
) -> Scalar:
    """The sum over pairs of log p(y1) + log p(y2 | y1). It also writes the clean estimate.

    The second channel's direct sound gets a Gaussian prior from the first's posterior. Its own
    posterior then corrects the first channel's estimate, as in a Kalman smoother.
    """
    direct, sums, half = decodable.model.direct, fill(0), memory.shape[1] // 2
    for at in range(0, half, WIDTH):
        precision, covariance = load(direct.precision, pdf, at), load(direct.covariance, pdf, at)
        one = _split_at(decodable, frame, memory, at, load(direct.mean, pdf, at), precision, grid)
        gain, prior_precision = covariance * precision, load(direct.precision, pdf, half + at)
        shift = gain * one.deviation
        variance = 1.0 / prior_precision + gain * (gain * one.variance - covariance)
        mean = load(direct.mean, pdf, half + at) + shift
        two = _split_at(decodable, frame, memory, half + at, mean, 1.0 / variance, grid)
        smoothed = one.deviation + gain * one.variance / variance * two.deviation
        deviations = smoothed, shift + two.deviation
        store_clean_pair(direct, pdf, (at, half + at), deviations, estimate)
        norms = load(direct.norm, pdf, at) - 0.5 * log(2 * math.pi * variance)
        sums += (one.log_mass + two.log_mass + norms) * load(decodable.model.used, at)
    return total(sums)


def _register(kind: type, score: Any, grid: Any) -> None:
    """Register a decodable class with its grid as a constant, so that its loops are unrolled."""

    @step
    def on_grid(decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
        return score(decodable, frame, pdf, memory, estimate, grid)

    register(kind, extend, on_grid)


_register(Integrated, _score, _COARSE)
_register(PairIntegrated, _score_pairs, _COARSE)
_register(FinelyIntegrated, _score, _FINE)
_register(PairFinelyIntegrated, _score_pairs, _FINE)
