import numpy as np
import pytest

from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.live.learner import shrunk
from tests.enhancement.ctf.test_covariance import gaussian


def ctf_of(t60):
    ctf = gaussian(1, TAPS, 32) * 10 ** (-3 * 0.008 * np.arange(TAPS)[:, None] / t60)
    return np.complex64(ctf / np.linalg.norm(ctf, axis=1))


def test_the_errors_of_a_short_estimate_shrink():
    true = ctf_of(0.4)
    found = true + np.float32(0.02) * gaussian(TAPS, 1, 32).swapaxes(0, 1)
    assert np.linalg.norm(shrunk(found, 100) - true) < 0.75 * np.linalg.norm(found - true)


def test_a_hall_keeps_its_tail_once_there_is_speech_enough():
    true = ctf_of(2)
    early, late = (np.abs(shrunk(true, frames) / true)[:, 48:].mean() for frames in (150, 1500))
    # Such a tap holds 0.25 % of the energy, and its error is 0.13 % early and 0.013 % late.
    assert early == pytest.approx(1 - 0.13 / 0.25, rel=0.05)
    assert late == pytest.approx(1 - 0.013 / 0.25, rel=0.005)


def test_empty_bins_stay_empty():
    assert not shrunk(0 * ctf_of(1), 100).any()
