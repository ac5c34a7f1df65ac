"""Measures how reverberant a recording is, from the prior's first estimate and from the CTF."""

from functools import cache

import numpy as np

from k2remos.enhancement.ctf.deconvolution import Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.prior.bands import in_bands, time_smoothed
from k2remos.enhancement.stft import HOP_SECONDS, SPEECH_BINS, frames_in, power_of
from k2remos.runtime.arrays import Array

FAINT = 10 ** (-22 / 10)  # Noise below this share of the power harms no recogniser.
POOLED_BANDS, STRIDE = 4, 2
BLOCK = frames_in(2) // STRIDE
# Sound counts only above these shares of its band's mean power, and of the mean of all bands.
BAND_DEPTH, DEPTH = 1e-2, 1e-4
_EARLY_TAPS = 8  # The first 50 ms, as a window of 32 ms spreads them.
_T60S = np.geomspace(0.1, 4, 200)
_FLOORS = 10 ** (-np.arange(0, 60, 1.5) / 10)


def pooled_powers(recorded: Array, psds: Psds) -> Array:
    """The pooled powers of the recording, its speech and its noise: (3, fewer frames, bands)."""
    return np.array([_pooled(power) for power in (time_smoothed(power_of(recorded)), *psds)])


def is_dry(powers: Array, most_db: float) -> bool:
    """Whether `pooled_powers` show less than `most_db` of reverberation and noise to remove."""
    before, speech, noise = powers
    without_echoes = np.minimum(speech + noise, np.maximum(before, speech))
    is_quiet = noise.sum() < FAINT * before.sum()
    if not _is_near(before, without_echoes if is_quiet else speech, most_db):
        return False
    # A distant talker would be lost in the mean beside a close and louder one.
    blocks = (slice(at, at + BLOCK) for at in range(0, len(before) - BLOCK + 1, BLOCK // 4))
    return all(
        _is_near(before[block], without_echoes[block], most_db)
        for block in blocks
        if speech[block].sum() > noise[block].sum()
    )


def _pooled(power: Array) -> Array:
    """Pool the power into fewer frames and bands. The lowest, with any DC offset, is dropped."""
    bands = in_bands(power[::STRIDE])[:, POOLED_BANDS:]
    return bands.reshape(len(bands), -1, POOLED_BANDS).sum(axis=2)


def _is_near(before: Array, after: Array, most_db: float) -> bool:
    floor = BAND_DEPTH * before.mean(axis=0) + DEPTH * before.mean() + 1e-30
    excess = 10 * np.log10((before + floor) / (after + floor)).sum()
    # Only bands with sound are counted, or long pauses would make any room look dry.
    return bool(excess < most_db * (before / (before + floor)).sum())


def energy_decay(room: Room) -> Array:
    """Each tap's share of the main microphone's CTF, as a mean over the bins, (TAPS,)."""
    energy = power_of(room.ctf[0, :, SPEECH_BINS]).astype(float) + 1e-30
    return (energy / energy.sum(axis=0)).mean(axis=1)


def reverberation_time(decay: Array) -> float:
    """T60 in seconds, from a fit to the late taps: an exponential above the CTF's own error."""
    curves, energies = _log_curves()
    errors = energies - 2 * np.einsum("tfl,l->tf", curves, np.log(decay[_EARLY_TAPS:]))
    return float(_T60S[errors.min(axis=1).argmin()])


@cache
def _log_curves() -> tuple[Array, Array]:
    """The log decay curve of each T60 and floor, with its mean removed, and its energy."""
    times = np.arange(TAPS - _EARLY_TAPS) * HOP_SECONDS
    curves = np.log(10 ** (-6 * times / _T60S[:, None, None]) + _FLOORS[:, None])
    curves -= curves.mean(axis=-1, keepdims=True)
    return curves, np.square(curves).sum(axis=-1)


def clarity(decay: Array) -> float:
    """C50: the early sound's energy over the late sound's, in dB."""
    return float(10 * np.log10(decay[:_EARLY_TAPS].sum() / decay[_EARLY_TAPS:].sum()))
