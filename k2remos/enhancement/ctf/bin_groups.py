"""Converts to and from the kernels' layout: groups of sixteen bins, one in each SIMD lane."""

import math

import numpy as np

from k2remos.kernels.jit import kernel
from k2remos.kernels.lanes import WIDTH, aligned, padded
from k2remos.runtime.arrays import Array


def in_lanes(values: Array, before: int = 0, rows: int = 0, outside: float = 0) -> Array:
    """Rearrange (..., rows, bins) as (groups, ..., rows, lanes), with the real parts first.

    Args:
        before, rows: how many rows come before the given ones, and the least number of all.
        outside: the value of the added rows, and of the lanes beyond the last bin.
    """
    *outer, given, bins = values.shape
    parts, rows = 1 + np.iscomplexobj(values), max(rows, before + given)
    flat = np.ascontiguousarray(values, np.complex64 if parts == 2 else np.float32).view(np.float32)
    lanes = aligned((padded(bins) // WIDTH, math.prod(outer), rows, parts * WIDTH))
    lanes[:, :, :before] = lanes[:, :, before + given :] = lanes[-1] = outside
    _scatter(flat.reshape(lanes.shape[1], given, bins, parts), before, lanes)
    return lanes.reshape(len(lanes), *outer, *lanes.shape[2:])


def in_bins(lanes: Array, bins: int, kept: slice = slice(None)) -> Array:
    """Undo `in_lanes`, for the rows that are `kept`."""
    groups, *outer, rows, width = lanes.shape
    start, stop, _ = kept.indices(rows)
    flat = np.empty((math.prod(outer), stop - start, bins, width // WIDTH), np.float32)
    _gather(lanes.reshape(groups, len(flat), rows, width), start, flat)
    values = flat.view(np.float32 if width == WIDTH else np.complex64)
    return values.reshape(*outer, stop - start, bins)


@kernel
def _scatter(values: Array, before: int, lanes: Array) -> None:
    for index in range(len(values)):
        for row in range(values.shape[1]):
            for group in range(len(lanes)):
                source, target = (
                    values[index, row, group * WIDTH :],
                    lanes[group, index, before + row],
                )
                for part in range(values.shape[3]):
                    for lane in range(min(WIDTH, len(source))):
                        target[part * WIDTH + lane] = source[lane, part]


@kernel
def _gather(lanes: Array, start: int, values: Array) -> None:
    for index in range(len(values)):
        for row in range(values.shape[1]):
            for group in range(len(lanes)):
                source, target = (
                    lanes[group, index, start + row],
                    values[index, row, group * WIDTH :],
                )
                for part in range(values.shape[3]):
                    for lane in range(min(WIDTH, len(target))):
                        target[lane, part] = source[part * WIDTH + lane]
