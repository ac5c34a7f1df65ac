"""Random noises to train the prior on, at 16 kHz. Each function gives `length` samples."""

import numpy as np
import soxr

from k2remos.runtime.arrays import Array, floats
from k2remos.training.prior.rooms import RATE, decibels, log_uniform

_TIMES = floats(np.arange(RATE) / RATE)


def wandering(random: np.random.Generator, length: int, seconds: float, spread: float) -> Array:
    """A gain that drifts to a new random value every `seconds`, with a `spread` in dB."""
    knots = decibels(random.normal(0, spread, 2 + int(length / RATE / seconds)))
    return floats(np.interp(np.arange(length), np.linspace(0, length, len(knots)), knots))


def hiss(random: np.random.Generator, length: int) -> Array:
    """White noise, whose level sometimes drifts."""
    noise = random.standard_normal(length, np.float32)
    if random.random() < 0.4:
        noise *= wandering(random, length, log_uniform(random, 0.05, 2), random.uniform(0, 7))
    return noise


def hum(random: np.random.Generator, length: int) -> Array:
    """A fundamental and its harmonics, over hiss."""
    period = _partials(random, round(log_uniform(random, 45, 400)) * np.arange(1, 9), RATE)
    return np.resize(period, length) + hiss(random, length) * decibels(random.uniform(-20, 5))


def voices(random: np.random.Generator, length: int, speech: Array, talkers: int) -> Array:
    """Babble of several talkers, often sped up, because people in a crowd raise their pitch."""
    taken = int(length * log_uniform(random, 0.9, 1.3)) + 1
    each = (excerpt(random, speech, taken) * decibels(random.normal(0, 4)) for _ in range(talkers))
    return _stretched(floats(sum(each)), length)


def recorded(random: np.random.Generator, length: int, recordings: list[Array]) -> Array:
    """An excerpt of a noise recording, at a random speed so that the network can't memorise it."""
    recording = recordings[random.integers(len(recordings))]
    sound = excerpt(random, recording, int(length * log_uniform(random, 0.7, 1.4)) + 1)
    return _stretched(sound, length) + 1e-3 * random.standard_normal(length, np.float32)


def excerpt(random: np.random.Generator, sound: Array, length: int) -> Array:
    """Copy `length` samples from a random start, and wrap around if the sound ends first."""
    start = random.integers(len(sound))
    part = sound[start : start + length]
    return np.concatenate([part, np.resize(sound[:length], length - len(part))], dtype=np.float32)


def _stretched(sound: Array, length: int) -> Array:
    return np.resize(soxr.resample(sound, len(sound), length, "LQ"), length)


def clatter(random: np.random.Generator, length: int) -> Array:
    """Knocks, scrapes and things that ring, over a steady hiss."""
    noise = np.pad(hiss(random, length) * decibels(random.uniform(-40, -8)), (0, RATE))
    for start in random.integers(length, size=1 + int(log_uniform(random, 0.5, 8) * length / RATE)):
        decay = log_uniform(random, 0.003, 0.12)
        size = int(5 * decay * RATE)
        ringing = _partials(random, random.uniform(300, 7900, random.integers(2, 9)), size)
        share = np.float32(random.random())
        sound = share * ringing + (1 - share) ** 2 * random.standard_normal(size, np.float32)
        envelope = np.exp(-_TIMES[:size] / decay) * decibels(random.normal(0, 7))
        noise[start : start + size] += sound * envelope
    return noise[:length]


def music(random: np.random.Generator, length: int) -> Array:
    """Synthetic music: notes on a beat, in a few voices, over percussive clatter."""
    noise = np.pad(clatter(random, length) * decibels(random.uniform(-30, -3)), (0, RATE))
    beat = int(random.uniform(0.12, 0.5) * RATE)
    for _ in range(random.integers(1, 4)):
        key, size = log_uniform(random, 55, 700), min(beat * int(random.integers(1, 4)), RATE)
        envelope = np.exp(-_TIMES[:size] / log_uniform(random, 0.1, 2))
        envelope *= np.minimum(np.minimum(_TIMES[:size], _TIMES[:size][::-1]) / 0.01, 1)
        for start in range(0, length, size):
            harmonics = key * 2 ** (random.integers(13) / 12) * np.arange(1, 7)
            noise[start : start + size] += _partials(random, harmonics, size) * envelope
    return noise[:length]


def _partials(random: np.random.Generator, hertz: Array, size: int) -> Array:
    waves = np.sin(floats(2 * np.pi * hertz[hertz < RATE / 2])[:, None] * _TIMES[:size])
    return (waves * decibels(random.normal(-6, 6, (len(waves), 1)))).sum(axis=0)
