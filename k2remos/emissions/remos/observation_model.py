"""The observation model of all REMOS solvers: in each channel, observed = logaddexp(direct, late).

`direct` is the direct sound: a state's clean Gaussian, shifted by the gain of the early part of the
RIR. `late` is a Gaussian around the reverberation tail that the path's own past predicts, with any
noise folded in. A solver decides how to score their sum, and how to split it.

Source: the REMOS thesis, section 4.2, (4.8) to (4.19); with noise, section 4.6.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.remos.tail import TailFilter, push, state_rows
from k2remos.features.transforms import channel_pairs
from k2remos.kernels.jit import step
from k2remos.kernels.lanemath import LOG_2PI, exp, log, logaddexp
from k2remos.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    fill,
    load,
    maximum,
    padded,
    sqrt,
    store,
    total,
)
from k2remos.models.densities import Mixtures
from k2remos.models.room import NO_SOUND, RoomModel
from k2remos.runtime.arrays import Array, Frames

# The rows of a path's memory: the late sound's mean, precision and log normalising constant, and
# from FILTER on the tail filter's state.
LATE_MEAN, LATE_PRECISION, LATE_NORM, FILTER = range(4)
# The rows of an estimate, in log-mel. Only the solver `mesh` fills in the noise.
CLEAN, NOISE = range(2)

# In a real room, a frame is never far quieter than the reverberation tail. If it is, by CUT_EXCESS
# nats on average over the channels, the recording was cut or gated. The path then pays CUT_PENALTY
# once, and its tail drops to CUT_MARGIN below the frame.
CUT_EXCESS, CUT_PENALTY, CUT_MARGIN = 1.0, 40.0, 0.3

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


@dataclass(frozen=True)
class Layout:
    """The arrangement of mel channels in the kernels' SIMD lanes.

    Attributes:
        pairs: whether the channels are paired, as in frequency filtering. Then each pair's first
            channel lies in the first half of the lanes, and its partner at the same index in the
            second half.
    """

    channels: int
    pairs: bool = False

    def place(self, values: Array, fill: float = 0.0) -> Array:
        """Spread the last axis from channels to lanes. Unused lanes get `fill`."""
        placed = aligned((*values.shape[:-1], self._lanes[1]))
        placed.fill(fill)
        placed[..., self._lanes[0]] = values
        return placed

    def restore(self, placed: Array) -> Array:
        """Gather the last axis from lanes back to channels."""
        return placed[..., self._lanes[0]]

    @functools.cached_property
    def _lanes(self) -> tuple[Array | slice, int]:
        """Each channel's lane, and the number of lanes."""
        if not self.pairs:
            return slice(self.channels), padded(self.channels)
        (first, second), half = channel_pairs(self.channels), padded(self.channels // 2)
        lanes = np.empty(self.channels, int)
        lanes[first], lanes[second] = np.arange(len(first)), half + np.arange(len(first))
        return lanes, 2 * half


class Direct(NamedTuple):
    """Each pdf's Gaussian of the direct sound, in log-mel. Each array is (pdfs, lanes).

    Attributes:
        precision: 1 / variance of a channel by itself, whatever its partner.
        norm: the log normalising constant of that Gaussian.
        covariance: the covariance of a channel with its partner, or 0 without pairs.
        clean_mean: the mean of the clean speech.
        clean_share: the share of a deviation from `mean` that is put down to the speech, and not to
            the room.
        partner_share: the share of the partner's deviation that is added to the clean estimate.
    """

    mean: Array
    precision: Array
    norm: Array
    covariance: Array
    clean_mean: Array
    clean_share: Array
    partner_share: Array


class Late(NamedTuple):
    """The room's late sound: the filter that predicts the tail, and the Gaussian of its error.

    Attributes:
        variance, precision, norm: that Gaussian's variance, its inverse and the log normalising
            constant, each (lanes,).
        cut_excess: see `CUT_EXCESS`. With inf, the tail is never cut.
    """

    filter: TailFilter
    variance: Array
    precision: Array
    norm: Array
    cut_excess: np.float32


class ObservationModel(NamedTuple):
    """The arrays of a clean model in a room, which stay the same from frame to frame."""

    direct: Direct
    late: Late
    used: Array  # For each lane: 1 if it holds a channel, and 0 if it is padding.
    channels: int


class Observed(NamedTuple):
    """The observed frames and their noise estimate in log-mel, each (frames, lanes).

    Without noise, the noise arrays have no frames.
    """

    log_mel: Frames
    noise_mean: Frames
    noise_variance: Frames


class _Fields(NamedTuple):
    observed: Observed
    model: ObservationModel
    constraint: Any  # The solver's own table.


class RemosDecodable(_Fields):
    """The base of REMOS's decodables. Each solver registers a subclass with its own `score`."""

    @property
    def frames(self) -> int:
        return len(self.observed.log_mel)

    @property
    def pdfs(self) -> int:
        return len(self.model.direct.mean)

    def start(self) -> tuple[Array, Array]:
        rows, lanes = FILTER + state_rows(self.model.late.filter), len(self.model.used)
        return np.zeros((rows, lanes), np.float32), np.full((2, lanes), NO_SOUND, np.float32)


def gaussian_norm(variance: Array) -> Array:
    """The log normalising constant of a Gaussian: its log density at the mean."""
    return -0.5 * (np.log(variance) + LOG_2PI)


def observation_model(
    clean: Mixtures,
    room: RoomModel,
    tail: TailFilter,
    layout: Layout,
    cut_excess: float = CUT_EXCESS,
) -> ObservationModel:
    """Combine a clean model and a room into the arrays that the solvers read.

    Args:
        clean: one Gaussian per pdf, over log-mel or, with pairs, over frequency-filtered features.
        tail: the tail filter, which is used instead of the room's `late_gain` and `late_mean`.
    """
    clean_mean, clean_variance, covariance, partner = in_log_mel(clean, layout)
    variance = clean_variance + room.direct_variance
    determinant = variance * variance[:, partner] - covariance**2
    place = layout.place
    direct = Direct(
        mean=place(clean_mean + room.direct_mean),
        precision=place(1 / variance, 1),
        norm=place(gaussian_norm(variance)),
        covariance=place(covariance),
        clean_mean=place(clean_mean),
        clean_share=place((clean_variance * variance[:, partner] - covariance**2) / determinant),
        partner_share=place(covariance * room.direct_variance / determinant),
    )
    late = Late(
        filter=TailFilter(*map(place, tail)),
        variance=place(room.late_variance, 1),
        precision=place(1 / room.late_variance, 1),
        norm=place(gaussian_norm(room.late_variance)),
        cut_excess=np.float32(cut_excess),
    )
    return ObservationModel(direct, late, place(np.ones(layout.channels)), layout.channels)


def in_log_mel(clean: Mixtures, layout: Layout) -> tuple[Array, Array, Array, Array]:
    """Convert the clean Gaussians to log-mel, if they are over frequency-filtered features.

    Returns:
        The means, the variances and each channel's covariance with its partner, each
        (pdfs, channels); and each channel's partner. Without pairs, a channel is its own partner.
    """
    mean, variance = clean.mean[:, 0], clean.variance[:, 0]
    if not layout.pairs:
        return mean, variance, np.zeros_like(mean), np.arange(layout.channels)
    first, second = channel_pairs(layout.channels)
    back = np.argsort(np.concatenate([first, second]))
    differences, sums = slice(0, None, 2), slice(1, None, 2)
    means = mean[:, sums] + mean[:, differences], mean[:, sums] - mean[:, differences]
    return (
        np.hstack(means)[:, back] / 2,
        np.tile(variance[:, sums] + variance[:, differences], 2)[:, back] / 4,
        np.tile(variance[:, sums] - variance[:, differences], 2)[:, back] / 4,
        np.concatenate([second, first])[back],
    )


@step
def extend_tail(decodable: Any, frame: int, old: Array, estimate: Array, memory: Array) -> None:
    """Update a path's memory for a new frame, with the reverberation tail as the only late sound.

    The tail is log sum over lags l of exp(gain[l] + clean[frame - l]): the REMOS thesis, (4.12).
    """
    late, excess = decodable.model.late, fill(0)
    for at in range(0, memory.shape[1], WIDTH):
        clean = exp(load(estimate, CLEAN, at))
        tail = log(push(late.filter, old[FILTER:], clean, memory[FILTER:], at))
        store(memory, LATE_MEAN, at, tail)
        store(memory, LATE_PRECISION, at, load(late.precision, at))
        store(memory, LATE_NORM, at, load(late.norm, at))
        excess += (tail - load(decodable.observed.log_mel, frame, at)) * load(
            decodable.model.used, at
        )
    if total(excess) > late.cut_excess * decodable.model.channels:
        _cut_tail(memory, total(excess) / decodable.model.channels, decodable.model.channels)


@step
def _cut_tail(memory: Array, excess: float, channels: int) -> None:
    """Lower the tail by `excess` + `CUT_MARGIN` nats, and charge `CUT_PENALTY` to this frame."""
    drop = fill(excess + CUT_MARGIN)
    for at in range(0, memory.shape[1], WIDTH):
        for row in range(FILTER, len(memory)):
            store(memory, row, at, load(memory, row, at) * exp(-drop))
        store(memory, LATE_MEAN, at, load(memory, LATE_MEAN, at) - drop)
        store(memory, LATE_NORM, at, load(memory, LATE_NORM, at) - CUT_PENALTY / channels)


@step
def extend(decodable: Any, frame: int, old: Array, estimate: Array, memory: Array) -> None:
    """Update a path's memory for a new frame, with tail and noise joined into one late Gaussian.

    That Gaussian has the moments of logaddexp(tail, noise): the REMOS thesis, (4.18).
    """
    extend_tail(decodable, frame, old, estimate, memory)
    observed = decodable.observed
    if len(observed.noise_mean):
        for at in range(0, memory.shape[1], WIDTH):
            mean, variance = log_sum_moments(
                load(memory, LATE_MEAN, at),
                load(decodable.model.late.variance, at),
                load(observed.noise_mean, frame, at),
                load(observed.noise_variance, frame, at),
            )
            store(memory, LATE_MEAN, at, mean)
            store(memory, LATE_PRECISION, at, 1.0 / variance)
            widening = variance * load(decodable.model.late.precision, at)
            store(memory, LATE_NORM, at, load(memory, LATE_NORM, at) - 0.5 * log(widening))


@step
def log_sum_moments(
    mean_a: Lanes, variance_a: Lanes, mean_b: Lanes, variance_b: Lanes
) -> tuple[Lanes, Lanes]:
    """The mean and variance of logaddexp(a, b) for Gaussians, by Gauss-Hermite quadrature.

    Quadrature over a - b alone is enough. Given that difference, a and b shift together by an
    independent Gaussian, which only adds its variance.
    """
    spread = sqrt(variance_a + variance_b)
    step_a, step_b = variance_a / spread, variance_b / spread
    centre = maximum(mean_a, mean_b)
    first = second = fill(0)
    for node in range(len(_NODES)):
        a, b = mean_a + _NODES[node] * step_a, mean_b - _NODES[node] * step_b
        value = logaddexp(a, b) - centre
        first += _NODE_WEIGHTS[node] * value
        second += _NODE_WEIGHTS[node] * value * value
    return centre + first, maximum(second - first * first, 0.0) + step_a * step_b


@step
def store_clean(direct: Direct, pdf: int, at: int, deviation: Lanes, estimate: Array) -> None:
    """Estimate the clean log-mel from how far the direct sound lies above its mean."""
    clean = load(direct.clean_mean, pdf, at) + load(direct.clean_share, pdf, at) * deviation
    store(estimate, CLEAN, at, clean)


@step
def store_clean_pair(
    direct: Direct, pdf: int, starts: tuple[int, int], deviations: Any, estimate: Array
) -> None:
    """Estimate both channels' clean log-mel, each from its own deviation and its partner's.

    Args:
        starts: the first lanes of the channels and of their partners.
    """
    for own in range(2):
        at = starts[own]
        store_clean(direct, pdf, at, deviations[own], estimate)
        borrowed = load(direct.partner_share, pdf, at) * deviations[1 - own]
        store(estimate, CLEAN, at, load(estimate, CLEAN, at) + borrowed)
