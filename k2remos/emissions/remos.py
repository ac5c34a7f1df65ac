"""What all REMOS variants share: per channel, observed = logaddexp(direct, late).

`direct` is a state's clean Gaussian moved by the room's early part. `late` is a Gaussian around
the path's own tail. A variant decides how to score that sum and how to split it.
"""

from typing import Any, NamedTuple

import numpy as np

from k2remos.arrays import Array
from k2remos.emissions.tail import TailFilter, push, state_rows, tail_filter
from k2remos.jit import step
from k2remos.lanemath import LOG_2PI, exp, log
from k2remos.lanes import WIDTH, Lanes, load, pad, store
from k2remos.models.densities import Mixtures
from k2remos.models.room import NO_SOUND, RoomModel

# The rows of a path's memory. The tail filter's state follows them.
LATE_MEAN, LATE_PRECISION, LATE_NORM, FILTER = range(4)
# The row of an estimate that holds the clean log-mel.
CLEAN = 0


class Direct(NamedTuple):
    """Each is (pdfs, channels). `norm` is the log of a Gaussian's peak."""

    mean: Array
    precision: Array
    norm: Array
    clean_mean: Array
    clean_share: Array  # Of a deviation from `mean`: the rest is put down to the room.


class Late(NamedTuple):
    filter: TailFilter
    precision: Array  # (channels,)
    norm: Array


class Scene(NamedTuple):
    """The arrays that stay the same from frame to frame. Channels are padded to whole lanes."""

    direct: Direct
    late: Late
    used: Array  # 1 for a channel, and 0 for padding.

    def start(self, estimate_rows: int = 1) -> tuple[Array, Array]:
        memory = np.zeros((FILTER + state_rows(self.late.filter), len(self.used)), np.float32)
        return memory, np.full((estimate_rows, len(self.used)), NO_SOUND, np.float32)


def gaussian_norm(variance: Array) -> Array:
    return -0.5 * (np.log(variance) + LOG_2PI)


def make_scene(clean: Mixtures, room: RoomModel, exact_lags: int) -> Scene:
    """Args:
    clean: one log-mel Gaussian per pdf.
    """
    clean_mean, clean_variance = clean.mean[:, 0], clean.variance[:, 0]
    variance = clean_variance + room.direct_variance
    direct = Direct(
        mean=pad(clean_mean + room.direct_mean),
        precision=pad(1 / variance, 1),
        norm=pad(gaussian_norm(variance)),
        clean_mean=pad(clean_mean),
        clean_share=pad(clean_variance / variance),
    )
    late = Late(
        filter=tail_filter(np.exp(room.late_gain + room.late_mean), exact_lags),
        precision=pad(1 / room.late_variance, 1),
        norm=pad(gaussian_norm(room.late_variance)),
    )
    return Scene(direct, late, pad(np.ones(room.mel.channels)))


@step
def extend(block: Any, frame: int, old: Array, estimate: Array, memory: Array) -> None:
    """The `extend` step of every variant. `block` has a `scene`."""
    late = block.scene.late
    for at in range(0, memory.shape[1], WIDTH):
        clean = exp(load(estimate, CLEAN, at))
        tail = push(late.filter, old[FILTER:], clean, memory[FILTER:], at)
        store(memory, LATE_MEAN, at, log(tail))
        store(memory, LATE_PRECISION, at, load(late.precision, at))
        store(memory, LATE_NORM, at, load(late.norm, at))


@step
def clean_estimate(direct: Direct, pdf: int, at: int, deviation: Lanes) -> Lanes:
    """The clean log-mel, given how far the direct sound lies above its mean."""
    return load(direct.clean_mean, pdf, at) + load(direct.clean_share, pdf, at) * deviation
