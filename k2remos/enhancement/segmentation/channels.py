"""Choosing the channels to use: the working microphones of each source, without copies."""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.segmentation.crackle import crackling
from k2remos.enhancement.segmentation.faults import Fault, faults_in_scene, named_by_level
from k2remos.enhancement.segmentation.levels import LOWEST_BIN, band_powers
from k2remos.enhancement.segmentation.loopback import SAMPLED_BINS, loopbacks
from k2remos.enhancement.segmentation.sources import by_source, in_steps
from k2remos.runtime.arrays import Array

MOST_MICROPHONES = 8
_LEAKED = 10 ** (-14 / 10)  # A channel so far below another may hold only its echo on a line.
_COPIED = 0.01  # The share of a copy's power that the channels before it leave unexplained.


class Channels(NamedTuple):
    """What a recording's channels hold.

    Attributes:
        sources: the working channels of each source. A room's microphones are one source.
        faults: why each of the other channels is left out.
    """

    sources: list[list[int]]
    faults: dict[int, Fault]


def sort_channels(powers: Array, sample: Array) -> Channels:
    """Find the bad channels, and group the others by their source.

    Crackle and loopbacks are found first, because they would pass for talkers.

    Args:
        powers: the channels' `band_powers`.
        sample: their spectra, (channels, frames, `SAMPLED_BINS`).
    """
    whole, faults = powers[0], dict.fromkeys(crackling(powers), Fault.CRACKLES)
    rest = np.delete(np.arange(len(whole)), list(faults))
    played = loopbacks(whole[rest], sample[rest])
    faults |= dict.fromkeys(rest[played].tolist(), Fault.LOOPBACK)
    rest, sources = np.delete(rest, played), []
    for rows in by_source(in_steps(whole[rest])):
        scene = rest[rows].tolist()
        faults |= {scene[row]: fault for row, fault in faults_in_scene(powers[:, scene]).items()}
        sources.append([channel for channel in scene if channel not in faults])
    return Channels(sources, named_by_level(faults, whole))


def choose_channels(spectra: Array) -> Channels:
    """The channels to use of (channels, frames, bins). Each source's main one comes first."""
    if len(spectra) == 1:
        return Channels([[0]], {})
    powers = band_powers(spectra)
    sources, faults = sort_channels(powers, spectra[..., SAMPLED_BINS])
    chosen = []
    for channels in sources:
        peaks = np.quantile(in_steps(powers[0, channels]), 0.9, axis=1)
        first = int(np.argmax(peaks >= _LEAKED * peaks.max()))
        own = [channels[first], *channels[:first], *channels[first + 1 :]]
        chosen.append(spread_out(_without_copies(spectra, own)))
    return Channels(chosen, faults)


def spread_out(channels: list[int]) -> list[int]:
    """At most `MOST_MICROPHONES` of the channels, evenly spaced from the first to the last."""
    places = np.linspace(0, len(channels) - 1, min(len(channels), MOST_MICROPHONES))
    return [channels[round(place)] for place in places]


def faults_of_array(powers: Array) -> dict[int, Fault]:
    """The faults of channels that are taken for one array, from their `band_powers`."""
    faults = dict.fromkeys(crackling(powers), Fault.CRACKLES)
    rest = [channel for channel in range(powers.shape[1]) if channel not in faults]
    faults |= {rest[row]: fault for row, fault in faults_in_scene(powers[:, rest]).items()}
    return named_by_level(faults, powers[0])


def independent_channels(spectra: Array) -> list[int]:
    """The channels that work and are not copies, whatever their sources."""
    if len(spectra) == 1:
        return [0]
    faults = faults_of_array(band_powers(spectra))
    return _without_copies(spectra, [row for row in range(len(spectra)) if row not in faults])


def _without_copies(spectra: Array, channels: list[int]) -> list[int]:
    """Leave out each channel that is only a gain or a filter of the channels before it.

    A copy would count the same noise twice, and the noise would then pass for speech.
    """
    if len(channels) == 1:
        return channels
    sample = spectra[:, ::2, LOWEST_BIN::4][channels].transpose(2, 0, 1).astype(complex)
    left = sample @ sample.conj().swapaxes(1, 2)
    powers = left.diagonal(axis1=1, axis2=2).real + 1e-40
    kept: list[int] = []
    weights = powers**0.25  # Empty bands hold only each channel's own rounding.
    for index, channel in enumerate(channels):
        unexplained = left[:, index, index].real / powers[:, index]
        if not kept or weights[:, index] @ (unexplained > _COPIED) > weights[:, index].sum() / 4:
            kept.append(channel)
            pivot = left[:, index, index].real + 1e-9 * powers[:, index]
            left = left - left[:, :, [index]] * left[:, [index]] / pivot[:, None, None]
    return kept
