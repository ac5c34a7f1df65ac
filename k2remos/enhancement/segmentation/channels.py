"""Which channels are neither dead nor linearly dependent, and which of those hear one scene."""

import numpy as np

from k2remos.enhancement.segmentation.sources import STEP_SECONDS, by_source
from k2remos.enhancement.stft import frames_in, power_of
from k2remos.runtime.arrays import Array

_LOWEST_BIN = 3  # Below it lie offsets and hum.
_FAINT = 10 ** (-45 / 10)  # Of the loudest channel's power.
_STEADY = 0.25  # Of the largest variation in level of any channel.
_SILENT, _MOST_DROPPED = 1e-7, 0.05  # Of the loudest channel in a frame, and of all frames.
_COPIED = 0.01  # The share of its power that earlier channels leave unexplained.
_LEAKED = 10 ** (-14 / 10)  # Of the loudest channel's power. Less may be only its echo on a line.
MOST_MICROPHONES = 8


def microphones_by_source(spectra: Array) -> list[list[int]]:
    """For each source in (channels, frames, bins), the channels to use, the main one first."""
    if len(spectra) == 1:
        return [[0]]
    starts = np.arange(0, spectra.shape[1], frames_in(STEP_SECONDS))
    levels = levels_of(spectra)
    powers, found = np.add.reduceat(levels, starts, axis=1), []
    for group in by_source(powers):
        live = [group[row] for row in live_rows(levels[group])]
        peaks = np.quantile(powers[live], 0.9, axis=1)
        main = live[int(np.argmax(peaks >= _LEAKED * peaks.max()))]
        own = sorted(live, key=lambda channel: channel != main)
        found.append(spread_out(_without_copies(spectra, own)))
    return found


def spread_out(channels: list[int]) -> list[int]:
    """At most `MOST_MICROPHONES`, with the first and the last."""
    places = np.linspace(0, len(channels) - 1, min(len(channels), MOST_MICROPHONES))
    return [channels[round(place)] for place in places]


def levels_of(spectra: Array) -> Array:
    """Powers, (channels, frames)."""
    return np.array([power_of(own[:, _LOWEST_BIN:]).sum(axis=1, dtype=float) for own in spectra])


def live_rows(levels: Array) -> list[int]:
    """The rows of (channels, frames) that are not silent, a steady hiss, or dropping out."""
    inner = levels[:, 3:-3] if levels.shape[1] > 12 else levels  # The outer frames are half empty.
    dropped = np.mean(inner < _SILENT * inner.max(axis=0), axis=1)
    inner = np.minimum(inner, np.quantile(inner, 0.95, axis=1, keepdims=True))  # Without clicks.
    mean = inner.mean(axis=1)
    change = inner.std(axis=1) / (mean + 1e-30) * (mean >= _FAINT * mean.max())
    live = change >= _STEADY * min(change.max(), 1)
    return np.flatnonzero(live & (dropped <= dropped[live].min() + _MOST_DROPPED)).tolist()


def independent_channels(spectra: Array) -> list[int]:
    """Those that are neither dead nor copies, whatever their sources."""
    return [0] if len(spectra) == 1 else _without_copies(spectra, live_rows(levels_of(spectra)))


def _without_copies(spectra: Array, live: list[int]) -> list[int]:
    """A copy is a gain or a filter of the channels before it.

    It would count the same noise twice, and so would pass it for evidence.
    """
    if len(live) == 1:
        return live
    sample = spectra[:, ::2, _LOWEST_BIN::4][live].transpose(2, 0, 1).astype(complex)
    left = sample @ sample.conj().swapaxes(1, 2)
    powers = left.diagonal(axis1=1, axis2=2).real + 1e-40
    kept: list[int] = []
    weights = powers**0.25  # Empty bands hold only each channel's own rounding.
    for index, channel in enumerate(live):
        unexplained = left[:, index, index].real / powers[:, index]
        if not kept or weights[:, index] @ (unexplained > _COPIED) > weights[:, index].sum() / 4:
            kept.append(channel)
            pivot = left[:, index, index].real + 1e-9 * powers[:, index]
            left = left - left[:, :, [index]] * left[:, [index]] / pivot[:, None, None]
    return kept
