"""exp and log on lanes (SIMD vectors), as polynomial approximations that are inlined."""

import math

from k2remos.kernels.jit import step
from k2remos.kernels.lanes import Lanes, exponent, from_bits, maximum, minimum, rint

LOG_2 = math.log(2)
LOG_2PI = math.log(2 * math.pi)
# exp clips its argument here, so that a product of two results is never a slow denormal number.
EXP_LIMIT = 40.0


@step
def _power_of_two(whole: Lanes) -> Lanes:
    """2 ** whole, for whole numbers, by writing the exponent bits of a float32."""
    return from_bits(whole * 2.0**23 + 127 * 2.0**23)


@step
def exp(x: Lanes) -> Lanes:
    """exp(x), with x clipped to +-`EXP_LIMIT`."""
    x = minimum(maximum(x, -EXP_LIMIT), EXP_LIMIT)
    octaves = rint(x * (1 / LOG_2))
    r = x - octaves * LOG_2
    square = r * r
    # The Taylor series to the sixth power, grouped so that fewer operations wait for each other.
    high = (1 / 24 + r * (1 / 120)) + square * (1 / 720)
    series = (1.0 + r) + square * ((0.5 + r * (1 / 6)) + square * high)
    return series * _power_of_two(octaves)


@step
def quick_exp(x: Lanes) -> Lanes:
    """exp(x) for x <= 0, with a relative error below 1.5e-4."""
    octaves = maximum(x, -EXP_LIMIT) * (1 / LOG_2)
    whole = rint(octaves)
    r = octaves - whole
    return (0.99995088 + r * (0.69325408 + r * (0.24226677 + r * 0.05502701))) * _power_of_two(
        whole
    )


@step
def log(x: Lanes) -> Lanes:
    """log(x) for positive x that is not denormal, with an error below 3e-6.

    The approximation is a polynomial, since one with a division would be slower.
    """
    octaves = exponent(x * math.sqrt(2))
    r = x * _power_of_two(-octaves) - 1.0  # From -0.3 to 0.42.
    square = r * r
    high = (0.33224004 - r * 0.25487608) + square * (0.22327776 - r * 0.14232030)
    return octaves * LOG_2 + r * ((1.00001441 - r * 0.49984382) + square * high)


@step
def logaddexp(a: Lanes, b: Lanes) -> Lanes:
    high = maximum(a, b)
    return high + log(1.0 + exp(minimum(a, b) - high))


@step
def quick_log1p(x: Lanes) -> Lanes:
    """log(1 + x) for x from 0 to 1, with an error below 2e-5."""
    square = x * x
    high = (0.2878105 - x * 0.1341144) + square * 0.0313680
    return x * ((0.9994346 - x * 0.4913433) + square * high)


@step
def quick_logaddexp(a: Lanes, b: Lanes) -> Lanes:
    """log(exp(a) + exp(b)), with an error below 1e-4."""
    high = maximum(a, b)
    return high + quick_log1p(quick_exp(minimum(a, b) - high))
