"""Voice activity detection (VAD): decide whether a recording holds any speech at all.

Features are normalised by level, so a recording of hiss alone would look as loud as a voice. We
detect speech by its *rise*: some band stays above its own background for as long as a vowel lasts.
Where the rise is small, as in strong noise, the sound must also be like a vowel. Weak voicing is
not enough for that, because a room's resonances make noise look periodic, and let a click last as
long as a vowel.
"""

import functools

import numpy as np
import scipy.fft
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from k2remos.features.config import MelConfig
from k2remos.features.filterbank import hertz, mel_edges, mel_scale
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array, Frames

_BANDS_HZ = (130, 700), (300, 1300), (1000, 2500), (2000, 4000)
_VOWEL_SECONDS = 0.09
_BACKGROUND = 0.15  # A band's background is this quantile of its level.
# For each band: the rise that is speech for sure, and the least rise that is tested for a vowel.
# The upper bands need more, because breaths rise most there.
_SURE_DB, _LEAST_DB = (17, 27, 36, 36), (4, 4, 12, 12)
# A recording this short may be one trimmed word. It has no background to rise from, and only one
# vowel, so it needs less rise.
_ONE_WORD_SECONDS, _LEAST_DB_OF_A_WORD = 0.8, (-np.inf, 0, 12, 12)
# For each band: the frequencies in which voicing is measured.
_HARMONICS_HZ = (100, 1100), (100, 1600), (100, 2500), (1000, 4000)
_PITCH_HZ = 400, 70
# The vowel test's window, the bandwidth over which its spectral envelope is smoothed, and the most
# frames that are tested in each band.
_WINDOW_SECONDS, _ENVELOPE_HZ, _MOST_CANDIDATES = 0.06, 350, 5
_FORMANTS_HZ, _FORMANT_CHANNELS, _TREND_CHANNELS = (100, 3800), 18, 7
_TILT_HZ, _MOST_TILT_DB = ((130, 700), (1000, 2500)), 20
# What a dB of each cue adds to the vowel score, in which voicing has the weight 1. These are the
# rounded weights of a logistic regression of words against pauses, on clips that were not kept.
# local/fit_vad.py fits that regression to LibriSpeech, and does not reproduce them: it gives -0.01,
# 0.03, -0.005 and -0.01, with scores of 0.62 and 0.54 needed. On held-out clips, its weights and
# these make the same decision 95 % of the time.
_PER_RIPPLE, _PER_RISE, _PER_TOP_RISE, _PER_TILT = 0.17, 0.03, -0.02, -0.04
# The vowel score that is needed. A longer recording needs more, since noise has more chances there.
_VOWEL, _VOWEL_OF_A_WORD = 0.98, 0.78
# Voicing this strong is enough by itself. The score penalises a bright spectrum, which a front
# vowel or a microphone without bass has too.
_CLEARLY_VOICED = 0.52


def holds_speech(power: Frames, config: MelConfig, samples: Array | None = None) -> bool:
    """Whether a recording holds any speech.

    Args:
        power: its mel power, (frames, channels).
        samples: its audio at the filter bank's rate, for the vowel test. Without it, the least rise
            is enough.
    """
    sounding = np.flatnonzero(power.any(axis=1))
    if not len(sounding):
        return False
    rise = _rise(power[sounding] if len(sounding) < len(power) else power, config)
    most = rise.max(axis=0)
    if (most >= _SURE_DB).any():
        return True
    short = len(sounding) <= config.frames_in(_ONE_WORD_SECONDS)
    bands = np.flatnonzero(most >= (_LEAST_DB_OF_A_WORD if short else _LEAST_DB))
    if samples is None:
        return bool(len(bands))
    needed = _VOWEL_OF_A_WORD if short else _VOWEL
    return any(
        _is_vowel(_spectrum(samples, sounding[frame], config), rise[frame], band, needed, config)
        for band in bands
        for frame in _highest(rise[:, band], config.frames_in(_VOWEL_SECONDS), _LEAST_DB[band])
    )


@functools.lru_cache(16)
def _band_sums(config: MelConfig) -> Projection:
    """The projection that sums mel channels into `_BANDS_HZ`.

    Each band gets a little of every channel, so that an empty band can't rise by rounding errors.
    """
    centres = hertz(mel_edges(config)[1:-1])
    return Projection(
        np.array([(low < centres) & (centres < high) for low, high in _BANDS_HZ]) + 1e-4
    )


def _rise(power: Frames, config: MelConfig) -> Array:
    """How far each band stays above its background for a vowel's length, in dB, (frames, bands)."""
    # The power of mains hum alternates from frame to frame, so pairs of frames are averaged.
    even = uniform_filter1d(_band_sums(config)(power), 2, 0)
    level = 10 * np.log10(np.maximum(even, np.float32(1e-35)))
    rank = int(_BACKGROUND * len(level))
    kept = minimum_filter1d(
        level, config.frames_in(_VOWEL_SECONDS) | 1, 0, mode="constant", cval=-1e3
    )
    return kept - np.partition(level, rank, axis=0)[rank]


