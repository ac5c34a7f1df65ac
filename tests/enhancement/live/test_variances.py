import numpy as np

from k2remos.enhancement.config import DEFAULT
from k2remos.enhancement.ctf.deconvolution import LEAST_PSD
from k2remos.enhancement.live.variances import Variances
from k2remos.enhancement.stft import power_of
from tests.enhancement.ctf.test_covariance import gaussian


def test_the_floor_and_the_envelope_follow_the_power_and_rest_in_silence():
    spectra, psds = gaussian(200, 2, 32), 1e-4 * power_of(gaussian(2, 6, 32))
    spectra[50:55] = 0
    variances, powers, heard = Variances(32, DEFAULT), np.zeros((2, 32)), 0
    for step in spectra:
        if step.any():
            heard += 1
            powers += (power_of(step).mean(axis=0) - powers) / np.minimum([[187], [4]], heard)
        speech, noise, envelope = variances(step, psds)
        np.testing.assert_allclose(speech, psds[0] + LEAST_PSD * powers[0], 1e-4)
        np.testing.assert_allclose(noise, DEFAULT.noise_trust * psds[1], 1e-4)
        share = DEFAULT.envelope_share
        np.testing.assert_allclose(envelope[1], [1 - share, share] @ powers, 1e-4)
