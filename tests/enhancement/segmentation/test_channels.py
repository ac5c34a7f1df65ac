import numpy as np
import pytest
import soundfile

from k2remos import enhance_samples
from k2remos.enhancement.segmentation.channels import choose_channels
from k2remos.enhancement.stft import BINS, Stft
from k2remos.frontend.wpe_mvdr import WpeMvdr
from tests.enhancement.measures import distance
from tests.helpers import RATE, run, write_data_dir


@pytest.fixture(scope="module")
def array(read_speech, in_room):
    return in_room(read_speech[0], "array", noise="white", snr=10)


def test_more_microphones_give_drier_speech(read_speech, array):
    one, four = (distance(enhance_samples(array[:n], RATE), read_speech[0]) for n in (1, 4))
    assert four < 0.7 * one < 0.5 * distance(array[0], read_speech[0])


@pytest.mark.parametrize("seconds", [2, 8])
def test_an_array_cancels_babble_from_one_place_better_than_a_beamformer(
    read_speech, in_room, data, seconds
):
    speech, babble = read_speech[0][: seconds * RATE], data / "noise/bar-crowd.mp3"
    noise = {"noise": babble, "snr": 5, "noise_field": "directional", "noise_rirs": data / "array"}
    far = in_room(speech, "array", microphones=4, **noise)
    peer = distance(WpeMvdr().filter(far, RATE), speech)
    assert distance(enhance_samples(far, RATE), speech) < 0.8 * peer


def test_real_microphones_are_kept_even_without_noise(read_speech, in_room):
    spectra = Stft(RATE).of(in_room(read_speech[0], "array"))[..., :BINS]
    assert choose_channels(spectra).sources == [list(range(7))]


def hiss(like, level):
    return np.random.default_rng(0).normal(0, level * like.std(), len(like))


NO_MICROPHONES = {
    "zeros": np.zeros_like,
    "an offset": np.ones_like,
    "a click": lambda x: np.arange(len(x)) == 9000,
    "faint hiss": lambda x: hiss(x, 1e-3),
    "loud hiss": lambda x: hiss(x, 0.3),
    "a copy": np.copy,
    "an inverted copy": np.negative,
    "a panned copy in 16 bits": lambda x: np.round(0.3 * x * 32768) / 32768,
    "a late copy": lambda x: np.roll(x, 3),
}


@pytest.mark.parametrize("kind", NO_MICROPHONES)
def test_dead_and_copied_channels_are_left_out(array, kind):
    channels = np.float32([array[0], NO_MICROPHONES[kind](array[0]), array[3]])
    assert choose_channels(Stft(RATE).of(channels)[..., :BINS]).sources == [[0, 2]]


@pytest.mark.parametrize("heard", [slice(30000), slice(30000, None), slice(20000, 50000)])
def test_a_microphone_that_drops_out_is_left_out(array, heard):
    channels = array[:3] * np.float32([[1], [0], [1]])
    channels[1, heard] = array[1, heard]
    assert choose_channels(Stft(RATE).of(channels)[..., :BINS]).sources == [[0, 2]]


def test_copies_give_the_result_of_one_microphone(array):
    stereo = enhance_samples(np.float32([array[0], 0.5 * array[0]]), RATE)
    np.testing.assert_array_equal(stereo[0], enhance_samples(array[0], RATE))


def test_a_dead_main_microphone_is_named_and_the_next_stands_for_it(read_speech, array, tmp_path):
    audio = np.stack([hiss(array[0], 1e-3), array[0]], axis=1)
    folder = write_data_dir(tmp_path / "data", {"u": (audio, RATE, "words")})
    done = run("enhance", folder, "--out", tmp_path / "dry")
    assert (done.exit_code, "u: channel 0 is silent, and channel 1" in done.stderr) == (0, True)
    dry = soundfile.read(tmp_path / "dry/audio/u.wav", dtype="float32")[0]
    assert distance(dry, read_speech[0]) < 0.7 * distance(array[0], read_speech[0])
