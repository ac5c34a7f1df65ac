"""REMOS's solver `log-map`: it scores only the likeliest split into direct and late sound.

With u and v as those sounds, in log-mel relative to the observation, it minimises

    cost = precision_u (u - mean_u)² + precision_v (v - mean_v)²

on a chain of line segments that approximates exp(u) + exp(v) = 1. That constraint is not convex, so
there can be two local optima. Projecting onto every line segment finds the global one, without a
branch, for sixteen channels at once.

Source: the REMOS thesis, (4.33), and sections 4.4 and 4.4.2.
"""

from typing import Any

from k2remos.emissions.decodable import register
from k2remos.emissions.remos.observation_model import (
    LATE_MEAN,
    LATE_NORM,
    LATE_PRECISION,
    RemosDecodable,
    extend,
    store_clean,
)
from k2remos.kernels.jit import step
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, total, where
from k2remos.runtime.arrays import Array, Scalar

WORST = 3e38
_TINY = 1e-5


class LogMap(RemosDecodable):
    """The LOG-MAP solver for independent log-mel channels. `constraint` is a `segment_table`."""


class SecondBest(RemosDecodable):
    """LOG-MAP with the second local optimum where there is one, to compare with the global one."""


@step
def either(mask: Any, a: Any, b: Any) -> tuple[Lanes, Lanes, Lanes]:
    """`where` for two triples of lanes."""
    return where(mask, a[0], b[0]), where(mask, a[1], b[1]), where(mask, a[2], b[2])


@step
def unless_local(segments: Array, k: int, along: Lanes, slope_u: Lanes, slope_v: Lanes) -> Lanes:
    """0 if the best point on line segment k is a local optimum of the whole chain, else `WORST`.

    It is not one if it lies at a corner, and the cost falls further on the next line segment.

    Args:
        along: the point's distance from the start of the line segment.
        slope_u, slope_v: half the cost's gradient at the point.
    """
    before, sign = segments[1 - k if k < 2 else k - 1], 1.0 if k < 2 else -1.0
    after = segments[min(k + 1, len(segments) - 1)]
    back = (along < _TINY) & (sign * (slope_u * before[2] + slope_v * before[3]) < -_TINY)
    on = (along > segments[k, 4] - _TINY) & (slope_u * after[2] + slope_v * after[3] < -_TINY)
    return where(back, WORST, where(on, WORST, 0.0))


@step
def unless_apart(squared_distance: Lanes) -> Lanes:
    """0 if two solutions are distinct points, else `WORST`."""
    return where(squared_distance < _TINY, WORST, 0.0)


@step
def _optimum(segments: Array, means: Any, precisions: Any, other: bool, taken: Lanes) -> Any:
    """The least cost on the chain of line segments, and u - mean_u at that point.

    With `other`, only those local optima count whose u - mean_u differs from `taken`.
    """
    least, deviation = fill(WORST), fill(0)
    for k in range(len(segments)):
        segment = segments[k]
        off_u, off_v = segment[0] - means[0], segment[1] - means[1]
        pull_u, pull_v = segment[2] * precisions[0], segment[3] * precisions[1]
        back = (off_u * pull_u + off_v * pull_v) / (segment[2] * pull_u + segment[3] * pull_v)
        back = maximum(minimum(back, 0.0), -segment[4])
        off_u, off_v = off_u - back * segment[2], off_v - back * segment[3]
        slope_u, slope_v = off_u * precisions[0], off_v * precisions[1]
        cost = off_u * slope_u + off_v * slope_v
        if other:
            cost = maximum(cost, unless_local(segments, k, -back, slope_u, slope_v))
            cost = maximum(cost, unless_apart((off_u - taken) * (off_u - taken)))
        least, deviation = minimum(cost, least), where(cost < least, off_u, deviation)
    return least, deviation


@step
def solve(
    decodable: Any, segments: Array, frame: int, pdf: int, memory: Array, at: int, second: bool
) -> tuple[Lanes, Lanes]:
    """Find the likeliest split for the channels from `at` on; with `second`, the second-best.

    Returns:
        Its cost, and how far its direct sound lies above the prior mean.
    """
    direct, observed = decodable.model.direct, load(decodable.observed.log_mel, frame, at)
    means = load(direct.mean, pdf, at) - observed, load(memory, LATE_MEAN, at) - observed
    precisions = load(direct.precision, pdf, at), load(memory, LATE_PRECISION, at)
    cost, off = _optimum(segments, means, precisions, False, fill(0))
    if second:
        other_cost, other_off = _optimum(segments, means, precisions, True, off)
        cost, off = (
            where(other_cost < WORST, other_cost, cost),
            where(other_cost < WORST, other_off, off),
        )
    return cost, off


@step
def _score(
    decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array, second: bool
) -> Scalar:
    """The sum over channels of log N(u) + log N(v) at the optimum. It writes the clean estimate."""
    direct, sums = decodable.model.direct, fill(0)
    for at in range(0, memory.shape[1], WIDTH):
        cost, deviation = solve(decodable, decodable.constraint, frame, pdf, memory, at, second)
        store_clean(direct, pdf, at, deviation, estimate)
        peak = load(direct.norm, pdf, at) + load(memory, LATE_NORM, at)
        sums += (peak - 0.5 * cost) * load(decodable.model.used, at)
    return total(sums)


@step
def _score_best(decodable: LogMap, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    return _score(decodable, frame, pdf, memory, estimate, False)


@step
def _score_second(
    decodable: SecondBest, frame: int, pdf: int, memory: Array, estimate: Array
) -> Scalar:
    return _score(decodable, frame, pdf, memory, estimate, True)


register(LogMap, extend, _score_best)
register(SecondBest, extend, _score_second)