def _highest(rise: Array, apart: int, least: float) -> list[int]:
    """The frames with the highest rise in one band, more than `2 * apart` frames from each other.

    The highest is always returned. The others need a rise of `least`.
    """
    rise = rise.copy()
    frames: list[int] = []
    while len(frames) < _MOST_CANDIDATES and (not frames or rise.max() >= least):
        frames.append(int(rise.argmax()))
        rise[max(0, frames[-1] - 2 * apart) : frames[-1] + 2 * apart + 1] = -np.inf
    return frames


def _spectrum(samples: Array, frame: int, config: MelConfig) -> Array:
    """The pre-emphasised power spectrum around a frame, in bins of 1 / `_WINDOW_SECONDS` Hz."""
    size = round(_WINDOW_SECONDS * config.sample_rate)
    middle = frame * config.shift_samples + config.window_samples // 2
    indices = middle + np.arange(-4, 1)[:, None] * size // 4 + np.arange(size)
    windows = samples.take(indices, mode="clip").astype(np.float64)
    spectra = np.abs(scipy.fft.rfft(np.diff(windows) * np.hanning(size - 1))) ** 2
    return spectra.mean(axis=0) + 1e-9 * spectra.max() + 1e-300


def _bins(band_hz: tuple[int, int]) -> slice:
    return slice(*(round(hz * _WINDOW_SECONDS) for hz in band_hz))


def _is_vowel(spectrum: Array, rise: Array, band: int, needed: float, config: MelConfig) -> bool:
    """Whether a spectrum is a vowel's, by a weighted sum of cues.

    A vowel has harmonics and formants. A breath or a click is brighter, and rises in the top band.

    Args:
        rise: the rise of each band at this frame, in dB.
        band: the band whose rise selected this frame.
        needed: the lowest score of a vowel.
    """
    rise, voicing = np.maximum(rise, 0), _voicing(spectrum, band, config)
    score = (
        voicing
        + _PER_RIPPLE * _formant_ripple(spectrum)
        + _PER_TILT * _upward_tilt(spectrum)
        + _PER_RISE * rise[band]
        + _PER_TOP_RISE * rise[-1]
    )
    return bool(voicing >= _CLEARLY_VOICED or score >= needed)


def _voicing(spectrum: Array, band: int, config: MelConfig) -> float:
    """The voicing, from 0 to 1: the autocorrelation at the pitch period, without the formants."""
    envelope = uniform_filter1d(np.log(spectrum), round(_ENVELOPE_HZ * _WINDOW_SECONDS))
    harmonics = _bins(_HARMONICS_HZ[band])
    flat = np.zeros(len(spectrum))
    flat[harmonics] = np.exp(np.log(spectrum) - envelope)[harmonics]
    correlation = scipy.fft.irfft(flat)
    shortest, longest = (config.sample_rate // hz for hz in _PITCH_HZ)
    return float(correlation[shortest:longest].max() / (correlation[0] + 1e-300))


@functools.cache
def _formant_filters() -> Array:
    """Fixed mel filters for `_formant_ripple`, (channels, bins).

    They don't depend on the model's filter bank, so one weight for the ripple fits all models.
    """
    lowest, highest = mel_scale(np.array(_FORMANTS_HZ))
    edges = np.linspace(lowest, highest, _FORMANT_CHANNELS + 2)
    bins = mel_scale(np.arange(_bins(_FORMANTS_HZ).stop) / _WINDOW_SECONDS)
    return np.maximum(0, 1 - np.abs(bins - edges[1:-1, None]) / (edges[1] - edges[0]))


def _formant_ripple(spectrum: Array) -> float:
    """The formants' strength: the spectral envelope's standard deviation about its trend, in dB."""
    filters = _formant_filters()
    bins = filters.shape[1]
    if len(spectrum) < bins:  # The sample rate is low. Mirroring adds no false edge.
        spectrum = np.pad(spectrum, (0, bins - len(spectrum)), "symmetric")
    envelope = 10 * np.log10(filters @ spectrum[:bins])
    ripple = envelope - uniform_filter1d(envelope, _TREND_CHANNELS)
    return float(ripple[2:-2].std())  # The outer channels hold hum, and a telephone's band edges.


def _upward_tilt(spectrum: Array) -> float:
    """How many dB the upper of `_TILT_HZ`'s bands lies above the lower, from 0 to `_MOST_TILT_DB`.

    A downward tilt counts as 0. It is no sign of a vowel, because rumble has it too.
    """
    low, high = (spectrum[_bins(band)].sum() for band in _TILT_HZ)
    return float(10 * np.log10(np.clip(high / low, 1, 10 ** (_MOST_TILT_DB / 10))))
