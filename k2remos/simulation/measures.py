"""Measure a room's T60, direct-to-reverberant ratio (DRR) and D50 from its energy decay."""

from typing import NamedTuple

import numpy as np

from k2remos.runtime.arrays import Array
from k2remos.simulation.rirs import EARLY_SECONDS, Rir, noise_floor

_DIRECT_SECONDS = 0.0025  # The direct sound lasts this long on either side of its peak.
_FIT_DB = -5, -25  # T20: the part of the decay that T60 is extrapolated from.
_BLOCK_SECONDS = 0.01


class Measures(NamedTuple):
    """The usual broadband measures of an RIR.

    Attributes:
        t60: the reverberation time: the seconds in which the sound decays by 60 dB.
        drr: the ratio of the direct sound's energy to all the rest, in dB.
        d50: the share of the energy that arrives in the first 50 ms.
    """

    t60: float
    drr: float
    d50: float


def without_noise_floor(energy: Array, block: int = 1) -> Array:
    """Cut an energy decay where it sinks into the measurement's noise floor, and subtract that.

    The floor is estimated from the last quarter of the decay.

    Args:
        block: how many values to average when looking for the end of the decay.
    """
    blocks = np.add.reduceat(energy, np.arange(0, len(energy), block)) / block
    floor, fall = noise_floor(blocks)
    # There is no floor if the end still decays. In a very short RIR, the end is the echo itself.
    if len(blocks) < 12 or fall > 2:
        return energy
    above = np.convolve(blocks, np.ones(5) / 5)[4:] > 2 * floor
    end = max(1, int(np.append(above, False).argmin()))
    return energy[: end * block] - floor * above[0]


def decay_curve(energy: Array) -> Array:
    """Schroeder's decay curve: the energy that is still to come, in dB relative to the total."""
    remaining = np.cumsum(energy[::-1])[::-1]
    return 10 * np.log10(np.maximum(remaining / remaining[0], 1e-12))


def reverberation_time(energy: Array, step: float) -> float:
    """Estimate T60 in seconds from the late sound's decay. It is 0 if there is no decay to fit.

    Args:
        energy: the late sound's energy over time.
        step: the seconds between two values of `energy`.
    """
    if not energy.sum() > 0:
        return 0.0
    curve = decay_curve(energy)
    fitted = np.flatnonzero((curve <= _FIT_DB[0]) & (curve >= _FIT_DB[1]))
    slope = np.polyfit(fitted * step, curve[fitted], 1)[0] if len(fitted) > 1 else 0.0
    return float(-60 / slope) if slope < -1e-3 else 0.0


def rir_energy(rir: Rir) -> Array:
    """The first microphone's energy per sample, from just before the direct sound."""
    taps = rir.taps[0, rir.onset - round(_DIRECT_SECONDS * rir.rate) :]
    return without_noise_floor(taps.astype(np.float64) ** 2, round(_BLOCK_SECONDS * rir.rate))


def measure(rir: Rir) -> Measures:
    energy, lead = rir_energy(rir), round(_DIRECT_SECONDS * rir.rate)
    direct, early = 2 * lead + 1, lead + round(EARLY_SECONDS * rir.rate)
    return Measures(
        t60=reverberation_time(energy[early:], 1 / rir.rate),
        drr=float(10 * np.log10(energy[:direct].sum() / max(energy[direct:].sum(), 1e-12))),
        d50=float(energy[:early].sum() / energy.sum()),
    )
