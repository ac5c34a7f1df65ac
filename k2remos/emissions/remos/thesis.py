"""LOG-MAP as the thesis published it: the score is p(x) p(h) p(a) at the likeliest split.

x is the clean speech, h the direct sound's gain, and a the error of the reverberation tail. The
room as it was measured decides where the optimum lies. If the room has been adapted, the optimum is
scored with the adapted p(h) and p(a).

Source: the REMOS thesis, section 4.7.2, (4.171) and (4.179) to (4.182).
"""

from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.decodable import register
from k2remos.emissions.remos.logmap import solve
from k2remos.emissions.remos.logmap_pairs import solve_pair
from k2remos.emissions.remos.observation_model import (
    CLEAN,
    LATE_MEAN,
    Layout,
    RemosDecodable,
    extend_tail,
    gaussian_norm,
    in_log_mel,
    store_clean,
    store_clean_pair,
)
from k2remos.kernels.jit import step
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, minimum, store, total, where
from k2remos.models.densities import Mixtures
from k2remos.models.room import RoomModel
from k2remos.runtime.arrays import Array, Scalar, floats

DIRECT_GAIN, LATE_GAIN = 1, 2  # Rows of an estimate: h and a, each minus its measured mean.


class Densities(NamedTuple):
    """The line segments of the constraint, and the Gaussians p(x), p(h) and p(a).

    Attributes:
        segments: a `segment_table`.
        second: whether to take the second local optimum.
        own, partner: the diagonal and the off-diagonal entries of p(x)'s inverse covariance, each
            (pdfs, lanes).
        shift: the means of p(h) and p(a) minus the measured means, in the rows `DIRECT_GAIN` and
            `LATE_GAIN`.
        precision: their precisions, in the same rows.
        norm: the sum of the three Gaussians' log normalising constants, (pdfs,).
    """

    segments: Array
    second: bool
    own: Array
    partner: Array
    shift: Array
    precision: Array
    norm: Array


class Thesis(RemosDecodable):
    """The published LOG-MAP for independent log-mel channels. `constraint` is a `Densities`."""

    def start(self) -> tuple[Array, Array]:
        memory, estimate = super().start()
        return memory, estimate[[CLEAN] * 3]


class PairThesis(Thesis):
    """The published LOG-MAP for frequency-filtered features, whose channels correlate in pairs."""


def densities(
    clean: Mixtures, room: RoomModel, layout: Layout, segments: Array, second: bool
) -> Densities:
    _, variance, covariance, partner = in_log_mel(clean, layout)
    unexplained = variance - covariance**2 / variance[:, partner]
    scored, none = room.adapted or room, np.zeros(layout.channels)
    shift = [none, scored.direct_mean - room.direct_mean, scored.late_mean - room.late_mean]
    variances = np.array([scored.direct_variance, scored.late_variance])
    return Densities(
        segments,
        second,
        own=layout.place(1 / unexplained),
        partner=layout.place(-covariance / variance[:, partner] / unexplained),
        shift=layout.place(np.array(shift)),
        precision=layout.place(np.vstack([none, 1 / variances])),
        norm=floats(
            gaussian_norm(np.sqrt(variance * unexplained)).sum(axis=1)
            + gaussian_norm(variances).sum()
        ),
    )


@step
def _room_cost(
    decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array, at: int, deviation: Lanes
) -> tuple[Lanes, Lanes]:
    """Derive h and a from the direct sound's `deviation`, and write them to `estimate`.

    Returns:
        The sum of the squared Mahalanobis distances of h, a and x, without x's coupling to its
        partner; and x minus its mean.
    """
    direct, table = decodable.model.direct, decodable.constraint
    observed = load(decodable.observed.log_mel, frame, at)
    speech = load(estimate, CLEAN, at) - load(direct.clean_mean, pdf, at)
    u, mean_v = (
        load(direct.mean, pdf, at) + deviation - observed,
        load(memory, LATE_MEAN, at) - observed,
    )
    v = fill(0)
    for k in range(1, len(table.segments) - 1):
        line = table.segments[k]
        v = minimum(v, line[1] + (u - line[0]) * (line[3] / line[2]))
    v = where(u > -1e-4, minimum(v, mean_v), v)  # On the last line, u is 0 and v is free.
    store(estimate, DIRECT_GAIN, at, deviation - speech)
    store(estimate, LATE_GAIN, at, v - mean_v)
    cost = fill(0)
    for row in DIRECT_GAIN, LATE_GAIN:
        off = load(estimate, row, at) - load(table.shift, row, at)
        cost += off * off * load(table.precision, row, at)
    return cost + speech * speech * load(table.own, pdf, at), speech


@step
def _score(decodable: Thesis, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    """log p(x) p(h) p(a) at the optimum of (4.179), as in the thesis's (4.180)."""
    table, costs = decodable.constraint, fill(0)
    for at in range(0, memory.shape[1], WIDTH):
        deviation = solve(decodable, table.segments, frame, pdf, memory, at, table.second)[1]
        store_clean(decodable.model.direct, pdf, at, deviation, estimate)
        costs += _room_cost(decodable, frame, pdf, memory, estimate, at, deviation)[0]
    return table.norm[pdf] - 0.5 * total(costs)


@step
def _score_pairs(decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    """log p(x) p(h) p(a) as in (4.180), where p(x) correlates the two channels of each pair."""
    table, costs, half = decodable.constraint, fill(0), memory.shape[1] // 2
    for at in range(0, half, WIDTH):
        offs = solve_pair(decodable, table.segments, frame, pdf, memory, at, table.second)[0][1:]
        store_clean_pair(decodable.model.direct, pdf, (at, half + at), offs, estimate)
        one = _room_cost(decodable, frame, pdf, memory, estimate, at, offs[0])
        two = _room_cost(decodable, frame, pdf, memory, estimate, half + at, offs[1])
        costs += one[0] + two[0] + 2.0 * load(table.partner, pdf, at) * one[1] * two[1]
    return table.norm[pdf] - 0.5 * total(costs)


register(Thesis, extend_tail, _score)
register(PairThesis, extend_tail, _score_pairs)
