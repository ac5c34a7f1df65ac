"""Moving averages and maxima over frames. Importing scipy.ndimage for them would slow the start."""

import numpy as np

from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array, floats


def moving_average(values: Array, frames: int) -> Array:
    """The mean over an odd number of frames along the first axis, with mirrored ends."""
    wide = floats(_mirrored(values, frames)).reshape(len(values) + frames - 1, -1)
    means = np.empty((len(values), wide.shape[1]), np.float32)
    _slide(wide, np.zeros(wide.shape[1]), means)
    return means.reshape(values.shape)


@kernel
def _slide(wide: Array, sums: Array, means: Array) -> None:
    """means[t] = mean(wide[t : t + frames]), by a running sum."""
    frames = len(wide) - len(means) + 1
    for t in range(frames - 1):
        for at in range(len(sums)):
            sums[at] += wide[t, at]
    for t in range(len(means)):
        newest, oldest, row = wide[t + frames - 1], wide[t], means[t]
        for at in range(len(sums)):
            summed = sums[at] + newest[at]
            row[at], sums[at] = summed * (1 / frames), summed - oldest[at]


def moving_maximum(values: Array, frames: int) -> Array:
    """The maximum over an odd number of frames along the first axis, with mirrored ends."""
    largest, covered = _mirrored(values, frames), 1
    while step := min(covered, frames - covered):
        largest, covered = np.maximum(largest[step:], largest[:-step]), covered + step
    return largest


def _mirrored(values: Array, frames: int) -> Array:
    return np.pad(values, [(frames // 2,) * 2] + [(0, 0)] * (values.ndim - 1), "symmetric")
