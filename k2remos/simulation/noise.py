"""Generate white noise and car noise, and add noise to speech at a given SNR."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from k2remos.errors import require
from k2remos.runtime.arrays import Samples, floats

Noise = Callable[[np.random.Generator, tuple[int, ...], int], Samples]
"""A function that draws noise, given a generator, a shape (microphones, samples) and a rate."""

_CAR_CORNER_HZ = 200


def white(random: np.random.Generator, shape: tuple[int, ...], rate: int) -> Samples:
    return random.standard_normal(shape, np.float32)


def car(random: np.random.Generator, shape: tuple[int, ...], rate: int) -> Samples:
    """White noise through a first-order low-pass filter."""
    import scipy.signal  # Importing it takes half a second.

    pole = np.exp(-2 * np.pi * _CAR_CORNER_HZ / rate)
    return floats(scipy.signal.lfilter([1.0], [1.0, -pole], white(random, shape, rate)))


GENERATED: dict[str, Noise] = {"white": white, "car": car}


def is_generated(noise: object) -> bool:
    """Whether `noise` is the name of a generated noise, and not of an existing file or folder."""
    return isinstance(noise, str) and noise in GENERATED and not Path(noise).exists()


def add_noise(speech: Samples, noise: Samples, snr: float, level: float | None = None) -> Samples:
    """Add noise to speech at an SNR in dB.

    The SNR holds at the first microphone, over the whole length, and without any DC offset.

    Args:
        level: the standard deviation of the whole speech, if `speech` is only a part of it.
    """
    noise = noise - noise.mean(axis=1, keepdims=True)
    require(noise[0].any(), "too short to add noise to")
    level = speech[0].std() if level is None else level
    return floats(speech + noise * (level / noise[0].std() * 10 ** (-snr / 20)))
