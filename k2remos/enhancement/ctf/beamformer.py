"""The convolutional beamformer that an array passes through before its deconvolution.

A noise has echoes too, so one covariance per bin can't cancel it. Weighted prediction error (WPE)
takes the late echoes of all sources away. A minimum variance distortionless response (MVDR) beam
then stands in for the main microphone, so that the prior hears the talker clearly. The other
microphones stay beside it, and nothing is lost to the deconvolution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.ctf.bin_groups import in_bins, in_lanes
from k2remos.enhancement.ctf.covariance import covariance, solved
from k2remos.enhancement.stft import power_of
from k2remos.kernels.fft import get, minus, put, times_conjugate
from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Array

DELAY = 3  # In frames. Nearer frames share samples with the present one.
_COEFFICIENTS = 56  # The number of WPE coefficients that predict each microphone.
_FRAMES_EACH = 6  # With fewer frames per coefficient, WPE would cancel the speech itself.
_LEAST_POWER = 1e-4  # WPE's floor on a frame's power, as a share of the bin's mean.
_STEERINGS = 2  # The second beam takes its masks from the output of the first.


class Beamformer(NamedTuple):
    """WPE followed by an MVDR beam.

    Attributes:
        prediction: WPE's filter; complex, (taps, microphones, predicted microphones, bins).
        weights: the beam's weights; complex, (microphones, bins).
    """

    prediction: Array
    weights: Array

    @staticmethod
    def learnt(spectra: Array, speech_share: Callable[[Array], Array]) -> "Beamformer":
        """Estimate both filters from a recording.

        Args:
            spectra: (microphones, frames, bins). Frames of zeros are left out.
            speech_share: gives the mask of speech against noise for one channel's (frames, bins).
        """
        prediction = _prediction(spectra)
        early = _early(spectra, prediction)
        beam = early[0]
        for _ in range(_STEERINGS):
            weights = _mvdr(early, speech_share(beam))
            beam = _beam(early, weights)
        return Beamformer(prediction, weights)

    def apply(self, spectra: Array) -> Array:
        """Filter (microphones, frames, bins). The beam replaces the first microphone."""
        early = _early(spectra, self.prediction)
        early[0] = _beam(early, self.weights)
        return early


def _prediction(spectra: Array) -> Array:
    microphones, heard = len(spectra), spectra[0].any(axis=1)
    taps = min(_COEFFICIENTS, heard.sum() // _FRAMES_EACH) // microphones
    power = power_of(spectra).mean(axis=0)
    weights = heard[:, None] / (power + _LEAST_POWER * power.mean(axis=0) + np.float32(1e-20))
    joint = covariance(spectra, weights, np.array([0, *range(DELAY, DELAY + max(taps, 1))]))
    past, present = slice(microphones, None), slice(microphones)
    flat = solved(joint[past, past], joint[past, present]).astype(np.complex64)
    return flat.reshape(-1, microphones, *flat.shape[1:])


def _early(spectra: Array, prediction: Array) -> Array:
    """Subtract the late reverberation that WPE predicts. Digital silence stays as it is."""
    reach = DELAY + len(prediction) - 1
    signals = in_lanes(spectra, before=reach)
    for group in zip(signals, in_lanes(prediction), strict=True):
        _subtract_prediction(*group)
    return in_bins(signals, spectra.shape[2], slice(reach, None)) * spectra[0].any(axis=1)[:, None]


@kernel
def _subtract_prediction(signals: Array, prediction: Array) -> None:
    """y[t] -= sum over l of prediction[l]* y[t - DELAY - l], in place from the last frame back."""
    for t in range(signals.shape[1] - 1, DELAY + len(prediction) - 2, -1):
        for target in range(len(signals)):
            left = get(signals[target], t)
            for tap in range(len(prediction)):
                for source in range(len(signals)):
                    past = get(signals[source], t - DELAY - tap)
                    left = minus(left, times_conjugate(past, get(prediction[tap, source], target)))
            put(signals[target], t, left)


def _mvdr(spectra: Array, speech_share: Array) -> Array:
    """The MVDR weights of Souden et al. (2010), with the first microphone as the reference."""
    speech, noise = (
        covariance(spectra, np.square(mask) + np.float32(1e-6), np.zeros(1, int))
        for mask in (speech_share, 1 - speech_share)
    )
    ratio = solved(noise, speech)
    return (ratio[:, 0] / (np.trace(ratio).real + 1e-30)).astype(np.complex64)


def _beam(spectra: Array, weights: Array) -> Array:
    return (spectra * weights.conj()[:, None]).sum(axis=0)
