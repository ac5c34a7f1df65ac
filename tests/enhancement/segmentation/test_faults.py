"""Bad microphones and loopbacks are left out and named, offline and in a stream."""

import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.enhancement.live.main_channel import Microphones
from k2remos.enhancement.segmentation.channels import choose_channels
from k2remos.enhancement.segmentation.faults import Fault
from k2remos.enhancement.stft import BINS, Stft
from tests.helpers import RATE, run

LEVEL, LENGTH = 0.01, 5 * RATE


def bursts(random, share, samples, amplitude):
    is_on = np.repeat(random.random(LENGTH // samples + 1) < share, samples)[:LENGTH]
    return is_on * random.uniform(-amplitude, amplitude, LENGTH)


def hum(hertz, harmonics):
    phases = 2 * np.pi * hertz * np.arange(LENGTH) / RATE
    sound = sum(np.sin(k * phases + k**2) / k for k in range(1, harmonics + 1))
    return sound / sound.std()


NOISES = {
    "loud crackle": (Fault.CRACKLES, lambda random: bursts(random, 0.04, 128, 0.9)),
    "quiet crackle": (Fault.CRACKLES, lambda random: bursts(random, 0.04, 128, 0.03)),
    "dense crackle": (Fault.CRACKLES, lambda random: bursts(random, 0.2, 128, 0.9)),
    "ticks": (Fault.CRACKLES, lambda random: bursts(random, 5e-4, 1, 0.5)),
    "long bursts": (Fault.CRACKLES, lambda random: bursts(random, 0.15, 1600, 0.5)),
    "loud hum": (Fault.STEADY_NOISE, lambda random: 0.5 * hum(50, 1)),
    "buzz": (Fault.STEADY_NOISE, lambda random: 2 * LEVEL * hum(60, 30)),
    "loud hiss": (Fault.STEADY_NOISE, lambda random: random.normal(0, 0.3, LENGTH)),
    "hiss": (Fault.STEADY_NOISE, lambda random: random.normal(0, LEVEL, LENGTH)),
}


def levelled(sound, level=LEVEL):
    return np.float32(sound * (level / sound.std()))


def with_hiss(channels):
    return np.float32(channels + np.random.default_rng(0).normal(0, 1e-4, np.shape(channels)))


def chosen(channels):
    return choose_channels(Stft(RATE).of(np.float32(channels))[..., :BINS])


def streamed(channels):
    """The channels that a stream ends up with, and its warnings."""
    spectra, warnings = Stft(RATE).of(np.float32(channels)), {}
    microphones = Microphones(len(spectra), warnings.setdefault)
    for frame in range(0, spectra.shape[1] - 4, 2):
        microphones.note(spectra[:, frame : frame + 2])
    return sorted(microphones.rows), " ".join(warnings.values())


def live(channels):
    stream = k2remos.EnhancerStream(RATE, len(channels))
    return np.hstack([stream.accept(np.float32(channels)), stream.finish()])[0, -len(channels[0]) :]


@pytest.fixture(scope="module")
def array(read_speech, in_room):
    return with_hiss(levelled(in_room(read_speech[0], "array", microphones=4)))


@pytest.fixture(scope="module")
def crackling(array):
    """The first and the last channel crackle, at the same moments."""
    channels, noise = array[:, : 3 * RATE].copy(), bursts(np.random.default_rng(0), 0.04, 128, 0.9)
    channels[[0, 3]] += np.float32([noise, -noise])[:, : 3 * RATE]
    return channels


@pytest.mark.parametrize("speech", [0, 1], ids=["alone", "over speech"])
@pytest.mark.parametrize(("count", "bad"), [(2, [0]), (4, [3]), (4, [0, 1, 3])])
@pytest.mark.parametrize("kind", NOISES)
def test_bad_microphones_are_left_out_and_named(array, kind, count, bad, speech):
    (fault, noise), channels, random = NOISES[kind], array[:count].copy(), np.random.default_rng(1)
    for channel in bad:
        channels[channel] = speech * channels[channel] + noise(random)
    channels, good = with_hiss(channels), [row for row in range(count) if row not in bad]
    assert chosen(channels) == ([good], dict.fromkeys(bad, fault))
    rows, warnings = streamed(channels)
    assert rows == good and "talkers" not in warnings
    assert any(words in warnings for words in fault.value)


@pytest.mark.parametrize("field", ["independent", "directional", "diffuse"])
@pytest.mark.parametrize("room", ["array", "rooms/office/train"])
def test_working_microphones_in_loud_noise_are_all_kept(read_speech, in_room, data, room, field):
    noise = "white" if field == "independent" else data / "noise/dishes.wav"
    around = {} if field == "independent" else {"noise_rirs": data / room}
    far = in_room(read_speech[1], room, noise=noise, snr=5, noise_field=field, **around)
    rows = list(range(len(far)))
    assert (chosen(far), streamed(far)) == (([rows], {}), (rows, ""))


def test_a_talker_on_a_crackling_line_is_kept(read_speech):
    noise = bursts(np.random.default_rng(0), 0.02, 128, 0.5)
    call = [levelled(read_speech[0], 0.05), levelled(read_speech[1], 0.05) + noise]
    assert chosen(with_hiss(call)) == ([[0], [1]], {})


def test_enhance_gives_the_result_of_the_good_microphones(crackling, tmp_path):
    warnings = {}
    for name, channels in ("all", crackling), ("good", crackling[1:3]):
        soundfile.write(tmp_path / f"{name}.wav", channels.T, RATE, "FLOAT")
        done = run("enhance", tmp_path / f"{name}.wav", "--out", tmp_path / f"{name}.flac")
        warnings[name] = done.stderr
    assert "channels 0 and 3 crackle, and channel 1 stands for them" in warnings["all"]
    assert "channel" not in warnings["good"] and "weak" not in warnings["all"]
    found, wanted = (soundfile.read(tmp_path / f"{name}.flac")[0] for name in warnings)
    np.testing.assert_array_equal(found, wanted)


def test_a_stream_gives_the_result_of_the_good_microphones(crackling, caplog):
    np.testing.assert_allclose(live(crackling)[RATE:], live(crackling[1:3])[RATE:], atol=1e-6)
    assert "crackle" in caplog.text and "weak" not in caplog.text


@pytest.mark.parametrize("floor", [0, 1e-5])
def test_a_stream_finds_the_one_working_channel_of_many(read_speech, floor, caplog):
    said = read_speech[3][: 2 * RATE]
    channels = np.random.default_rng(0).normal(0, floor, (10, len(said)))
    channels[2] = said
    assert (live(channels) - said).std() < 0.1 * said.std()
    assert "channel 2 stands for them" in caplog.text


def test_another_command_takes_no_crackle_for_a_talker(array, tmp_path, caplog):
    channels = with_hiss([array[0], bursts(np.random.default_rng(0), 0.04, 128, 0.9)])
    soundfile.write(tmp_path / "pair.wav", channels.T, RATE)
    [utterance] = k2remos.read_data(tmp_path / "pair.wav")
    assert utterance.read()[0].shape == channels.shape and "lacks" not in caplog.text


@pytest.mark.parametrize(("count", "rows"), [(4, [4]), (2, [0, 1]), (1, [1])])
def test_a_loopback_is_left_out_and_named(read_speech, in_room, array, count, rows):
    played = levelled(read_speech[1], 0.1)
    heard = list(array[:count] + levelled(in_room(played, "array", 2, microphones=count)))
    channels = [played if row in rows else heard.pop(0) for row in range(count + len(rows))]
    good = [row for row in range(len(channels)) if row not in rows]
    assert chosen(channels) == ([good], dict.fromkeys(rows, Fault.LOOPBACK))
    used, warnings = streamed(channels)
    assert used == good and "loudspeaker's loopback" in warnings


def test_a_close_microphone_is_no_loopback(read_speech, array):
    assert chosen([*array, levelled(read_speech[0])]) == ([[0, 1, 2, 3, 4]], {})


@pytest.mark.parametrize("both_ways", [0, 1], ids=["an echo on one side", "lapel microphones"])
def test_talkers_who_reach_the_other_channel_are_no_loopback(read_speech, in_room, both_ways):
    first, second = (levelled(speech, 0.05) for speech in read_speech[:2])
    first, second = np.r_[first, 0 * first], np.r_[0 * second, second]
    leaks = [levelled(in_room(own, microphones=1)[0], 0.003) for own in (second, first)]
    channels = with_hiss([first + leaks[0], second + both_ways * leaks[1]])
    assert chosen(channels) == ([[0], [1]], {})
