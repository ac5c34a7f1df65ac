"""Estimate the speech level and the cepstral mean, so that features don't depend on the gain.

A frame's *loudness* is its mean log-mel. The *speech level* is the typical mel power per channel of
the speech: a weighted mean in which loud frames count most.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from k2remos.features.config import MelConfig
from k2remos.features.loudness import near, stretches
from k2remos.runtime.arrays import Array, Frames, floats

HOP = 10  # The frames in a hop. In a long recording or a stream, the level is updated once a hop.
# The weight of the whole recording's mean in each window. It carries the level across long pauses.
_GLOBAL_SHARE = 0.05
# A frame is digitally silent below this power, relative to the speech level.
_DIGITAL_SILENCE = 1e-9
_LOUDEST_FILL = 10 ** (-25 / 10)  # The most power that replaces digital silence.
_TYPICAL_BACKGROUND = 10 ** (-35 / 10)  # The power that replaces it if all frames are silent.
_LOUDNESS_EXPONENT = 0.4  # A frame's weight in the level is its power to this exponent.
_PEAKINESS = 1.5  # How far the log of a speech frame's mean power lies above its mean log-mel.
_PAUSE = 10 ** (-20 / 10)  # `soft_vad` gives 0.5 at this power, relative to the speech level.


Weigh = Callable[[Frames], tuple[Array, Array]]
"""A function from frames to the values to average, (frames, n), and each frame's weight."""


def _sums(frames: Frames, weigh: Weigh) -> Array:
    """Sum the weighted values in each hop, (hops, n + 1). The last column sums the weights."""
    parts = []
    for first in range(0, len(frames), 400 * HOP):
        values, weights = weigh(frames[first : first + 400 * HOP])
        terms = np.column_stack([values * weights[:, None], weights + np.float32(1e-30)])
        parts.append(np.add.reduceat(terms, np.arange(0, len(terms), HOP), dtype=np.float64))
    return np.concatenate(parts)


def _window_hops(config: MelConfig) -> int:
    return max(1, config.frames_in(config.level_window) // HOP)


def local_mean(
    frames: Frames, weigh: Weigh, config: MelConfig, spoken: Callable[[], Array]
) -> Array:
    """The weighted mean in a sliding window of `config.level_window` seconds around each frame.

    Near the ends, the window shifts so that it keeps its length.

    Args:
        spoken: returns a mask of the frames that count. It is called only for a recording that is
            longer than the window, where a pause could fill a whole window.

    Returns:
        (frames, n), or (1, n) if all frames fit in one window.
    """
    if len(frames) <= config.frames_in(config.level_window):
        values, weights = weigh(frames)
        weights = weights.astype(np.float64) + 1e-30
        return floats(weights @ values / weights.sum())[None]
    sums, counted = _sums(frames, weigh), spoken()[::HOP]
    sums *= counted[:, None] if counted.any() else 1
    hops, window = len(sums), _window_hops(config)
    starts = np.clip(np.arange(hops) - window // 2, 0, hops - window)
    before = np.concatenate([np.zeros_like(sums[:1]), sums.cumsum(axis=0)])
    inside = before[starts + window] - before[starts] + _GLOBAL_SHARE * window / hops * before[-1]
    return np.repeat(floats(inside[:, :-1] / inside[:, -1:]), HOP, axis=0)[: len(frames)]


class TrailingMean:
    """The streaming form of `local_mean`: its window ends with the newest frame."""

    def __init__(self, weigh: Weigh, config: MelConfig) -> None:
        self._weigh, self._hops = weigh, 0
        self._recent: deque[Array] = deque(maxlen=_window_hops(config))
        self._total = np.zeros(1)

    def __call__(self, frames: Frames) -> Array:
        """Add new frames, and return the updated mean, (1, n)."""
        sums = _sums(frames, self._weigh)
        self._recent.extend(sums)
        self._total, self._hops = self._total + sums.sum(axis=0), self._hops + len(sums)
        share = _GLOBAL_SHARE * len(self._recent) / self._hops
        inside = np.sum(self._recent, axis=0) + share * self._total
        return floats(inside[:-1] / inside[-1])[None]


def loudness_of(power: Frames) -> Array:
    """Each frame's mean log-mel."""
    parts = (power[first : first + 400 * HOP] for first in range(0, len(power), 400 * HOP))
    return np.concatenate(
        [np.log(p + (p.mean(axis=1, keepdims=True) * 1e-5 + 1e-35)).mean(axis=1) for p in parts]
    )


def log_level(loudness: Array) -> tuple[Array, Array]:
    """A `Weigh` for the log of the speech level. Loud frames count most, so pauses hardly do."""
    return loudness[:, None] + np.float32(_PEAKINESS), np.exp(_LOUDNESS_EXPONENT * loudness)


def speech_level(power: Frames, config: MelConfig) -> Array:
    """The typical mel power per channel of the speech around each frame, (frames or 1, 1).

    Each segment with a level of its own, such as a quieter talker's turn, is measured separately.
    """
    loudness = loudness_of(power)
    spans, spoken = stretches(loudness, config)
    levels = [local_mean(loudness[span], log_level, config, spoken[span].copy) for span in spans]
    if len(spans) > 1:
        levels = [
            np.broadcast_to(level, (span.stop - span.start, 1))
            for span, level in zip(spans, levels, strict=True)
        ]
    return np.exp(np.concatenate(levels))


def log_mel(power: Frames, config: MelConfig) -> Frames:
    """Add the floor to mel power and take the log. `power` must be divided by the speech level."""
    floored = power + np.float32(10 ** (config.floor_db / 10))
    return np.log(floored, out=floored)


def without_digital_silence(power: Frames) -> Frames:
    """Replace digitally silent frames by the recording's own background noise.

    Models are trained on such a background, and not on zeros.
    """
    loudness = power.mean(axis=1)
    silent = loudness < _DIGITAL_SILENCE
    if not silent.any():
        return power
    if silent.all():
        return np.full_like(power, _TYPICAL_BACKGROUND)
    quiet = ~silent & (loudness <= np.quantile(loudness[~silent], 0.1))
    background = np.median(power[quiet], axis=0)
    return np.where(silent[:, None], background * min(1, _LOUDEST_FILL / background.mean()), power)


def soft_vad(log_mel: Frames) -> tuple[Array, Array]:
    """A `Weigh` for CMVN: soft voice activity detection (VAD), near 1 in speech and 0 in pauses."""
    loudness = np.exp(log_mel).mean(axis=1)
    return log_mel, loudness / (loudness + np.float32(_PAUSE))


def cepstral_mean(log_mel: Frames, config: MelConfig) -> Array:
    """The mean log-mel of the speech around each frame, for CMVN, (frames or 1, channels)."""
    return local_mean(log_mel, soft_vad, config, lambda: near(soft_vad(log_mel)[1] > 0.9, config))
