"""The network's last layers, which correct each band's gain in each frame from its neighbours."""

from k2remos.enhancement.prior.weights import BANDS, CELL_INPUTS
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, fill, load, maximum, store
from k2remos.runtime.arrays import Array


@kernel
def refine(
    rough: Array, level: Array, removed: Array, inner: Array, outer: Array, gains: Array
) -> None:
    """gains = 2 (rough + outer @ relu(inner @ neighbourhood)) - 1, for each band of each frame.

    Args:
        rough: the uncorrected gains, (frames, 2, BANDS).
        level: that feature, padded with two frames and one band of zeros on each side.
        removed: that feature, padded with one frame of zeros on each side.
        inner, outer: the two layers. Each row holds its weights, and then its bias.
        gains: the result, (2, frames, BANDS).
    """
    refine_frames(rough, level, removed, inner, outer, gains)


@step
def refine_frames(
    rough: Array, level: Array, removed: Array, inner: Array, outer: Array, gains: Array
) -> None:
    """The body of `refine`, which other kernels can call."""
    for t in range(gains.shape[1]):
        for at in range(0, BANDS, WIDTH):
            cell = (
                load(rough, t, 0, at),
                load(rough, t, 1, at),
                load(level, t + 1, at + 1),
                load(level, t + 2, at + 1),
                load(level, t + 3, at + 1),
                load(level, t + 2, at),
                load(level, t + 2, at + 2),
                load(level, t, at + 1),
                load(level, t + 4, at + 1),
                load(removed, t, at),
                load(removed, t + 1, at),
                load(removed, t + 2, at),
            )
            speech, noise = cell[0] + outer[0, len(inner)], cell[1] + outer[1, len(inner)]
            for unit in range(len(inner)):
                hidden = fill(inner[unit, CELL_INPUTS])
                for index in range(CELL_INPUTS):
                    hidden += inner[unit, index] * cell[index]
                hidden = maximum(hidden, 0)
                speech += outer[0, unit] * hidden
                noise += outer[1, unit] * hidden
            store(gains, 0, t, at, 2 * speech - 1)
            store(gains, 1, t, at, 2 * noise - 1)
