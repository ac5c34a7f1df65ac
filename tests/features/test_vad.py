import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve, lfilter, resample_poly

from k2remos.features.config import MelConfig
from k2remos.features.filterbank import mel_power
from k2remos.features.vad import holds_speech
from tests.helpers import RATE, decaying_rir


def heard(samples, config=None):
    config = config or MelConfig()
    samples = resample_poly(samples, config.sample_rate, RATE).astype(np.float32)
    return holds_speech(mel_power(samples, config), config, samples)


@pytest.fixture(scope="module")
def words(data):
    """120 trimmed digits in the lecture room."""
    rir = resample_poly(soundfile.read(data / "rooms/lecture/test/position5.wav")[0][:, 0], 1, 3)
    rir = rir[np.abs(rir).argmax() - 16 :]
    paths = sorted((data / "fsdd").rglob("*_[01].wav"))
    dry = [resample_poly(soundfile.read(path)[0], 2, 1) for path in paths]
    assert len(dry) == 120
    return [fftconvolve(x, rir)[: len(x)] for x in dry]


@pytest.mark.parametrize(
    "config", [MelConfig(), MelConfig(4000, 12), MelConfig(8000), MelConfig(48_000, 80)]
)
def test_quiet_reverberant_words_are_kept_with_any_filter_bank(words, config):
    assert sum(not heard(1e-3 * x, config) for x in words) <= 1


@pytest.mark.parametrize("pause", [0, RATE // 2])
def test_reverberant_words_in_noise_are_kept(words, pause):
    random = np.random.default_rng(0)
    noisy = [np.pad(x / x.std(), pause) + random.normal(0, 0.5, len(x) + 2 * pause) for x in words]
    assert sum(not heard(x) for x in noisy) <= 6


def test_words_through_a_thin_microphone_are_kept(words):
    assert sum(not heard(lfilter([1, -0.95], 1, x)) for x in words) <= 2


def test_a_breath_in_a_room_is_no_word():
    random, passed = np.random.default_rng(0), 0
    for seed in range(40):
        breath = random.normal(size=RATE // 2) * (1 + 3 * np.pad(np.hanning(4000), 2000))
        passed += heard(fftconvolve(breath, decaying_rir(0.8, seed))[: len(breath)])
    assert passed <= 2
