"""Random room impulse responses (RIRs) to train the prior on, at 16 kHz, direct sound first."""

import numpy as np
import scipy.fft

from k2remos.runtime.arrays import Array, Samples, floats

RATE = 16_000
LENGTH = 2 * RATE
LEAD = 16  # Samples before the direct sound's peak.
_TIMES = floats(np.maximum(np.arange(LENGTH) - LEAD, 0) / RATE)
_OCTAVES = np.log2(np.fft.rfftfreq(LENGTH, 1 / RATE).clip(62) / 1000)
_CENTRES = np.array([-3.0, -1.0, 1.0, 2.0, 3.0])  # In octaves from 1 kHz.
_SPLIT = floats([np.interp(_OCTAVES, _CENTRES, row) for row in np.eye(len(_CENTRES))])


def decibels(gain: Array | float) -> Array:
    return floats(10 ** (np.asarray(gain) / 20))


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def any_room(random: np.random.Generator, measured: list[Array]) -> Samples:
    """Draw an RIR, (microphones, LENGTH): an anechoic, a measured or a simulated one."""
    kind = random.random()
    if kind < 0.08:
        return floats(np.arange(LENGTH) == LEAD)[None]
    if kind < 0.4 and measured:
        return _from_further_away(random, measured[random.integers(len(measured))])
    return simulated(random, int(random.integers(2, 5)) if kind > 0.93 else 1)


def _from_further_away(random: np.random.Generator, taps: Array) -> Samples:
    """Raise a measured RIR's reflections, as if the talker stood further away.

    Collections of RIRs are mostly measured close to the source.
    """
    taps = np.pad(taps[:LENGTH], (0, max(LENGTH - len(taps), 0)))
    gain = np.interp(_TIMES, [0.002, 0.006], [1, float(decibels(random.uniform(0, 16)))])
    return floats(taps * gain)[None]


def simulated(random: np.random.Generator, microphones: int) -> Samples:
    """Simulate an RIR by Polack's model: decaying noise, sparse at first, with a T60 per band."""
    slope, bends = random.uniform(0, 0.25), random.normal(0, 0.12, len(_CENTRES))
    shortest, longest = (1.3, 2.6) if random.random() < 0.1 else (0.22, 1.3)
    t60 = log_uniform(random, shortest, longest) * np.exp(bends - slope * _CENTRES.clip(-1))
    decays = np.exp(np.maximum(floats(-6.9 / t60)[:, None] * _TIMES, -30))
    decays *= decibels(random.normal(0, 2, (len(_CENTRES), 1)) - 6 * slope * _CENTRES[:, None])
    density = np.clip((_TIMES / random.uniform(0.01, 0.08)) ** 2, 0.01, 1)
    echoes = (random.random((microphones, LENGTH)) < density) / np.sqrt(density)
    echoes *= random.standard_normal(echoes.shape, np.float32)
    echoes *= random.uniform(0.001, 0.012) < _TIMES
    tails = (scipy.fft.irfft(scipy.fft.rfft(echoes)[:, None] * _SPLIT) * decays).sum(axis=1)
    taps = tails / np.linalg.norm(tails[0]) * decibels(random.uniform(-8, 13))
    taps[np.arange(microphones), [LEAD, *random.integers(LEAD - 8, LEAD + 9, microphones - 1)]] += 1
    return floats(taps)
