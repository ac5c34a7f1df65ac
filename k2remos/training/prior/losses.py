"""The loss on a prior's PSDs, and the weight that each frequency has in it."""

import numpy as np
from torch import Tensor

from k2remos.runtime.arrays import Array, floats

# The loss has a floor in each band: these fractions of the band's mean power and of its noise.
# Differences below the floor are inaudible, so the network needn't learn them.
DEPTH, DEPTH_IN_NOISE = 1e-3, 0.02
# An estimate that is too low erases speech, so it costs more than one that is too high. At 1 the
# loss would be the Itakura-Saito divergence, and toward 0 the squared error of the log.
_SKEW = 0.3
_NOISE_WEIGHT = 0.3


def mel_like_weights(centres: Array) -> Array:
    """Weights that sum to one, for bands with these centres in bins."""
    weights = np.gradient(np.log(centres + 22)) * np.minimum(centres / 4 + 0.1, 1)
    return floats(weights / weights.sum())


def psd_loss(errors: Tensor, weights: Tensor) -> Tensor:
    """The LINEX loss, exp(e) - e - 1, of the scaled errors e in log-power.

    Args:
        errors: the truth less the estimate, for speech and for noise; (2, batch, frames, bands).
        weights: (bands,).
    """
    scaled = _SKEW * errors
    speech, noise = (scaled.exp() - scaled - 1).mean(dim=(1, 2)) * (2 / _SKEW**2)
    return (speech + _NOISE_WEIGHT * noise) @ weights
