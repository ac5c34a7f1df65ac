"""Channels that aren't an array: a talker on each, or a film's loudspeakers."""

import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.enhancement.segmentation.channels import MOST_MICROPHONES, choose_channels
from k2remos.enhancement.stft import BINS, Stft
from tests.helpers import RATE, decaying_rir, random_model, run

RANDOM = np.random.default_rng


def levelled(sound, level=0.05):
    return sound * (level / sound.std())


def hissing(channels, level=1e-4):
    return np.float32(channels + RANDOM(0).normal(0, level, np.shape(channels)))


def grouped(channels):
    return choose_channels(Stft(RATE).of(np.float32(channels))[..., :BINS]).sources


def likeness(a, b):
    """Of their envelopes, since the front end may change the phases."""
    a, b = (abs(Stft(RATE).of(np.float32(x)[None])[0]).ravel() for x in (a, b))
    return np.corrcoef(a, b)[0, 1]


@pytest.fixture(scope="module")
def turns(read_speech):
    a, b = map(levelled, read_speech[:2])
    return np.r_[a, 0 * b], np.r_[0 * a, b]


@pytest.mark.parametrize(("leak", "gain"), [(0, 1), (0.03, 1), (0.15, 1), (0, 0.1)])
def test_a_call_keeps_both_talkers_at_their_levels(turns, leak, gain, caplog, tmp_path):
    a, b = turns[0], gain * turns[1]
    call = hissing([a + leak * np.roll(b, 40), b + leak * np.roll(a, 40)])
    soundfile.write(tmp_path / "call.wav", call.T, RATE)
    done = run("enhance", tmp_path / "call.wav", "--out", tmp_path / "dry.wav")
    assert "channels 0 and 1 hold different talkers" in done.stderr
    dry = soundfile.read(tmp_path / "dry.wav")[0]
    for found, said in zip(np.split(dry, 2), np.split(a + b, 2), strict=True):
        assert likeness(found, said) > 0.9 and 0.7 < found.std() / said.std() < 1.3


def test_talkers_who_speak_at_once_in_noisy_rooms_are_told_apart(read_speech, in_room):
    far = [
        in_room(speech, noise="white", snr=12, seed=n) for n, speech in enumerate(read_speech[:2])
    ]
    assert grouped(np.vstack([levelled(each) for each in far])) == [[0, 1], [2, 3]]


def test_a_talker_who_has_a_whole_window_is_not_taken_from_the_other_line(turns):
    assert grouped(hissing([0.15 * turns[1], turns[1]], 1e-5))[0][0] == 1


@pytest.mark.parametrize("field", ["independent", "directional", "diffuse"])
@pytest.mark.parametrize("room", ["array", "rooms/office/train", "halls"])
def test_microphones_in_loud_noise_are_one_scene(read_speech, data, room, field):
    speech = {str(n): (each, RATE) for n, each in enumerate(read_speech)}
    for cut in k2remos.simulate(
        speech, rirs=data / room, noise=data / "noise", snr=0, noise_field=field
    ):
        assert len(grouped(cut.load_audio())) == 1


def test_a_close_microphone_and_a_late_distant_one_are_one_scene(read_speech, in_room):
    far = in_room(read_speech[0], noise="white", snr=10)[0]
    assert len(grouped([levelled(np.roll(far, 1600)), levelled(read_speech[0], 0.3)])) == 1


def test_a_channel_of_noise_alone_is_not_added(turns, data):
    kitchen = levelled(soundfile.read(data / "noise/dishes.wav")[0][: len(turns[0])], 0.02)
    dry = k2remos.enhance_samples(hissing([turns[0], kitchen]), RATE)[0]
    assert dry[-4 * RATE :].std() < 0.1 * kitchen.std()


def test_of_many_microphones_some_are_used_from_the_first_to_the_last(read_speech):
    said = read_speech[0][: 2 * RATE]
    far = [np.convolve(said, decaying_rir(0.1, seed))[: len(said)] for seed in range(12)]
    [used] = grouped(hissing(far, 0.2 * far[0].std()))
    assert (len(used), used[0], used[-1]) == (MOST_MICROPHONES, 0, 11)


def test_a_command_that_takes_one_channel_says_what_it_leaves_out(turns, tmp_path):
    soundfile.write(tmp_path / "call.wav", hissing(turns).T, RATE)
    random_model(RANDOM(0)).save(tmp_path / "model.npz")
    command = "decode", tmp_path / "call.wav", "--model", tmp_path / "model.npz"
    assert "lacks what is heard on channel 1" in run(*command).stderr
    assert "lacks" not in run(*command, "--channel", 1).stderr


