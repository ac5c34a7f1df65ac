"""Turns the prior's PSDs into the smoother's variances, by each bin's running power."""

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.deconvolution import LEAST_PSD
from k2remos.enhancement.prior.weights import STACKED
from k2remos.enhancement.stft import frames_in
from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array

LEAST_POWER = 1e-14  # Keeps silence from a division by zero.
_MEAN_STEPS, _RECENT_STEPS = frames_in(3) // STACKED, 4


class Variances:
    """Tracks the mean power and the envelope, which `Deconvolution` takes from a recording."""

    def __init__(self, bins: int, config: EnhancementConfig) -> None:
        self._shares = config.noise_trust, config.envelope_share
        self._powers, self._heard = np.zeros((2, bins), np.float32), 0

    def __call__(self, spectra: Array, psds: Array) -> Array:
        """The variances of speech and noise and the envelope, as `Smoother.observe` takes them.

        Args:
            spectra: the main microphone's next step, (STACKED, bins).
            psds: of the speech and the noise, (2, frames, bins).
        """
        variances = np.empty((3, *psds.shape[1:]), np.float32)
        self._heard += _variances(spectra, psds, self._powers, self._heard, self._shares, variances)
        return variances


@kernel
def _variances(
    spectra: Array,
    psds: Array,
    powers: Array,
    heard: int,
    shares: tuple[float, float],
    variances: Array,
) -> bool:
    """Update the running `powers` and fill `variances`. Returns whether the step has sound."""
    noise_trust, envelope_share = shares
    mean, recent, has_sound = powers[0], powers[1], bool(spectra.any())
    for k in range(len(mean) if has_sound else 0):
        power = 0.0
        for t in range(STACKED):
            power += (spectra[t, k].real ** 2 + spectra[t, k].imag ** 2) / STACKED
        mean[k] += (power - mean[k]) * (1 / min(_MEAN_STEPS, heard + 1))
        recent[k] += (power - recent[k]) * (1 / min(_RECENT_STEPS, heard + 1))
    for t in range(psds.shape[1]):
        for k in range(len(mean)):
            variances[0, t, k] = psds[0, t, k] + LEAST_PSD * mean[k] + LEAST_POWER
            variances[1, t, k] = noise_trust * psds[1, t, k] + LEAST_POWER
            variances[2, t, k] = mean[k] + envelope_share * (recent[k] - mean[k])
    return has_sound
