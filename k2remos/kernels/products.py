"""Matrix products on lanes (SIMD vectors).

Unlike with BLAS, a frame's result is rounded the same way whatever batch the frame is in.
"""

from typing import Any

import numpy as np

from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, across_lanes, fill, load, store
from k2remos.runtime.arrays import Array, Frames, floats

BATCH = 4  # Frames at a time: enough to keep the multipliers busy, and to fit AVX2's registers.
# `_project` takes `_ROWS` frames at a time, and `_TILE` frames stay in the CPU's cache while it
# goes through a large matrix.
_ROWS, _TILE = 6, 48


@step
def batch_rows(frames: Frames, first: int) -> Any:
    """The `BATCH` frames from `first` on, as a tuple. Past the end, the last frame repeats."""
    last = len(frames) - 1
    return (
        frames[first],
        frames[min(first + 1, last)],
        frames[min(first + 2, last)],
        frames[min(first + 3, last)],
    )


@step
def products(coefficients: Array, rows: Any) -> Any:
    """`row @ coefficients` for each of the `BATCH` rows. `coefficients` is (terms, lanes)."""
    a = b = c = d = fill(0)
    for term in range(len(coefficients)):
        factor = load(coefficients, term, 0)
        a += factor * rows[0][term]
        b += factor * rows[1][term]
        c += factor * rows[2][term]
        d += factor * rows[3][term]
    return a, b, c, d


class Projection:
    """A linear map of frames: calling it gives `frames @ matrix.T`."""

    def __init__(self, matrix: Array) -> None:
        (self._rows, self._columns), self._groups = matrix.shape, across_lanes(matrix)

    def __call__(self, frames: Frames) -> Frames:
        if frames.shape[1] != self._columns:
            raise ValueError(
                f"the frames have {frames.shape[1]} values, but {self._columns} are needed"
            )
        result = np.empty((len(frames), len(self._groups) * WIDTH), np.float32)
        _project(floats(frames), self._groups, result)
        return result[:, : self._rows]


@kernel
def _project(frames: Frames, groups: Array, result: Frames) -> None:
    """result = frames @ matrix.T, where `groups` is the matrix as `across_lanes` lays it out."""
    for start in range(0, len(frames), _TILE):
        for group in range(len(groups)):
            for first in range(start, min(start + _TILE, len(frames)), _ROWS):
                sums = _six_products(groups[group], frames, first)
                for offset in range(min(_ROWS, len(frames) - first)):
                    store(result, first + offset, group * WIDTH, sums[offset])


@step
def _six_products(coefficients: Array, frames: Frames, first: int) -> Any:
    """`frame @ coefficients` for the six frames from `first` on.

    That is two more than in `products`, since here the registers have nothing else to hold.
    """
    rows, more = batch_rows(frames, first), batch_rows(frames, min(first + BATCH, len(frames) - 1))
    a = b = c = d = e = f = fill(0)
    for term in range(len(coefficients)):
        factor = load(coefficients, term, 0)
        a += factor * rows[0][term]
        b += factor * rows[1][term]
        c += factor * rows[2][term]
        d += factor * rows[3][term]
        e += factor * more[0][term]
        f += factor * more[1][term]
    return a, b, c, d, e, f