@pytest.fixture
def saved(tmp_path, skip):
    if not shutil.which("ffmpeg"):
        skip("FFmpeg's programs are not installed")

    def save(channels, making):
        *options, name = making.split()
        layout = {6: "5.1", 8: "7.1"}[len(channels)]
        source = f"ffmpeg -v error -f f32le -ar {RATE} -channel_layout {layout} -i -".split()
        content = np.float32(channels).T.tobytes()
        subprocess.run([*source, *options, tmp_path / name], input=content, check=True)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("making", "count"),
    [
        *((name, 6) for name in ("-c:a ac3 x.mkv", "x.mp4", "x.wav", "x.flac", "x.ogg", "x.opus")),
        ("x.flac", 8),
        ("-c:a libopus x.webm", 8),
    ],
)
def test_a_film_gives_its_dialogue(saved, read_speech, tmp_path, making, count):
    channels = [levelled(np.roll(read_speech[1], 999 * n), 0.02) for n in range(count)]
    channels[2] = dialogue = levelled(read_speech[0])
    channels[3] = 0.05 * np.sin(np.arange(len(dialogue)) / 50) * (count == 8)
    film = saved(channels, making)
    done = run("enhance", film, "--out", tmp_path / "dry.wav")
    assert "the dialogue is taken from its centre" in done.stderr
    [utterance] = k2remos.read_data(film)
    for heard in k2remos.read_data(tmp_path / "dry.wav"), [utterance]:
        assert likeness(next(iter(heard)).read(RATE)[0][0][: len(dialogue)], dialogue) > 0.8
    assert likeness(utterance.on_channel(0).read(RATE)[0][0][: len(dialogue)], channels[0]) > 0.8


@pytest.mark.parametrize("making", ["x.flac", "-c:a ac3 x.mkv"])
def test_stereo_in_a_wider_layout_is_read_as_it_is(saved, read_speech, making):
    channels = np.outer([1, 1, 0, 0, 0, 0], levelled(read_speech[0]))
    [utterance] = k2remos.read_data(saved(channels, making))
    assert likeness(utterance.read(RATE)[0][0][: channels.shape[1]], channels[0]) > 0.9


def test_dialogue_that_starts_late_is_found(saved, read_speech):
    channels = np.zeros((6, 20 * RATE))
    channels[:2], channels[2, 15 * RATE :] = hissing(channels[:2], 0.02), levelled(read_speech[0])
    [utterance] = k2remos.read_data(saved(channels, "x.flac"))
    np.testing.assert_allclose(utterance.read()[0][0], channels[2], atol=1e-4)


@pytest.mark.parametrize("fourth", [1, 0], ids=["all working", "one dead"])
def test_an_array_that_was_saved_as_surround_sound_stays_one(saved, read_speech, in_room, fourth):
    far = levelled(in_room(read_speech[0], "array", microphones=6))
    far[3] *= fourth
    far = np.pad(far, ((0, 0), (11 * RATE * fourth, 0)))
    [utterance] = k2remos.read_data(saved(far, "x.wav"))
    with utterance.open_talkers() as stream:
        np.testing.assert_allclose(stream.read(), far, atol=1e-4)


@pytest.mark.parametrize(
    ("making", "bad"),
    [
        ("x.flac", {3: "empty", 4: "empty"}),
        ("x.wav", {0: "empty", 3: "empty", 7: "empty"}),
        ("x.flac", {3: "hum"}),
        ("x.flac", {2: "hum", 3: "empty"}),
        ("x.ogg", {7: "empty", 0: "crackle"}),
        ("x.mp4", {3: "empty", 5: "empty"}),
    ],
)
def test_an_array_with_bad_channels_is_no_film(saved, read_speech, in_room, making, bad):
    far = in_room(read_speech[0], "array")
    far = levelled(np.vstack([far, in_room(read_speech[0], "array", 1)[:1]]), 0.01)
    steps = np.arange(far.shape[1])
    faults = {"empty": 0, "hum": 0.5 * np.sin(steps / 50), "crackle": 0.9 * (steps % 3000 < 20)}
    for channel, kind in bad.items():
        far[channel] = faults[kind]
    [utterance] = k2remos.read_data(saved(hissing(far, 4e-6), making))
    with utterance.open_talkers() as stream:
        assert len(stream.read()) == 8


@pytest.mark.parametrize("gains", [(0.2, 0.2, 1, 0, 0.2, 0.2), (1, 1, 1, 0, 0.2, 0.2)])
def test_an_upmixed_film_with_an_empty_lfe_is_no_array(saved, read_speech, in_room, gains):
    far = levelled(in_room(read_speech[0], "array", microphones=6))
    [utterance] = k2remos.read_data(saved(far * np.c_[list(gains)], "x.flac"))
    with utterance.open_talkers() as stream:
        np.testing.assert_allclose(stream.read(), far[2:3], atol=1e-4)
