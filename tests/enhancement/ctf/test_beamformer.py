import numpy as np
from nara_wpe.wpe import wpe_v8

from k2remos.enhancement.ctf.beamformer import DELAY, Beamformer
from k2remos.enhancement.stft import power_of
from tests.enhancement.ctf.test_covariance import gaussian

FRAMES, BINS = 900, 20
SPEAKS = (np.arange(FRAMES) // 50 % 2)[:, None] * np.ones(BINS, np.float32)


def heard(source, seed, decay):
    """At four microphones, with echoes that start after WPE's delay."""
    taps = gaussian(seed, 4, 12, BINS)[0] * np.float32(decay ** np.arange(12))[:, None]
    taps[:, 1:DELAY] = 0
    wet = sum(taps[:, [lag]] * np.roll(source, lag, axis=0) for lag in range(12))
    return wet, taps[0, 0] * source


def test_the_other_microphones_are_those_of_nara_wpe():
    spectra = heard(gaussian(FRAMES, BINS), 1, 0.8)[0] + 0.3 * gaussian(4, FRAMES, BINS)
    ours = Beamformer.learnt(spectra, lambda _: SPEAKS)
    theirs = wpe_v8(spectra.transpose(2, 0, 1), len(ours.prediction), DELAY, iterations=1)
    np.testing.assert_allclose(ours.apply(spectra)[1:], theirs.transpose(1, 2, 0)[1:], atol=0.02)


def test_a_noise_with_echoes_goes_and_the_direct_speech_stays():
    speech, direct = heard(2 * gaussian(FRAMES, BINS) * SPEAKS, 1, 0.8)
    noise, _ = heard(gaussian(1, FRAMES, BINS)[0], 2, 0.8)
    spectra = speech + noise + 0.01 * gaussian(4, FRAMES, BINS)
    beam = Beamformer.learnt(spectra, lambda _: SPEAKS).apply(spectra)[0]
    assert power_of(beam - direct).mean() < 0.2 * power_of(spectra[0] - direct).mean()


def test_digital_silence_stays_silent():
    spectra = heard(gaussian(FRAMES, BINS), 1, 0.8)[0] * SPEAKS
    steered = Beamformer.learnt(spectra, lambda _: 0.5 * SPEAKS).apply(spectra)
    assert np.isfinite(steered).all() and not steered[:, SPEAKS == 0].any()
