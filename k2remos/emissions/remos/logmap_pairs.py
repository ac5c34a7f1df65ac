"""REMOS's solver `log-map` for frequency-filtered features, whose channels correlate in pairs.

u and v are a channel's direct and late sound, which must lie on a chain of line segments. With one
line segment chosen for each channel of a pair, the cost is a convex quadratic in two bounded
distances along them. Its minimum has a closed form, so trying all pairs of line segments gives the
global optimum without a branch.

Source: the REMOS thesis, section 4.5.
"""

from typing import Any, NamedTuple

from k2remos.emissions.decodable import register
from k2remos.emissions.remos.logmap import WORST, either, unless_apart, unless_local
from k2remos.emissions.remos.observation_model import (
    LATE_MEAN,
    LATE_NORM,
    LATE_PRECISION,
    RemosDecodable,
    extend,
    store_clean_pair,
)
from k2remos.kernels.jit import step
from k2remos.kernels.lanemath import log
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, total
from k2remos.runtime.arrays import Array, Scalar


class PairLogMap(RemosDecodable):
    """The LOG-MAP solver for pairs of channels. `constraint` is a `segment_table`."""


class PairSecondBest(RemosDecodable):
    """`PairLogMap` with a pair's second local optimum, where there is one."""


class _Channel(NamedTuple):
    """One channel's Gaussians of u and v. `precision_u` is from the pair's inverse covariance."""

    mean_u: Lanes
    mean_v: Lanes
    precision_u: Lanes
    precision_v: Lanes


class _Line(NamedTuple):
    """One channel's cost along one line segment, without the coupling to its partner.

    Attributes:
        off_u, off_v: the start of the line segment, minus the means.
        slope, curvature: half the cost's first and second derivative there.
    """

    off_u: Lanes
    off_v: Lanes
    slope: Lanes
    curvature: Lanes


@step
def _line(channel: _Channel, segment: Array) -> _Line:
    off_u, off_v = segment[0] - channel.mean_u, segment[1] - channel.mean_v
    pull_u, pull_v = segment[2] * channel.precision_u, segment[3] * channel.precision_v
    return _Line(
        off_u, off_v, off_u * pull_u + off_v * pull_v, segment[2] * pull_u + segment[3] * pull_v
    )


@step
def _within(along: Lanes, segment: Array) -> Lanes:
    """Clip a distance along a line segment to that segment's length."""
    return minimum(maximum(along, 0.0), segment[4])


@step
def _own_cost(channel: _Channel, line: _Line, segment: Array, along: Lanes) -> tuple[Lanes, Lanes]:
    """A channel's cost without the coupling, and its u - mean_u, at a point on a line segment."""
    off_u, off_v = line.off_u + along * segment[2], line.off_v + along * segment[3]
    return off_u * off_u * channel.precision_u + off_v * off_v * channel.precision_v, off_u


@step
def _optimum(
    segments: Array, one: _Channel, two: _Channel, coupling: Lanes, another: bool, taken: Any
) -> Any:
    """Minimise the two channels' own costs plus 2 coupling (u1 - mean_u1) (u2 - mean_u2).

    With `another`, only local optima other than the result `taken` count.

    Returns:
        The least cost, and each channel's u - mean_u there.
    """
    best = fill(WORST), fill(0), fill(0)
    for k in range(len(segments)):
        first = segments[k]
        a = _line(one, first)
        minus_inverse, lever = -1.0 / a.curvature, coupling * first[2]
        for j in range(len(segments)):
            other = segments[j]
            b = _line(two, other)
            mixed = lever * other[2]
            slope_a, slope_b = a.slope + lever * b.off_u, b.slope + coupling * a.off_u * other[2]
            # s and t are the distances along the two line segments. Clip the unconstrained optimum
            # of s, make t optimal for it, and then s for t: that gives the exact bounded optimum.
            determinant = a.curvature * b.curvature - mixed * mixed
            s = _within((mixed * slope_b - b.curvature * slope_a) / determinant, first)
            t = _within(-(slope_b + mixed * s) / b.curvature, other)
            s = _within((slope_a + mixed * t) * minus_inverse, first)
            cost_a, off_a = _own_cost(one, a, first, s)
            cost_b, off_b = _own_cost(two, b, other, t)
            cost = cost_a + cost_b + 2.0 * coupling * off_a * off_b
            if another:
                cost = maximum(cost, _unless_local(segments, k, one, a, s, coupling * off_b))
                cost = maximum(cost, _unless_local(segments, j, two, b, t, coupling * off_a))
                gaps = off_a - taken[1], off_b - taken[2]
                cost = maximum(cost, unless_apart(gaps[0] * gaps[0] + gaps[1] * gaps[1]))
            best = either(cost < best[0], (cost, off_a, off_b), best)
    return best


