"""REMOS's solver `mesh`: LOG-MAP with noise as a third term, so that it also estimates the noise.

u, v and w are the direct sound, the reverberation tail and the noise, in log-mel relative to the
observation. They must lie on the surface exp(u) + exp(v) + exp(w) = 1, which bounds a convex set. A
mesh of planes approximates that surface.

Source: the REMOS thesis, section 4.6.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.decodable import register
from k2remos.emissions.remos.constraint import RAY, segment_table
from k2remos.emissions.remos.logmap import WORST, either
from k2remos.emissions.remos.observation_model import (
    LATE_MEAN,
    LATE_NORM,
    LATE_PRECISION,
    NOISE,
    RemosDecodable,
    extend_tail,
    store_clean,
)
from k2remos.kernels.jit import step
from k2remos.kernels.lanemath import LOG_2PI, log
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, store, total, where
from k2remos.runtime.arrays import Array, Scalar, floats

_ON_THE_MESH = 1e-4


class Mesh(NamedTuple):
    """The faces and edges of the piecewise planar constraint, in (u, v, w).

    Attributes:
        planes: rows of a normal and an offset. The convex set is where normal · x + offset <= 0.
        edges: rows of a start, a unit direction and a length.
    """

    planes: Array
    edges: Array


class MeshLogMap(RemosDecodable):
    """The three-term LOG-MAP solver. `constraint` is a `Mesh`."""


@functools.cache
def mesh(segments: int) -> Mesh:
    """Build the mesh that extends a two-term constraint of `segments` line segments.

    Where one of the three sounds vanishes, the mesh is that constraint. Elsewhere, its planes are
    tangent to the exact surface.
    """
    rims = set()
    for u, v, along_u, along_v, _ in segment_table(segments).astype(np.float64):
        normal = np.abs([along_v, along_u]) / (abs(along_u) + abs(along_v))
        for order in itertools.permutations((*normal.round(5), 0.0)):
            rims.add((*order, round(-normal @ (u, v), 5) + 0.0))
    steps = segments // 2 + 1
    shares = [
        np.array([i, j, steps - i - j]) / steps
        for i in range(1, steps)
        for j in range(1, steps - i)
    ]
    planes = np.array(sorted(rims) + [(*share, -share @ np.log(share)) for share in shares])
    edges = [edge for pair in itertools.combinations(planes, 2) if (edge := _edge(pair, planes))]
    return Mesh(floats(planes), floats(edges))


def _edge(pair: tuple[Array, Array], planes: Array) -> tuple[float, ...]:
    """The edge between two planes: the part of their common line that no other plane cuts off.

    Returns a row of `Mesh.edges`, or () if the planes share no edge.
    """
    normals, offsets = np.array(pair)[:, :3], np.array(pair)[:, 3]
    direction = np.cross(*normals)
    if np.linalg.norm(direction) < 1e-4:
        return ()
    direction /= np.linalg.norm(direction)
    point = np.linalg.lstsq(normals, -offsets, rcond=None)[0]
    room, rise = -(planes[:, :3] @ point + planes[:, 3]), planes[:, :3] @ direction
    if (room[np.abs(rise) <= 1e-7] < -1e-7).any():
        return ()
    low = (room[rise < -1e-7] / rise[rise < -1e-7]).max(initial=-RAY)
    high = (room[rise > 1e-7] / rise[rise > 1e-7]).min(initial=RAY)
    if high - low < 1e-5:
        return ()
    # An edge starts at its corner, so that float32 is precise where it matters.
    start, sign = (low, 1) if abs(low) <= abs(high) else (high, -1)
    return (*(point + start * direction), *(sign * direction), high - low)


@step
def _dot(row: Array, vector: Any) -> Lanes:
    return row[0] * vector[0] + row[1] * vector[1] + row[2] * vector[2]


@step
def _onto_plane(planes: Array, mean: Any, variance: Any) -> tuple[Any, Any]:
    """Project the mean onto the only face of the mesh that can hold the optimum.

    That is the plane that the mean lies furthest beyond or, from inside the set, nearest to.

    Returns:
        The solution (cost, u - mean_u, w - mean_w), and whether it lies on the mesh.
    """
    furthest = fill(-WORST)
    moves = fill(0), fill(0), fill(0)
    for index in range(len(planes)):
        plane = planes[index]
        reach = plane[0] * variance[0], plane[1] * variance[1], plane[2] * variance[2]
        excess = _dot(plane, mean) + plane[3]
        back = -excess / _dot(plane, reach)
        signed_cost = maximum(excess, -excess) * -back
        moves = either(
            signed_cost > furthest, (back * reach[0], back * reach[1], back * reach[2]), moves
        )
        furthest = maximum(furthest, signed_cost)
    point, excess = (mean[0] + moves[0], mean[1] + moves[1], mean[2] + moves[2]), fill(-WORST)
    for index in range(len(planes)):
        excess = maximum(excess, _dot(planes[index], point) + planes[index, 3])
    return (maximum(furthest, -furthest), moves[0], moves[2]), excess < _ON_THE_MESH


@step
def _onto_edges(edges: Array, mean: Any, precision: Any) -> Any:
    """Project the mean onto each edge, and give the best (cost, u - mean_u, w - mean_w)."""
    best = fill(WORST), fill(0), fill(0)
    for index in range(len(edges)):
        edge = edges[index]
        u, v, w = edge[0] - mean[0], edge[1] - mean[1], edge[2] - mean[2]
        pull = edge[3] * precision[0], edge[4] * precision[1], edge[5] * precision[2]
        back = (u * pull[0] + v * pull[1] + w * pull[2]) / _dot(edge[3:], pull)
        back = maximum(minimum(back, 0.0), -edge[6])
        u, v, w = u - back * edge[3], v - back * edge[4], w - back * edge[5]
        cost = u * u * precision[0] + v * v * precision[1] + w * w * precision[2]
        best = either(cost < best[0], (cost, u, w), best)
    return best


@step
def _score(decodable: MeshLogMap, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    """The sum over channels of log N(u) N(v) N(w) at the likeliest point of the mesh.

    It also writes the clean speech and the noise to `estimate`.
    """
    direct, frames, sums = decodable.model.direct, decodable.observed, fill(0)
    for at in range(0, memory.shape[1], WIDTH):
        observed = load(frames.log_mel, frame, at)
        noise, noise_variance = (
            load(frames.noise_mean, frame, at),
            load(frames.noise_variance, frame, at),
        )
        mean = (
            load(direct.mean, pdf, at) - observed,
            load(memory, LATE_MEAN, at) - observed,
            noise - observed,
        )
        precision = (
            load(direct.precision, pdf, at),
            load(memory, LATE_PRECISION, at),
            1.0 / noise_variance,
        )
        variance = 1.0 / precision[0], 1.0 / precision[1], noise_variance
        solution, on_the_mesh = _onto_plane(decodable.constraint.planes, mean, variance)
        if total(where(on_the_mesh, 0.0, 1.0)):
            solution = either(
                on_the_mesh, solution, _onto_edges(decodable.constraint.edges, mean, precision)
            )
        cost, deviation, noise_deviation = solution
        store_clean(direct, pdf, at, deviation, estimate)
        store(estimate, NOISE, at, noise + noise_deviation)
        peak = load(direct.norm, pdf, at) + load(memory, LATE_NORM, at)
        sums += (peak - 0.5 * (cost + log(noise_variance) + LOG_2PI)) * load(
            decodable.model.used, at
        )
    return total(sums)


register(MeshLogMap, extend_tail, _score)
