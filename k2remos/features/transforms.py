"""Turn log-mel frames into a model's features: CMVN, a linear map, and deltas."""

import functools

import numpy as np
import scipy.fft

from k2remos.features.config import FeatureConfig
from k2remos.features.level import cepstral_mean
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array, Frames, floats

DELTA_REACH = 2  # A delta uses this many frames on each side.
# The frames on each side that accelerations of `smoothed` frames need.
_CONTEXT = 2 * DELTA_REACH + 1
DELTA_WEIGHTS = np.arange(-DELTA_REACH, DELTA_REACH + 1, dtype=np.float32) / 10


@functools.lru_cache(16)
def basis(config: FeatureConfig) -> Array:
    """The matrix that maps a log-mel frame to static features, (statics, channels)."""
    identity = np.eye(config.mel.channels)
    if config.kind.basis == "cosine":
        return floats(scipy.fft.dct(identity, norm="ortho", axis=0)[: config.statics])
    if config.kind.basis == "pairs":
        first, second = (identity[channels] for channels in channel_pairs(len(identity)))
        return floats(np.stack([first - second, first + second], axis=1).reshape(identity.shape))
    return floats(identity)


@functools.lru_cache(16)
def projection(config: FeatureConfig) -> Projection:
    return Projection(basis(config))


def channel_pairs(channels: int) -> tuple[Array, Array]:
    """The channels that frequency filtering pairs, as two arrays: 0 and 2, 1 and 3, 4 and 6."""
    first = np.arange(channels).reshape(-1, 4)[:, :2].ravel()
    return first, first + 2


def neighbours(frames: Frames) -> list[Frames]:
    """The frames shifted by each lag of `DELTA_WEIGHTS`, with the edges repeated."""
    edged = np.concatenate([frames[:1]] * DELTA_REACH + [frames] + [frames[-1:]] * DELTA_REACH)
    return [edged[lag : lag + len(frames)] for lag in range(len(DELTA_WEIGHTS))]


def delta(frames: Frames) -> Frames:
    """The delta features: at each frame, the slope of a regression line through five frames."""
    far_before, before, _, after, far_after = neighbours(frames)
    return DELTA_WEIGHTS[3] * (after - before) + DELTA_WEIGHTS[4] * (far_after - far_before)


def smoothed(frames: Frames) -> Frames:
    """Smooth over three frames. Reflections make a steady sound flicker, and its estimate too."""
    _, before, now, after, _ = neighbours(frames)
    return np.float32(0.4) * now + np.float32(0.3) * (before + after)


def with_deltas(statics: Frames, orders: int) -> Frames:
    streams = [statics]
    for _ in range(orders):
        streams.append(delta(streams[-1]))
    return np.concatenate(streams, axis=1)


def with_context(span: slice, frames: int) -> tuple[slice, slice]:
    """Widen `span` by the frames that its deltas depend on.

    Args:
        frames: the length of the utterance.

    Returns:
        The wider range, and the range of `span` within it.
    """
    first, end, _ = span.indices(frames)
    wide = slice(max(0, first - _CONTEXT), end + _CONTEXT)
    return wide, slice(first - wide.start, end - wide.start)


def cmvn_means(log_mel: Frames, config: FeatureConfig) -> Array:
    """The mean that CMVN subtracts from each log-mel frame, (frames or 1, channels)."""
    if not config.kind.cmvn:
        return np.zeros_like(log_mel[:1])
    return cepstral_mean(log_mel, config.mel)


def transform(log_mel: Frames, config: FeatureConfig, means: Array | None = None) -> Frames:
    """Compute the features, (frames, dimensions). `means` replaces the frames' own `cmvn_means`."""
    if config.kind.basis == "mel":
        return log_mel
    if config.kind.cmvn:
        log_mel = log_mel - (cmvn_means(log_mel, config) if means is None else means)
    return with_deltas(projection(config)(log_mel), config.kind.deltas)
