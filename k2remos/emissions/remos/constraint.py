"""The REMOS constraint exp(u) + exp(v) = 1, approximated by a chain of K line segments.

u and v are the direct and the late sound, in log-mel relative to the observation.

Source: the REMOS thesis, section 4.4.1; in its (4.75), the offset has the wrong sign.
"""

import functools
import itertools

import numpy as np

from k2remos.errors import require
from k2remos.runtime.arrays import Array, floats

MAX_SEGMENTS = 64
RAY = 1e4  # The length of the two outer line segments, which stand for the asymptotes.
_SAMPLES = np.linspace(-12, -np.log(2), 1500)


@functools.cache
def knots(segments: int) -> Array:
    """The K - 1 corners (u, v) of the chain, from the asymptote v = 0 to the asymptote u = 0.

    The half with u < v is a least-squares fit, and the other half is its mirror image.
    """
    require(
        2 <= segments <= MAX_SEGMENTS and segments % 2 == 0,
        f"the number of segments must be even, from 2 to {MAX_SEGMENTS}, not {segments}",
    )
    if segments == 2:  # The max model.
        return np.zeros((1, 2))
    exact = np.log1p(-np.exp(_SAMPLES))
    half = _fit(np.linspace(-4.5, _SAMPLES[-1], segments // 2)[:-1], exact)
    return np.concatenate([half, half[-2::-1, ::-1]])


def _fit(u: Array, exact: Array) -> Array:
    """Fit the corners of the half with u < v, starting from corners at `u`.

    Each iteration fits a line between each two corners, and moves the corners to where the lines
    cross.
    """
    for _ in range(200):
        bounds = np.searchsorted(_SAMPLES, [*u, np.inf])
        stretches = [slice(a, b) for a, b in itertools.pairwise(bounds)]
        lines = [np.polyfit(_SAMPLES[part], exact[part], 1) for part in stretches]
        slope, intercept = np.array([(0.0, 0.0), *lines]).T
        u, before = -np.diff(intercept) / np.diff(slope), u
        if np.allclose(u, before):
            break
    u = np.append(u, intercept[-1] / (1 - slope[-1]))  # The last line meets u = v.
    return np.stack([u, slope * u + intercept], axis=1)


@functools.cache
def segment_table(segments: int) -> Array:
    """The line segments as rows of five: start (u, v), unit direction (u, v) and length."""
    corners = knots(segments)
    starts = np.vstack([corners[0], corners])
    steps = np.vstack([(-RAY, 0), np.diff(corners, axis=0), (0, -RAY)])
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    return floats(np.hstack([starts, steps / lengths, lengths]))
