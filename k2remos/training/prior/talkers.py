"""Random talkers to train the prior on, at 16 kHz: read speech, varied, and with held vowels."""

import numpy as np
import scipy.fft
import scipy.special

from k2remos.runtime.arrays import Array, floats
from k2remos.training.prior.noises import excerpt, wandering
from k2remos.training.prior.rooms import LENGTH, RATE, decibels, log_uniform

_VOWEL = 1024  # The length of the frame that gives a held vowel its formants, in samples.
_CEPSTRA = 30  # So few cepstral coefficients keep the formants and drop the pitch.


def talker(random: np.random.Generator, speech: Array, size: int) -> Array:
    """Draw `size` samples of speech at a random speed and pitch.

    Some draws also get a held vowel, a pause or a jump in level.
    """
    length = scipy.fft.next_fast_len(int(size * log_uniform(random, 0.8, 1.25)), real=True)
    said = excerpt(random, speech, length)
    if random.random() < 0.1:
        _hold_a_vowel(random, said)
    if random.random() < 0.25:
        said[random.integers(length) :] *= decibels(random.uniform(-18, 18))
    if random.random() < 0.25:
        said[random.integers(length) :][: random.integers(length // 2)] *= 1e-3
    if random.random() < 0.5:  # The recording starts before the talker does.
        said[:LENGTH] *= 1e-3
    spectrum = scipy.fft.rfft(said + 1e-6 * random.standard_normal(length, np.float32))
    # Codecs and slowing down empty the highest frequencies. They are filled here, or the network
    # would take an /s/ for noise there.
    top = min(int(0.45 * length), size // 2 + 1)
    above = spectrum[2 * top - size // 2 - 1 : top] * decibels(random.uniform(-10, 3))
    return scipy.fft.irfft(np.concatenate([spectrum[:top], above]))


def _hold_a_vowel(random: np.random.Generator, said: Array) -> None:
    """Overwrite some speech with a hesitation or a sung note, which has a loud frame's formants."""
    frames = said[: len(said) // _VOWEL * _VOWEL].reshape(-1, _VOWEL)
    frames = frames[random.integers(len(frames), size=10)]
    vowel = frames[frames.std(axis=1).argmax()]
    cepstrum = scipy.fft.irfft(np.log(np.abs(scipy.fft.rfft(vowel * np.hanning(_VOWEL))) + 1e-3))
    cepstrum[_CEPSTRA : 1 - _CEPSTRA] = 0
    formants = np.exp(random.uniform(0.8, 2.5) * scipy.fft.rfft(cepstrum).real)
    formants /= 1 + (np.linspace(0, RATE / 2, len(formants)) / log_uniform(random, 2000, 9000)) ** 8

    span = said[random.integers(LENGTH // 2, len(said) - RATE // 2) :]
    span = span[: int(log_uniform(random, 0.5, 3) * RATE)]
    hertz = np.linspace(0, len(formants) - 1, len(span) // 2 + 1)
    spectrum = scipy.fft.rfft(_voiced(random, len(span)))
    spectrum *= np.interp(hertz, np.arange(len(formants)), formants)
    note, times = scipy.fft.irfft(spectrum, len(span)), np.arange(len(span)) / RATE
    note *= np.minimum(np.minimum(times, times[::-1]) / random.uniform(0.02, 0.15), 1)
    span[:] = floats(note / note.std() * vowel.std()) * decibels(random.uniform(-10, 2))


def _voiced(random: np.random.Generator, length: int) -> Array:
    """Draw a glottal source: pulses at one pitch, with vibrato, drift and breath noise.

    Some draws are as even and as pure as an instrument's note. A network that never hears such a
    voice learns to erase it with the music.
    """
    unevenness, times = random.random() ** 2, np.arange(length) / RATE
    vibrato = random.uniform(-0.01, 0.04) * np.sin(2 * np.pi * random.uniform(4, 7) * times)
    pitch = log_uniform(random, 85, 520) * (1 + unevenness * vibrato)
    pitch *= wandering(random, length, 0.2, 0.1 * unevenness)
    harmonics = int(RATE / 2 / pitch.max())
    pulses = scipy.special.diric(2 * np.pi * np.cumsum(pitch / RATE), 2 * harmonics + 1)
    breath = random.normal(0, log_uniform(random, 1e-4, 2e-2), length)
    return (pulses - pulses.mean() + breath) * wandering(random, length, 0.3, 1.5 * unevenness)
