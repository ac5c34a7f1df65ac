"""The standard normal density and CDF on lanes (SIMD vectors), accurate far into both tails."""

import math

import numpy as np
import scipy.special

from k2remos.kernels.jit import step
from k2remos.kernels.lanemath import exp
from k2remos.kernels.lanes import Lanes, maximum, where

_PEAK = 1 / math.sqrt(2 * math.pi)
# t = _KNEE / (_KNEE + x) maps x >= 0 onto (0, 1], and `_scaled_tail` is almost linear in t.
_KNEE = 3.5
_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda t: scipy.special.erfcx(_KNEE * (1 / t - 1) / math.sqrt(2)) / (2 * t), 7, (0, 1)
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


@step
def _scaled_tail(x: Lanes) -> Lanes:
    """P(Z > x) exp(x² / 2), for a standard normal Z and x >= 0."""
    t, c = _KNEE / (_KNEE + x), _SERIES
    square = t * t
    low = (c[0] + t * c[1]) + square * (c[2] + t * c[3])
    high = (c[4] + t * c[5]) + square * (c[6] + t * c[7])
    return t * (low + square * square * high)


@step
def density_and_distribution(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The standard normal density and CDF at z, as (log f, density / f, CDF / f).

    Below the mean, the shared factor f is exp(-z² / 2), which keeps both from underflowing. Above
    the mean, f is 1, and the density stops falling where `exp` clips its argument, at about nine
    standard deviations.
    """
    power, tail = -0.5 * z * z, _scaled_tail(maximum(z, -z))
    bell, above = exp(power), z > 0.0
    density = where(above, _PEAK * bell, _PEAK)
    return where(above, 0.0, power), density, where(above, 1.0 - bell * tail, tail)
