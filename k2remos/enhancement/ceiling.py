"""The one rule that keeps every front end from raising any part of the sound.

Around each bin, in each frame, the output's power is at most `gain` times the recording's:

    gain = noise_gain + (most_gain - noise_gain) * max(1 - MARGIN * background / power, 0)

So speech may rise a little, and sound that is all background must fall. The background is the
prior's noise PSD, or the steady power of the bin if that is more: the prior can take a hum for
a voice.

The deconvolution needs this rule because its flat-prior estimate inverts the CTF as if the noise
were white. A steady tone adds up coherently over the taps, and comes out louder than it went in.
"""

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.stft import HOP_SECONDS
from k2remos.kernels.jit import kernel, step
from k2remos.runtime.arrays import Array

MARGIN = 1.6  # Power up to this many times the background counts as background.
SPREAD = 1, 2, 3, 2, 1  # The weights of the bins around each bin.
RECENT_FRAMES = 4  # The power that is compared with the background is a mean over so many.
STEADY_FRAMES = 25  # The steady power is the least mean over so many frames,
STEADY_RISE = 10 ** (0.3 * HOP_SECONDS)  # but may rise by 3 dB a second.


class Ceiling:
    """Applies the rule to consecutive frames. It looks only back, so it serves a stream too."""

    def __init__(self, bins: int, config: EnhancementConfig) -> None:
        self._gains = np.float32(config.noise_gain), np.float32(config.most_gain)
        self._powers, self._heard = np.zeros((STEADY_FRAMES, bins), np.float32), 0
        self._steady = np.full(bins, np.inf, np.float32)
        self._scratch = np.zeros((4, bins + len(SPREAD) - 1), np.float32)

    def __call__(self, recorded: Array, dry: Array, noise_psd: Array) -> Array:
        """The dry spectra under the ceiling. All three are (frames, bins)."""
        limited, state = np.array(dry, np.complex64), (self._powers, self._steady, self._scratch)
        given = np.ascontiguousarray(recorded), np.ascontiguousarray(noise_psd)
        self._heard = _limit(*given, limited, *state, self._heard, *self._gains)
        return limited


@kernel
def _limit(
    recorded: Array,
    noise_psd: Array,
    dry: Array,
    powers: Array,
    steady: Array,
    scratch: Array,
    heard: int,
    noise_gain: np.float32,
    most_gain: np.float32,
) -> int:
    """Scale `dry` in place, by the module's equation. Returns the frames with sound so far.

    Args:
        powers: the recording's, in its latest frames with sound. Frame `n` is in row `n % rows`.
    """
    bins, edge = len(steady), len(SPREAD) // 2
    before, after, recent, background = scratch[0], scratch[1], scratch[2], scratch[3]
    for t in range(len(dry)):
        loudest = np.float32(0)
        for k in range(bins):
            before[edge + k], after[edge + k] = _power(recorded[t, k]), _power(dry[t, k])
            loudest = max(loudest, before[edge + k])
        if loudest > 0:  # Digital silence says nothing of the background.
            for k in range(bins):
                powers[heard % STEADY_FRAMES, k] = before[edge + k]
            heard += 1
            _mean(powers, heard, STEADY_FRAMES, background[edge:])
            for k in range(bins if heard >= STEADY_FRAMES else 0):
                steady[k] = min(steady[k] * np.float32(STEADY_RISE), background[edge + k])
            _mean(powers, heard, RECENT_FRAMES, recent[edge:])
        for k in range(bins):
            background[edge + k] = max(noise_psd[t, k], steady[k] if heard >= STEADY_FRAMES else 0)
        for k in range(bins):
            excess = 1 - np.float32(MARGIN) * _around(background, k) / (_around(recent, k) + _TINY)
            gain = noise_gain + (most_gain - noise_gain) * max(excess, np.float32(0))
            allowed = gain * _around(before, k) / (_around(after, k) + _TINY)
            dry[t, k] *= np.sqrt(min(allowed, np.float32(1)))
    return heard


_TINY = np.float32(1e-37)


@step
def _power(value: np.complex64) -> np.float32:
    return value.real * value.real + value.imag * value.imag


@step
def _mean(powers: Array, heard: int, frames: int, mean: Array) -> None:
    """Each bin's mean power over the latest `frames` frames with sound."""
    share = np.float32(1 / min(frames, heard))
    for k in range(powers.shape[1]):
        mean[k] = 0
    for back in range(min(frames, heard)):
        row = powers[(heard - 1 - back) % STEADY_FRAMES]
        for k in range(len(row)):
            mean[k] += share * row[k]


@step
def _around(padded: Array, k: int) -> np.float32:
    summed = np.float32(0)
    for offset in range(len(SPREAD)):
        summed += np.float32(SPREAD[offset]) * padded[k + offset]
    return summed
