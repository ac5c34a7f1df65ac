import numpy as np
from tests.enhancement.test_covariance import gaussian

from k2remos.enhancement.ctf.deconvolution import ENVELOPE_SHARE, LEAST_PSD, NOISE_SHARE
from k2remos.enhancement.live.variances import Variances
from k2remos.enhancement.stft import power_of


def test_the_floor_and_the_envelope_follow_the_power_and_rest_in_silence():
    spectra, psds = gaussian(200, 2, 32), 1e-4 * power_of(gaussian(2, 6, 32))
    spectra[50:55] = 0
    variances, powers, heard = Variances(32), np.zeros((2, 32)), 0
    for step in spectra:
        if step.any():
            heard += 1
            powers += (power_of(step).mean(axis=0) - powers) / np.minimum([[187], [4]], heard)
        speech, noise, envelope = variances(step, psds)
        np.testing.assert_allclose(speech, psds[0] + LEAST_PSD * powers[0], 1e-4)
        np.testing.assert_allclose(noise, NOISE_SHARE * psds[1], 1e-4)
        np.testing.assert_allclose(envelope[1], [1 - ENVELOPE_SHARE, ENVELOPE_SHARE] @ powers, 1e-4)
