"""REMOS with the LOG-MAP approximation: score only the likeliest split into direct and late.

The constraint is not convex, so there can be two local optima. Projecting onto every segment
finds the global one, without a branch, for eight channels at once.
"""

from typing import NamedTuple

from k2remos.arrays import Array, Frames
from k2remos.emissions import remos
from k2remos.emissions.interface import register
from k2remos.emissions.remos import CLEAN, LATE_MEAN, LATE_NORM, LATE_PRECISION, Scene
from k2remos.jit import step
from k2remos.lanes import WIDTH, Lanes, fill, load, maximum, minimum, store, total, where


class LogMap(NamedTuple):
    observed: Frames
    scene: Scene
    segments: Array

    @property
    def frames(self) -> int:
        return len(self.observed)

    @property
    def pdfs(self) -> int:
        return len(self.scene.direct.mean)

    def start(self) -> tuple[Array, Array]:
        return self.scene.start()


@step
def nearest_on_segment(
    segment: Array, mean_u: Lanes, mean_v: Lanes, precision_u: Lanes, precision_v: Lanes
) -> tuple[Lanes, Lanes]:
    """The least squared Mahalanobis distance to a segment, and u - mean_u at that point."""
    off_u, off_v = segment[0] - mean_u, segment[1] - mean_v
    pull_u, pull_v = segment[2] * precision_u, segment[3] * precision_v
    back = (off_u * pull_u + off_v * pull_v) / (segment[2] * pull_u + segment[3] * pull_v)
    back = maximum(minimum(back, 0.0), -segment[4])
    off_u, off_v = off_u - back * segment[2], off_v - back * segment[3]
    return off_u * off_u * precision_u + off_v * off_v * precision_v, off_u


@step
def nearest(
    segments: Array, mean_u: Lanes, mean_v: Lanes, precision_u: Lanes, precision_v: Lanes
) -> tuple[Lanes, Lanes]:
    least, deviation = fill(3e38), fill(0)
    for k in range(len(segments)):
        cost, off = nearest_on_segment(segments[k], mean_u, mean_v, precision_u, precision_v)
        deviation = where(cost < least, off, deviation)
        least = minimum(cost, least)
    return least, deviation


@step
def _score(block: LogMap, frame: int, pdf: int, memory: Array, estimate: Array) -> float:
    direct, sums = block.scene.direct, fill(0)
    for at in range(0, memory.shape[1], WIDTH):
        observed = load(block.observed, frame, at)
        cost, deviation = nearest(
            block.segments,
            load(direct.mean, pdf, at) - observed,
            load(memory, LATE_MEAN, at) - observed,
            load(direct.precision, pdf, at),
            load(memory, LATE_PRECISION, at),
        )
        store(estimate, CLEAN, at, remos.clean_estimate(direct, pdf, at, deviation))
        peak = load(direct.norm, pdf, at) + load(memory, LATE_NORM, at)
        sums += (peak - 0.5 * cost) * load(block.scene.used, at)
    return total(sums)


register(LogMap, remos.extend, _score)
