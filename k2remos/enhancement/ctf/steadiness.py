"""Holds the CTF back for a talker who moves, whose echoes no single CTF can predict."""

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.segmentation.turns import PathSignature
from k2remos.enhancement.stft import frames_in
from k2remos.runtime.arrays import Array, floats

# Shorter sound gets less of the precision, or even its first tap would be held at zero.
FULL_FRAMES = frames_in(8)
PRECISION = floats(np.minimum(80 * np.exp(np.arange(TAPS) / 8), 8e4))


def ctf_precision(
    path: PathSignature | None, frames: int, noise_share: float, config: EnhancementConfig
) -> Array:
    """Precision of the zero-mean Gaussian prior on each CTF tap, highest for the last: (TAPS,).

    A talker who moves has no one CTF. EM would still find one, whose echoes were never there, and
    taking those away does harm. For a still talker the precision is zero.

    Args:
        path: the signature of the main microphone, measured on `frames` frames.
        noise_share: the noise's share of the power. Noise makes any path look less consistent.
    """
    if path is None:
        return 0 * PRECISION
    expected = config.steady_consistency * (1 - noise_share) ** 2 + 1e-9
    unsteady = max(1 - path.consistency / expected, 0)
    return PRECISION * np.float32(unsteady * min(frames / FULL_FRAMES, 1))
