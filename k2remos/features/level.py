"""Log-mel frames that don't depend on the recording's gain."""

import numpy as np

from k2remos.arrays import Array, Frames, floats
from k2remos.features.config import MelConfig

_GLOBAL_SHARE = 0.05  # Of the whole recording in each window. It carries a level across pauses.
_DIGITAL_SILENCE = 1e-9  # Frame power, relative to the speech level.
_LOUDEST_FILL = 10 ** (-25 / 10)
_LOUDNESS_EXPONENT = 0.4  # Of a frame's power, as its weight in the level.
_PEAKINESS = 1.5  # How far a speech frame's mean power lies above its mean log-mel.
_PAUSE = 10 ** (-20 / 10)


def local_mean(values: Array, weights: Array, config: MelConfig) -> Array:
    """The weighted mean of (frames, n) values in a window that slides but stays inside them."""
    length, window = len(values), config.frames_in(config.level_window)
    weights = weights.astype(np.float64)[:, None] + 1e-30
    weighted = values * weights
    if length <= window:
        return weighted.sum(axis=0, keepdims=True) / weights.sum()
    starts = np.clip(np.arange(length) - window // 2, 0, length - window)

    def windowed(terms: Array) -> Array:
        sums = np.concatenate([np.zeros_like(terms[:1]), terms.cumsum(axis=0)])
        return sums[starts + window] - sums[starts] + _GLOBAL_SHARE * window / length * sums[-1]

    return windowed(weighted) / windowed(weights)


def speech_level(power: Frames, config: MelConfig) -> Array:
    """The typical power per channel of the speech around each frame, (frames or 1, 1).

    It is a geometric mean in which loud frames count most, so pauses and their lengths hardly do.
    """
    loudness = np.log(power + (power.mean(axis=1, keepdims=True) * 1e-5 + 1e-35)).mean(axis=1)
    typical = local_mean(loudness[:, None], np.exp(_LOUDNESS_EXPONENT * loudness), config)
    return floats(np.exp(typical + _PEAKINESS))


def log_mel(power: Frames, config: MelConfig) -> Frames:
    """The floored logarithm of mel power that was divided by its level."""
    return np.log(power + np.float32(10 ** (config.floor_db / 10)))


def without_digital_silence(power: Frames) -> Frames:
    """Give digitally silent frames the recording's own background, which models have heard."""
    loudness = power.mean(axis=1)
    silent = loudness < _DIGITAL_SILENCE
    if silent.all() or not silent.any():
        return power
    quiet = ~silent & (loudness <= np.quantile(loudness[~silent], 0.1))
    background = np.median(power[quiet], axis=0)
    return np.where(silent[:, None], background * min(1, _LOUDEST_FILL / background.mean()), power)


def speech_weights(frames: Frames) -> Array:
    """Near 1 where log-mel frames hold speech, and near 0 in pauses."""
    loudness = np.exp(frames).mean(axis=1)
    return loudness / (loudness + np.float32(_PAUSE))
