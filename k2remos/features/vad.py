"""Voice activity detection (VAD): whether a recording holds any speech at all.

Levels are normalised, so hiss alone would be as loud as a voice. Speech shows in that some band
rises above its own background for as long as a vowel lasts. Where the rise is small, as in strong
noise, the sound must also be like a vowel. Weak voicing can't tell: a room's resonances make noise
look periodic, and let a click last as long as a vowel.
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
_BACKGROUND = 0.15  # The quantile.
_SURE_DB, _LEAST_DB = (17, 27, 36, 36), (4, 4, 12, 12)  # Breaths rise most in the upper bands.
# A word that is trimmed this short has no background to rise from, and only one vowel to show.
_ONE_WORD_SECONDS, _LEAST_DB_OF_A_WORD = 0.8, (-np.inf, 0, 12, 12)
_HARMONICS_HZ = (100, 1100), (100, 1600), (100, 2500), (1000, 4000)
_PITCH_HZ = 400, 70
_WINDOW_SECONDS, _ENVELOPE_HZ, _PLACES = 0.06, 350, 5
_FORMANTS_HZ, _FORMANT_CHANNELS, _TREND_CHANNELS = (100, 3800), 18, 7
_TILT_HZ, _MOST_TILT_DB = ((130, 700), (1000, 2500)), 20
# What a dB of each cue is worth in voicing: a logistic regression of words against pauses, rounded.
_PER_RIPPLE, _PER_RISE, _PER_TOP_RISE, _PER_TILT = 0.17, 0.03, -0.02, -0.04
_VOWEL, _VOWEL_OF_A_WORD = 0.98, 0.78  # A longer recording gives noise more chances.
_CLEARLY_VOICED = 0.52  # Enough by itself: a front vowel or a thin microphone is bright too.


def holds_speech(power: Frames, config: MelConfig, samples: Array | None = None) -> bool:
    """Args:
    samples: the audio of those frames, at the filter bank's rate. Without it, any rise counts.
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
    """A little of every channel keeps an empty band from rising with its rounding errors."""
    centres = hertz(mel_edges(config)[1:-1])
    return Projection(
        np.array([(low < centres) & (centres < high) for low, high in _BANDS_HZ]) + 1e-4
    )


def _rise(power: Frames, config: MelConfig) -> Array:
    """In dB above its background, the level that a band keeps for a vowel, (frames, bands)."""
    even = uniform_filter1d(
        _band_sums(config)(power), 2, 0
    )  # Mains hum alternates with the frames.
    level = 10 * np.log10(np.maximum(even, np.float32(1e-35)))
    rank = int(_BACKGROUND * len(level))
    kept = minimum_filter1d(
        level, config.frames_in(_VOWEL_SECONDS) | 1, 0, mode="constant", cval=-1e3
    )
    return kept - np.partition(level, rank, axis=0)[rank]


def _highest(rise: Array, apart: int, least: float) -> list[int]:
    rise = rise.copy()
    frames: list[int] = []
    while len(frames) < _PLACES and (not frames or rise.max() >= least):
        frames.append(int(rise.argmax()))
        rise[max(0, frames[-1] - 2 * apart) : frames[-1] + 2 * apart + 1] = -np.inf
    return frames


def _spectrum(samples: Array, frame: int, config: MelConfig) -> Array:
    """The pre-emphasised power around a frame, in bins of 1 / `_WINDOW_SECONDS` Hz."""
    size = round(_WINDOW_SECONDS * config.sample_rate)
    middle = frame * config.shift_samples + config.window_samples // 2
    places = middle + np.arange(-4, 1)[:, None] * size // 4 + np.arange(size)
    windows = samples.take(places, mode="clip").astype(np.float64)
    spectra = np.abs(scipy.fft.rfft(np.diff(windows) * np.hanning(size - 1))) ** 2
    return spectra.mean(axis=0) + 1e-9 * spectra.max() + 1e-300


def _bins(band_hz: tuple[int, int]) -> slice:
    return slice(*(round(hz * _WINDOW_SECONDS) for hz in band_hz))


def _is_vowel(spectrum: Array, rise: Array, band: int, needed: float, config: MelConfig) -> bool:
    """A vowel has harmonics and formants. A breath or a click is brighter, and rises at the top.

    Args:
        rise: of each band at this frame, in dB.
        band: the one whose rise pointed to this frame.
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
    """From 0 to 1: the autocorrelation at the pitch period, once the formants are taken out."""
    envelope = uniform_filter1d(np.log(spectrum), round(_ENVELOPE_HZ * _WINDOW_SECONDS))
    harmonics = _bins(_HARMONICS_HZ[band])
    flat = np.zeros(len(spectrum))
    flat[harmonics] = np.exp(np.log(spectrum) - envelope)[harmonics]
    correlation = scipy.fft.irfft(flat)
    shortest, longest = (config.sample_rate // hz for hz in _PITCH_HZ)
    return float(correlation[shortest:longest].max() / (correlation[0] + 1e-300))


@functools.cache
def _formant_filters() -> Array:
    """Mel filters that don't depend on the model's, so one weight fits all: (channels, bins)."""
    lowest, highest = mel_scale(np.array(_FORMANTS_HZ))
    edges = np.linspace(lowest, highest, _FORMANT_CHANNELS + 2)
    bins = mel_scale(np.arange(_bins(_FORMANTS_HZ).stop) / _WINDOW_SECONDS)
    return np.maximum(0, 1 - np.abs(bins - edges[1:-1, None]) / (edges[1] - edges[0]))


def _formant_ripple(spectrum: Array) -> float:
    """The standard deviation of the spectral envelope about its trend, in dB."""
    filters = _formant_filters()
    bins = filters.shape[1]
    if len(spectrum) < bins:  # At a low sample rate. A mirror image adds no step.
        spectrum = np.pad(spectrum, (0, bins - len(spectrum)), "symmetric")
    envelope = 10 * np.log10(filters @ spectrum[:bins])
    ripple = envelope - uniform_filter1d(envelope, _TREND_CHANNELS)
    return float(ripple[2:-2].std())  # The outer channels hold hum, and a telephone's band edges.


def _upward_tilt(spectrum: Array) -> float:
    """By how many dB the upper band is the stronger. A downward tilt is no cue: rumble has it."""
    low, high = (spectrum[_bins(band)].sum() for band in _TILT_HZ)
    return float(10 * np.log10(np.clip(high / low, 1, 10 ** (_MOST_TILT_DB / 10))))
