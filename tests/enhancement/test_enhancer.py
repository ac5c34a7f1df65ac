"""The front end on read speech in measured rooms that its prior has never heard."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal
import soxr

import k2remos
from k2remos import enhance_samples
from k2remos.enhancement import enhancer
from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf import deconvolution
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.segmentation.turns import find_turns
from k2remos.enhancement.stft import BINS, HOP_SECONDS, Stft
from k2remos.frontend.priors import open_backend
from tests.enhancement.measures import distance
from tests.helpers import RATE

PLACES = ("rooms/lecture/train", 0), ("rooms/lab/train", 0), ("rooms/lab/train", 3)


@pytest.fixture(scope="module")
def far(read_speech, in_room):
    return in_room(read_speech[0])[0]


@pytest.fixture(scope="module")
def dry(far):
    return enhance_samples(far, RATE)


def test_most_of_the_room_goes_and_the_timing_stays(read_speech, far, dry):
    assert dry.shape == far.shape and dry.dtype == np.float32
    assert distance(dry, read_speech[0]) < 0.3 * distance(far, read_speech[0])
    shifted = [distance(np.roll(dry, shift), read_speech[0]) for shift in (-128, 0, 128)]
    assert np.argmin(shifted) == 1


@pytest.mark.parametrize("rate", [8000, RATE, 44100])
def test_dry_speech_passes_through_without_a_deconvolution(read_speech, rate, monkeypatch):
    monkeypatch.delattr(deconvolution, "iterate")
    speech = soxr.resample(read_speech[3], RATE, rate)
    speech -= speech.mean()  # This recording has a DC offset, which would be taken away.
    np.testing.assert_allclose(enhance_samples(speech, rate), speech, atol=1e-5)


@pytest.mark.parametrize("prior", [None, "large"])
def test_nearly_dry_speech_keeps_its_spectrum_and_level(read_speech, prior):
    dry = enhance_samples(read_speech[1], RATE, prior=prior)
    assert distance(dry, read_speech[1]) < 0.2  # The prior hears noise in it, and turns that down.
    assert dry.std() == pytest.approx(read_speech[1].std(), rel=0.2)


def test_long_pauses_do_not_make_a_room_pass_for_dry(far):
    quiet = np.random.default_rng(0).normal(0, 1e-4 * far.std(), 40 * RATE)
    assert k2remos.info({"u": (np.concatenate([far, quiet]), RATE)})["dry share"] == 0


def test_a_quiet_distant_talker_is_not_overlooked_beside_a_close_one(read_speech, far):
    close, reply = np.tile(read_speech[3] / read_speech[3].std(), 3), slice(0, 3 * RATE)
    dry = enhance_samples(np.concatenate([close, 0.2 * far[reply] / far.std()]), RATE)
    before, after = (distance(x, read_speech[0][reply]) for x in (far[reply], dry[len(close) :]))
    assert distance(dry[: len(close)], close) < 0.15 and after < 0.6 * before


@pytest.mark.parametrize("gain", [2.0**-60, 2.0**40])
def test_the_gain_passes_through(far, dry, gain):
    scaled = enhance_samples(far * np.float32(gain), RATE) / np.float32(gain)
    np.testing.assert_allclose(scaled, dry, atol=1e-3 * dry.std())


@pytest.mark.parametrize("rate", [8000, 22050, 48000])
def test_other_rates_gain_as_much(read_speech, far, rate):
    def narrow(audio, own):
        return soxr.resample(soxr.resample(audio, own, 8000), 8000, RATE)[: len(far) - 8]

    given = soxr.resample(far, RATE, rate)
    dry, clean = enhance_samples(given, rate), narrow(read_speech[0], RATE)
    assert dry.shape == given.shape
    assert distance(narrow(dry, rate), clean) < 0.4 * distance(narrow(far, RATE), clean)


def test_the_upper_band_is_kept_in_speech_and_turned_down_after_it(read_speech, in_room):
    far = soxr.resample(in_room(np.pad(read_speech[0][:48000], (0, 16000)))[0], RATE, 32000)
    wide = far + far * (-1) ** np.arange(len(far))  # Its mirror image lies above 8 kHz.
    before, after = (
        (abs(Stft(32000).of(np.float32(x)[None])[0, :, BINS + 8 : BINS + 64]) ** 2).sum(axis=1)
        for x in (wide, enhance_samples(wide, 32000))
    )
    assert after[:375].sum() > 0.4 * before[:375].sum()
    assert after[385:].sum() < 0.2 * before[385:].sum()


@pytest.mark.parametrize("length", [1, 100, 700, 5000])
@pytest.mark.parametrize("microphones", [1, 3])
def test_the_shortest_sounds_and_silence_keep_their_length(length, microphones):
    hiss = np.random.default_rng(0).normal(0, 0.1, (microphones, length))
    for audio in hiss, np.ones_like(hiss), np.zeros_like(hiss):
        dry = enhance_samples(audio, RATE)
        assert dry.shape == (1, length) and abs(dry).max() <= 3 * abs(audio).max()


def test_digital_silence_stays_silent_and_costs_nothing(read_speech, far, dry):
    padded = enhance_samples(np.pad(far, 64000), RATE)
    assert not padded[:63000].any() and not padded[-63000:].any()
    assert distance(padded[64000:-64000], read_speech[0]) < 1.15 * distance(dry, read_speech[0])


def test_noise_alone_is_not_turned_up(data):
    noise = next(k2remos.read_data(data / "noise/dishes.wav")).read()[0][0, : 8 * RATE]
    assert enhance_samples(noise, RATE).std() < noise.std()


@pytest.fixture(scope="module")
def meeting(read_speech, in_room):
    """Four turns at falling levels. The last is back at the first place."""
    turns = zip(read_speech, [*PLACES, PLACES[0]], strict=True)
    return [in_room(speech, *place)[0] * 0.5**n for n, (speech, place) in enumerate(turns)]


def test_turns_are_found_and_a_place_is_known_again(meeting):
    turns = find_turns(Stft(RATE).of(np.concatenate(meeting)[None])[0, :, :BINS])
    assert [turn.start * HOP_SECONDS for turn in turns] == pytest.approx([0, 5, 10, 15], abs=0.6)
    assert len({turn.path for turn in turns}) == 3 and turns[0].path == turns[3].path


def test_a_recording_of_many_turns_comes_out_about_as_well_as_its_turns_apart(read_speech, meeting):
    whole = np.split(enhance_samples(np.concatenate(meeting), RATE), 4)
    apart = [enhance_samples(turn, RATE) for turn in meeting]
    assert sum(map(distance, whole, read_speech)) < 1.15 * sum(map(distance, apart, read_speech))


def streamed(audio, times, chunks):
    given = np.array_split(audio[None], chunks, axis=1) * times
    small_windows = EnhancementConfig(window_seconds=8)
    return enhancer.enhance_chunks(given, RATE, open_backend(None, small_windows), Findings())


def test_windows_join_without_a_seam_in_any_chunks(read_speech, in_room):
    clean = np.concatenate([speech / speech.std() for speech in read_speech])
    far = in_room(clean)[0]
    dry, in_chunks = (np.hstack(list(streamed(far, 1, count)))[0] for count in (1, 37))
    np.testing.assert_array_equal(dry, in_chunks)
    seam = slice(770 * 128, 830 * 128)
    assert distance(dry, clean) < 0.3 * distance(far, clean)
    assert distance(dry[seam], clean[seam]) < 0.5 * distance(far[seam], clean[seam])


def test_memory_does_not_grow_with_the_length(far, dry):
    peaks = []
    for times in 4, 12:
        tracemalloc.start()
        assert sum(chunk.size for chunk in streamed(far, times, 5)) == times * len(far)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2e6


@pytest.mark.parametrize(("pitch", "vibrato"), [(262, 0.02), (130, 0), (390, 0.01), (330, 0.002)])
@pytest.mark.parametrize("prior", [None, "large"])
def test_a_held_note_keeps_its_level(read_speech, in_room, pitch, vibrato, prior):
    times = np.arange(2 * RATE) / RATE
    phase = 2 * np.pi * np.cumsum(pitch * (1 + vibrato * np.sin(2 * np.pi * 6 * times))) / RATE
    note = sum(np.sin(k * phase) / k for k in range(1, 20))
    for formant in 600, 1100, 2500:
        note = scipy.signal.lfilter(*scipy.signal.iirpeak(formant, formant / 120, RATE), note)
    sounds = read_speech[0][: 4 * RATE], note, read_speech[2][: 4 * RATE]
    far = in_room(np.concatenate([each / each.std() for each in sounds]))[0]
    held = slice(round(4.4 * RATE), round(5.8 * RATE))
    dry = enhance_samples(far, RATE, prior=prior)
    assert dry[held].std() > 10 ** (-10 / 20) * far[held].std()