@step
def _unless_local(
    segments: Array, k: int, channel: _Channel, line: _Line, along: Lanes, pull: Lanes
) -> Lanes:
    """`unless_local` for one channel of a pair. `pull` is its partner's part of the slope in u."""
    slope_u = (line.off_u + along * segments[k, 2]) * channel.precision_u + pull
    slope_v = (line.off_v + along * segments[k, 3]) * channel.precision_v
    return unless_local(segments, k, along, slope_u, slope_v)


@step
def _channel(
    decodable: Any, frame: int, pdf: int, memory: Array, at: int, unexplained: Lanes
) -> _Channel:
    direct, observed = decodable.model.direct, load(decodable.observed.log_mel, frame, at)
    return _Channel(
        load(direct.mean, pdf, at) - observed,
        load(memory, LATE_MEAN, at) - observed,
        load(direct.precision, pdf, at) / unexplained,
        load(memory, LATE_PRECISION, at),
    )


@step
def solve_pair(
    decodable: Any, segments: Array, frame: int, pdf: int, memory: Array, at: int, second: bool
) -> tuple[Any, Lanes]:
    """Find the likeliest split for the channels from `at` on, and their partners.

    Returns:
        The result of `_optimum`, and 1 - correlation² of each pair's direct sounds.
    """
    direct, half = decodable.model.direct, memory.shape[1] // 2
    covariance = load(direct.covariance, pdf, at)
    cross = covariance * load(direct.precision, pdf, at) * load(direct.precision, pdf, half + at)
    unexplained = 1.0 - cross * covariance
    one = _channel(decodable, frame, pdf, memory, at, unexplained)
    two = _channel(decodable, frame, pdf, memory, half + at, unexplained)
    coupling = -cross / unexplained
    best = _optimum(segments, one, two, coupling, False, (cross, cross, cross))
    if second:
        other = _optimum(segments, one, two, coupling, True, best)
        best = either(other[0] < WORST, other, best)
    return best, unexplained


@step
def _score(
    decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array, second: bool
) -> Scalar:
    """The sum over pairs of log N(u1, u2) N(v1) N(v2) at the optimum. Writes the clean estimate."""
    direct, sums, half = decodable.model.direct, fill(0), memory.shape[1] // 2
    for at in range(0, half, WIDTH):
        found, unexplained = solve_pair(
            decodable, decodable.constraint, frame, pdf, memory, at, second
        )
        cost, off_one, off_two = found
        store_clean_pair(direct, pdf, (at, half + at), (off_one, off_two), estimate)
        peak = -0.5 * log(unexplained)
        for start in at, half + at:
            peak += load(direct.norm, pdf, start) + load(memory, LATE_NORM, start)
        sums += (peak - 0.5 * cost) * load(decodable.model.used, at)
    return total(sums)


@step
def _score_best(decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    return _score(decodable, frame, pdf, memory, estimate, False)


@step
def _score_second(decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    return _score(decodable, frame, pdf, memory, estimate, True)


register(PairLogMap, extend, _score_best)
register(PairSecondBest, extend, _score_second)
