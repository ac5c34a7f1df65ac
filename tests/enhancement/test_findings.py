"""The blind estimates, beside what the rooms' impulse responses and the added noise say."""

import numpy as np
import pytest

import k2remos
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.measures import reverberation_time
from k2remos.enhancement.enhancer import enhance_chunks
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.stft import HOP_SECONDS
from k2remos.frontend.priors import open_backend
from tests.helpers import RATE


def findings_on(audio):
    found = Findings()
    list(enhance_chunks([np.float32(audio)], RATE, open_backend(None), found))
    return found


@pytest.mark.parametrize("t60", [0.2, 0.6, 2.0])
def test_the_reverberation_time_is_found_above_a_floor(t60):
    decay = 10 ** (-6 * np.arange(TAPS) * HOP_SECONDS / t60) + 1e-3
    assert reverberation_time(decay) == pytest.approx(t60, rel=0.05)


@pytest.mark.parametrize("room", ["meeting", "office", "lab", "lecture"])
def test_the_room_is_measured_from_speech(room, data, read_speech, in_room):
    known = k2remos.info(data / f"rooms/{room}/test")
    t60, d50 = known["T60"][0], known["D50"][0]
    found = findings_on(in_room(np.concatenate(read_speech[:2]), f"rooms/{room}/test")[:1])
    assert found.t60 == pytest.approx(t60, rel=0.3)
    assert 1 / (1 + 10 ** (-found.c50 / 10)) == pytest.approx(d50, abs=0.1)


def test_the_noise_is_measured_and_more_of_it_means_more_removed(data, read_speech, in_room):
    noisy = (in_room(read_speech[0], noise=data / "noise/dishes.wav", snr=snr) for snr in (20, 5))
    quiet, loud = (findings_on(audio[:1]) for audio in noisy)
    assert [quiet.snr, loud.snr] == pytest.approx([20, 5], abs=2.5)
    assert loud.removed > quiet.removed > 1


def test_noise_alone_shows_no_room():
    found = findings_on(np.random.default_rng(0).normal(0, 0.1, (1, 4 * RATE)))
    assert (found.t60, found.c50) == (None, None) and found.snr < 0
