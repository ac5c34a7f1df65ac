"""Each path's reverberation tail, as a recursive filter over the path's clean-speech estimates.

The first lags of the room's response in mel power are kept as they are. The smooth rest is fitted
with two decaying exponentials, so a path's memory has a small, fixed size for any T60.

Source: the REMOS thesis, section 4.2, whose convolution in mel power this approximates.
"""

from typing import NamedTuple

import numpy as np

from k2remos.kernels.jit import step
from k2remos.kernels.lanes import Lanes, fill, load, store
from k2remos.runtime.arrays import Array

# Per-frame power decays to choose from: T60 from 0.05 s to 10 s, at 10 ms a frame.
_DECAYS = 10 ** (-0.06 / np.geomspace(0.05, 10, 40))
_SILENT = 1e-20  # Keeps the filter's state clear of slow denormal numbers.


class TailFilter(NamedTuple):
    """A room's late response in mel power, as exact first lags followed by exponentials.

    The response at lag l is `near[l - 1]`, and beyond those lags
    `sum(far * decay ** (l - 1 - len(near)))`.
    """

    near: Array  # (lags, channels)
    far: Array  # (exponentials, channels)
    decay: Array


def tail_filter(gain: Array, exact_lags: int) -> TailFilter:
    """Fit a `TailFilter` that keeps the first `exact_lags` lags exactly.

    Args:
        gain: the late response in mel power, from lag 1 on: (lags, channels).
    """
    near, rest = gain[:exact_lags], gain[exact_lags:]
    far, decay = _two_exponentials(rest) if len(rest) else (rest, rest)
    return TailFilter(near, far, decay)


def _two_exponentials(gain: Array) -> tuple[Array, Array]:
    """Fit two decaying exponentials to each channel's response, by weighted least squares.

    Every pair of `_DECAYS` is tried. A lag's error counts relative to the energy that remains from
    that lag on.

    Returns:
        The amplitudes and the decays, each (2, channels).
    """
    remaining = np.cumsum(gain[::-1], axis=0)[::-1]
    weight = 1 / (remaining + 1e-3 * remaining[0] + 1e-30).T
    shapes = _DECAYS[:, None] ** np.arange(len(gain)) * weight[:, None]  # (channels, decays, lags)
    gram = shapes @ shapes.transpose(0, 2, 1)
    match = np.einsum("cdl,cl->cd", shapes, gain.T * weight)
    fast, slow = np.triu_indices(len(_DECAYS), 1)
    ff, ss, fs = gram[:, fast, fast], gram[:, slow, slow], gram[:, fast, slow]
    ideal = (ss * match[:, fast] - fs * match[:, slow]) / (ff * ss * (1 + 1e-9) - fs**2)
    a = np.clip(ideal, 0, match[:, fast] / ff)
    b = np.maximum(0, (match[:, slow] - fs * a) / ss)
    error = a * (a * ff + 2 * b * fs - 2 * match[:, fast]) + b * (b * ss - 2 * match[:, slow])
    channels, best = np.arange(gain.shape[1]), error.argmin(axis=1)
    return np.stack([a[channels, best], b[channels, best]]), _DECAYS[[fast[best], slow[best]]]


def state_rows(tail: TailFilter) -> int:
    """The number of rows that the filter's state takes in a path's memory."""
    return len(tail.near) - 1 + len(tail.far)


@step
def push(tail: TailFilter, old: Array, clean: Lanes, new: Array, at: int) -> Lanes:
    """Feed the filter the last frame's clean power, and return the tail's power in this frame.

        tail[t] = sum over lags l >= 1 of response[l] clean[t - l]

    `old` and `new` are the filter's state before and after. Its row l is the power that past frames
    add to the tail l + 1 frames from now, and its last rows hold the exponentials.
    """
    lags, rest = len(tail.near), fill(_SILENT)
    for part in range(len(tail.far)):
        ringing = load(old, lags - 1 + part, at)
        rest += ringing
        fresh = load(tail.far, part, at) * clean + _SILENT
        store(new, lags - 1 + part, at, ringing * load(tail.decay, part, at) + fresh)
    for lag in range(1, lags - 1):
        store(new, lag - 1, at, load(old, lag, at) + load(tail.near, lag, at) * clean)
    if lags == 1:
        return rest + load(tail.near, 0, at) * clean
    store(new, lags - 2, at, rest + load(tail.near, lags - 1, at) * clean)
    return load(old, 0, at) + _SILENT + load(tail.near, 0, at) * clean
