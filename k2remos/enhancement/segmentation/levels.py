"""The channels' levels over time, which are the evidence for what each channel holds."""

import numpy as np

from k2remos.enhancement.smoothing import moving_maximum
from k2remos.enhancement.stft import power_of
from k2remos.runtime.arrays import Array

LOWEST_BIN = 3  # A DC offset lies below it.
# Speech is weak above 2 kHz and below 200 Hz, so quiet clicks, hiss and hum show there.
_BANDS = slice(LOWEST_BIN, None), slice(64, None), slice(2, 7)
CLICK_FRAMES = 15  # A sound that lasts this long, 0.12 s, is sustained. A shorter one is a click.
_RANGE_DB = 35  # A sound that lies further below a channel's peak doesn't count.


def band_powers(spectra: Array) -> Array:
    """The power of the whole, the high and the low band in each frame: (3, channels, frames)."""
    powers = np.empty((len(_BANDS), *spectra.shape[:2]))
    for channel, own in enumerate(spectra):
        power = power_of(own)
        for band, bins in enumerate(_BANDS):
            powers[band, channel] = power[:, bins].sum(axis=1, dtype=float)
    return powers


def decibels(powers: Array) -> Array:
    return 10 * np.log10(powers + 1e-30, dtype=np.float32)


class Levels:
    """The channels' levels in one band, in dB.

    Args:
        powers: (channels, frames).

    Attributes:
        frames: the level of each frame, (channels, frames).
        sustained: the same without clicks, by a morphological opening.
        floor, peak: a low and a high quantile of `sustained`, (channels,).
        background: the level that a sound must rise from, (channels,).
    """

    def __init__(self, powers: Array) -> None:
        self.frames, count = decibels(powers), powers.shape[1]
        lows = -moving_maximum(-self.frames.T, CLICK_FRAMES)
        self.sustained = np.ascontiguousarray(moving_maximum(lows, CLICK_FRAMES).T)
        self.floor, self.peak = np.sort(self.sustained)[:, [count // 10, -1 - count // 30]].T
        self.background = np.maximum(self.floor, self.peak - _RANGE_DB)

    def while_loud(self, channel: int) -> Array:
        """Every channel's sustained level in the tenth of the frames where this one is loudest."""
        order = np.argsort(self.sustained[channel], kind="stable")
        return self.sustained[:, order[-1 - len(order) // 10 :]]

    def gains_over(self, channel: int) -> Array:
        """By how many dB each channel lies above this one, as a median while this one is loud."""
        loud = self.while_loud(channel)
        return np.sort(loud - loud[channel])[:, loud.shape[1] // 2]

    def likeness(self) -> Array:
        """The correlations of the sustained levels, (channels, channels)."""
        curves = np.maximum(self.sustained, self.peak[:, None] - _RANGE_DB).astype(float)
        curves -= curves.mean(axis=1, keepdims=True)
        curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-9
        return curves @ curves.T
