"""Finds turns: segments whose sound came by one acoustic path from a talker to the microphone.

Echoes make each bin correlate with its own recent past, in a pattern of phases that belongs to the
path and not to the voice. That pattern is the normalised subband autocorrelation.
"""

import math
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.smoothing import moving_average
from k2remos.enhancement.stft import power_of
from k2remos.kernels.jit import kernel
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array

CELL = 32  # A cell is the frames of one autocorrelation. Turns are found to within a cell.
LAGS = range(3, 9)
LEVEL_FRAMES = 25
_LEAST_CELLS = 5
_PENALTY = 0.5  # What a change of turn must add to the summed similarity.
_SAME_PATH = 0.5  # The least correlation between the autocorrelations of one path.
_FAINT = 0.03  # A stretch whose cells are less alike has no path to speak of: it is a pause.
_HELD = 0.96  # The likeness of spectra half a second apart. Speech in loud noise stays below it.


class Turn(NamedTuple):
    """Frames from `start` to `stop`. Turns with the same `path` can share a room."""

    start: int
    stop: int
    path: int


def autocorrelations(spectra: Array) -> Array:
    """The autocorrelations of all bins at `LAGS`, as a unit vector for each whole cell."""
    cells, power = len(spectra) // CELL, power_of(spectra) + np.float32(1e-20)
    level = np.maximum(moving_average(power, LEVEL_FRAMES), power / LEVEL_FRAMES)
    now, past = np.empty((2, len(spectra), 2, spectra.shape[1]), np.float32)
    _normalise(np.ascontiguousarray(spectra), power, now)
    _normalise(np.ascontiguousarray(spectra), level, past)
    sums = np.zeros((cells, len(LAGS), *now.shape[1:]), np.float32)
    _correlate(now, past, LAGS.start, sums)
    vectors = sums.reshape(cells, math.prod(sums.shape[1:]))
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.float32(1e-20))


@kernel
def _normalise(spectra: Array, power: Array, rows: Array) -> None:
    """rows = spectra / sqrt(power), as (frames, 2, bins): real parts, then imaginary parts."""
    for t in range(len(spectra)):
        for k in range(spectra.shape[1]):
            gain = np.float32(1) / np.sqrt(power[t, k])
            rows[t, 0, k], rows[t, 1, k] = gain * spectra[t, k].real, gain * spectra[t, k].imag


