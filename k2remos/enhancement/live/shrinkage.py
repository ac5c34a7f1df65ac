"""Holding back the taps of a CTF that stand little above the error of their estimate.

On the sound that a CTF was learnt from, its errors fit the noise. On later sound they are echoes
that were never there.
"""

import numpy as np

from k2remos.enhancement.smoothing import moving_average
from k2remos.enhancement.stft import power_of
from k2remos.kernels.lanes import WIDTH
from k2remos.runtime.arrays import Array

_POOLED_TAPS = 7
_ERROR = 0.2  # In a tap, as a share of all energy, times the frames that it was learnt from.


def shrunk(ctf: Array, frames: int) -> Array:
    """`ctf` is (microphones, taps, bins), with whole groups of bins, and learnt from `frames`."""
    energy = power_of(ctf).sum(axis=0)
    shares = (energy / (energy.sum(axis=0) + np.float32(1e-30))).reshape(len(energy), -1, WIDTH)
    decay = moving_average(shares.mean(axis=2), _POOLED_TAPS).clip(1e-30)
    return ctf * (1 - np.float32(_ERROR / frames) / decay).clip(0).repeat(WIDTH, axis=1)
