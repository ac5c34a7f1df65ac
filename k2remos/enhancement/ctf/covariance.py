"""Spatial covariances in each bin, and linear equations with them.

BLAS and LAPACK would round differently with another number of threads.
"""

import numpy as np

from k2remos.enhancement.ctf.bin_groups import in_bins, in_lanes
from k2remos.kernels.fft import get, plus, put, scaled, times_conjugate
from k2remos.kernels.jit import kernel
from k2remos.kernels.lanes import WIDTH, aligned, fill, load
from k2remos.runtime.arrays import Array

_LOADING = 1e-4  # The diagonal loading, as a share of the diagonal's mean.
_TILE = 32  # So many frames stay in the cache together.


def covariance(spectra: Array, weights: Array, lags: Array) -> Array:
    """The weighted sum of `z z*` over the frames, where `z` has each microphone at each lag.

    Args:
        spectra: (microphones, frames, bins). Zeros come before them.
        weights: (frames, bins).

    Returns:
        (size, size, bins), where the microphone runs faster than the lag.
    """
    size, signals = len(lags) * len(spectra), in_lanes(spectra, before=int(lags.max()))
    sums, weighted = aligned((len(signals), size, size, 2 * WIDTH)), aligned((_TILE, 2 * WIDTH))
    sums.fill(0)
    for group in zip(signals, in_lanes(weights), sums, strict=True):
        _accumulate(*group, lags.max() - lags, weighted)
    lower = in_bins(sums, spectra.shape[2])
    return np.where(np.tri(size, dtype=bool)[..., None], lower, lower.conj().swapaxes(0, 1))


@kernel
def _accumulate(signals: Array, weights: Array, sums: Array, starts: Array, tile: Array) -> None:
    """Add the lower triangle of the sum over t of weights[t] z[t] z[t]* to `sums`."""
    microphones = len(signals)
    for first in range(0, len(weights), _TILE):
        count = min(_TILE, len(weights) - first)
        for a in range(len(sums)):
            own = signals[a % microphones, starts[a // microphones] + first :]
            for t in range(count):
                put(tile, t, scaled(get(own, t), load(weights, first + t, 0)))
            for b in range(a + 1):
                other = signals[b % microphones, starts[b // microphones] + first :]
                summed = fill(0), fill(0)
                for t in range(count):
                    summed = plus(summed, times_conjugate(get(tile, t), get(other, t)))
                put(sums[a], b, plus(get(sums[a], b), summed))


def solved(matrix: Array, right: Array) -> Array:
    """A covariance's inverse times (size, columns, bins), after some diagonal loading."""
    size = len(matrix)
    rows = np.concatenate([matrix, right], axis=1).astype(complex)
    diagonal = np.arange(size), np.arange(size)
    rows[diagonal] += _LOADING * rows[diagonal].real.mean(axis=0) + 1e-30
    _eliminate(rows)
    return rows[:, size:]


@kernel
def _eliminate(rows: Array) -> None:
    """Gaussian elimination. A positive definite matrix needs no pivoting."""
    size, columns, bins = rows.shape
    for pivot in range(size):
        for column in range(pivot + 1, columns):
            for k in range(bins):
                rows[pivot, column, k] *= 1 / rows[pivot, pivot, k].real
        for row in range(pivot + 1, size):
            for column in range(pivot + 1, columns):
                for k in range(bins):
                    rows[row, column, k] -= rows[row, pivot, k] * rows[pivot, column, k]
    for pivot in range(size - 1, 0, -1):
        for row in range(pivot):
            for column in range(size, columns):
                for k in range(bins):
                    rows[row, column, k] -= rows[row, pivot, k] * rows[pivot, column, k]