@kernel
def _correlate(now: Array, past: Array, first_lag: int, sums: Array) -> None:
    for t in range(len(sums) * CELL):
        for index in range(min(sums.shape[1], t - first_lag + 1)):
            a, b, summed = now[t], past[t - first_lag - index], sums[t // CELL, index]
            for k in range(now.shape[2]):
                summed[0, k] += a[0, k] * b[0, k] + a[1, k] * b[1, k]
            for k in range(now.shape[2]):
                summed[1, k] += a[1, k] * b[0, k] - a[0, k] * b[1, k]


class PathSignature(NamedTuple):
    """A recording's `autocorrelations`, reduced to what tells its path from others.

    Attributes:
        mean: the mean autocorrelations of its cells.
        consistency: the mean product of its cells, without those of neighbours.
    """

    mean: Array
    consistency: float

    @staticmethod
    def of(spectra: Array) -> "PathSignature | None":
        """The signature of (frames, bins), or None if the frames are too few."""
        return PathSignature.of_cells(autocorrelations(spectra)) if len(spectra) >= CELL else None

    @staticmethod
    def of_cells(cells: Array) -> "PathSignature | None":
        if (count := len(cells)) < 3:
            return None
        total = cells.sum(axis=0)
        near = np.square(cells).sum() + 2 * (cells[1:] * cells[:-1]).sum()
        consistency = (np.square(total).sum() - near) / ((count - 1) * (count - 2))
        return PathSignature(total / count, max(float(consistency), 0))

    def same_path(self, other: "PathSignature") -> bool:
        """Whether the two recordings can share a room."""
        product = (self.mean * other.mean).sum()
        own = max(self.consistency, _FAINT) * max(other.consistency, _FAINT)
        return bool(product > _SAME_PATH * np.sqrt(own))


def find_turns(spectra: Array) -> list[Turn]:
    """Split a recording's (frames, bins) where the talker's position changes."""
    if len(spectra) < 2 * _LEAST_CELLS * CELL:
        return [Turn(0, len(spectra), 0)]
    similarity = _Similarity(autocorrelations(spectra))
    stretches = [np.arange(*ends) for ends in pairwise(similarity.changes())]
    paths = [
        cells
        for cells in stretches
        if similarity.between(cells, cells) > _FAINT
        and not _is_held(spectra[cells[0] * CELL : (cells[-1] + 1) * CELL])
    ]
    while len(paths) > 1:
        pairs = combinations(range(len(paths)), 2)
        best, a, b = max((similarity.correlation(paths[a], paths[b]), a, b) for a, b in pairs)
        if best <= _SAME_PATH:
            break
        paths[a] = np.concatenate([paths[a], paths.pop(b)])
    labels = {int(cell): path for path, cells in enumerate(paths) for cell in cells}
    turns = [Turn(0, len(spectra), labels[min(labels)] if labels else 0)]
    for cell, path in sorted(labels.items()):  # A pause stays with the turn before it.
        if path != turns[-1].path:
            turns[-1:] = turns[-1]._replace(stop=cell * CELL), Turn(cell * CELL, len(spectra), path)
    return turns


def _is_held(spectra: Array) -> bool:
    """Whether the sound is a held note or a hum.

    Such a sound correlates with its past too, and a CTF of its own would take all of it for echo.
    """
    cells = power_of(spectra).reshape(-1, CELL, spectra.shape[1]).mean(axis=1) + np.float32(1e-30)
    shapes = np.sqrt(cells / cells.sum(axis=1, keepdims=True))
    return bool(np.median((shapes[2:] * shapes[:-2]).sum(axis=1)) > _HELD)


class _Similarity:
    """The products of cells' autocorrelations. Neighbours share sound, so they don't count."""

    def __init__(self, vectors: Array) -> None:
        cells = np.arange(len(vectors))
        self._counts = (abs(cells[:, None] - cells) > 1).astype(float)
        self._products = Projection(vectors)(vectors) * self._counts

    def between(self, a: Array, b: Array) -> float:
        block = np.ix_(a, b)
        return self._products[block].sum() / max(self._counts[block].sum(), 1)

    def correlation(self, a: Array, b: Array) -> float:
        own = max(self.between(a, a), _FAINT) * max(self.between(b, b), _FAINT)
        return self.between(a, b) / np.sqrt(own)

    def changes(self) -> list[int]:
        """Find the cuts, with both ends, that make the segments most alike within themselves."""
        size = len(self._counts)
        products, counts = (_square_sums(table) for table in (self._products, self._counts))
        best, came_from = np.full(size + 1, -np.inf), np.zeros(size + 1, int)
        best[0] = 0
        for stop in range(_LEAST_CELLS, size + 1):
            starts = np.arange(stop - _LEAST_CELLS + 1)
            mean = products[starts, stop] / counts[starts, stop]
            scores = best[starts] + (stop - starts) * mean - _PENALTY
            best[stop], came_from[stop] = scores.max(), scores.argmax()
        cuts = [size]
        while cuts[-1]:
            cuts.append(int(came_from[cuts[-1]]))
        return cuts[::-1]


def _square_sums(table: Array) -> Array:
    """At [a, b], the sum of a symmetric table's block from row and column a up to b."""
    sums = np.pad(table, (1, 0)).cumsum(axis=0).cumsum(axis=1)
    return sums.diagonal()[:, None] + sums.diagonal() - 2 * sums
