"""Computes the network's features in bands, and spreads its gains back over the bins."""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.prior.weights import BANDS
from k2remos.enhancement.stft import BINS
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array, floats

_SINGLE_BINS = 56  # Up to 1.75 kHz a band is one bin, so that a voice's harmonics stand apart.
FLOOR = 1e-7  # The least power of a band, as a share of the recording's mean power.
QUIET = 0.15  # The quantile of a band that hints at its noise.
SMOOTHING = 0.5
LEAST_GAIN, MOST_GAIN = -30, 5  # In nats.
# In bins. Above the single ones, each gap is wider than the last, so as to end on the last bin.
_GROWTH = 1.0253743896596685
CENTRES = np.cumsum([0, *np.ones(_SINGLE_BINS - 1), *_GROWTH ** np.arange(BANDS - _SINGLE_BINS)])
TRIANGLES = np.array([np.interp(np.arange(BINS), CENTRES, row) for row in np.eye(BANDS)])
_POOL = Projection(TRIANGLES / TRIANGLES.sum(axis=1, keepdims=True))
_SPREAD = Projection(TRIANGLES.T)


class Features(NamedTuple):
    """The network's input.

    Attributes:
        level: the log-power of the latest estimate, less each band's mean, (frames, BANDS).
        removed: how far that estimate lies below the recording, (frames, BANDS).
        summary: each band's mean and quiet level, and whether anything was removed, (SUMMARY,).
    """

    level: Array
    removed: Array
    summary: Array


def in_bands(power: Array) -> Array:
    """Pool (frames, bins) into (frames, BANDS). Bins that a low sample rate lacks are silent."""
    missing = BINS - power.shape[1]
    return _POOL(np.pad(power, ((0, 0), (0, missing))) if missing else power)


def log_bands(power: Array, mean: float) -> Array:
    """The log-power in bands, relative to the recording's `mean` power."""
    return np.log(in_bands(power) / np.float32(mean + 1e-30) + np.float32(FLOOR))


def features(recorded: Array, estimate: Array | None) -> Features:
    """Compute the features from `log_bands` of the recording and of any latest estimate."""
    latest = recorded if estimate is None else estimate
    sounding = recorded.max(axis=1) > np.log(2 * FLOOR)
    sound = latest[sounding if sounding.any() else slice(None)][::2]
    mean, rank = sound.mean(axis=0), int(QUIET * len(sound))
    quiet = np.partition(sound, rank, axis=0)[rank]
    return described(recorded, latest, mean, quiet, estimate is not None)


def described(recorded: Array, latest: Array, mean: Array, quiet: Array, stage: float) -> Features:
    """Assemble the features from `log_bands` and their statistics.

    Args:
        mean, quiet: the mean and the quiet level of `latest`, (BANDS,).
        stage: from 0 for the first estimate to 1 for the last.
    """
    summary = np.concatenate([(mean + 4) / 4, (quiet - mean + 2) / 2, [stage]])
    centred, removed = (latest - mean) / 3, (recorded - latest) / 2
    return Features(centred.clip(-4, 4), removed.clip(-4, 4), floats(summary))


def time_smoothed(power: Array) -> Array:
    """Mix each frame's power with its neighbours', so that a chance dip isn't taken as silence."""
    smoothed = power * np.float32(1 - SMOOTHING / 2)
    smoothed[1:] += np.float32(SMOOTHING / 4) * power[:-1]
    smoothed[:-1] += np.float32(SMOOTHING / 4) * power[1:]
    return smoothed


def with_gains(power: Array, gains: Array) -> Array:
    """`time_smoothed` power, (frames, bins), times the log-gains of its bands."""
    factors = _SPREAD(np.exp(gains.clip(LEAST_GAIN, MOST_GAIN)))
    return time_smoothed(power) * factors[:, : power.shape[1]]
