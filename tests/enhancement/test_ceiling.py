"""The front ends do no harm: tones fall, and no band is raised."""

import numpy as np
import pytest
import scipy.signal
import soundfile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import k2remos
from k2remos.enhancement import ceiling
from k2remos.enhancement.config import DEFAULT
from k2remos.enhancement.stft import Stft
from tests.helpers import RATE

ROOMS = [f"rooms/{name}/train" for name in ("meeting", "office", "lab", "lecture")] + ["halls"]
TONES = {
    "buzz": 50 * np.arange(1, 40),
    "hum": np.array([120]),
    "whine": np.array([1000]),
    "squeal": np.array([6100]),
}


def offline(audio, prior=None):
    return k2remos.enhance_samples(audio, RATE, prior=prior)


def streaming(audio):
    stream = k2remos.EnhancerStream(RATE)
    dry = np.concatenate([stream.accept(np.float32(audio)), stream.finish()])
    return dry[round(stream.latency * RATE) :]


def with_tone(audio, name, level, start=0):
    times, random = np.arange(len(audio)) / RATE, np.random.default_rng(0)
    tone = sum(
        np.sin(2 * np.pi * frequency * times + random.uniform(0, 6)) / np.sqrt(number)
        for number, frequency in enumerate(TONES[name], 1)
    )
    noise = random.normal(0, 0.02, len(audio))
    return audio + audio.std() * (level * tone / tone.std() * (times >= start) + noise)


def most_rise(before, after):
    """In dB, over all bands of 500 Hz and all seconds, which start every 0.128 s."""

    def powers(audio):
        spectra = scipy.signal.stft(audio, nperseg=1024, boundary=None, padded=False)[2][:512]
        bands = (abs(spectra) ** 2).reshape(16, 32, -1).sum(axis=1)
        seconds = np.lib.stride_tricks.sliding_window_view(bands, 31, axis=1)[:, ::4]
        return seconds.sum(axis=2) + 1e-12

    return 10 * np.log10(powers(after) / powers(before)).max()


def plain_ceiling(recorded, dry, noise_psd):
    def around(power):
        return np.convolve(power, ceiling.AROUND, "same")

    def in_bands(power):
        return np.convolve(power, np.ones(ceiling.BAND))

    def opening(level):
        return ceiling.OPENING * np.maximum(1 - ceiling.MARGIN * around(level) / around(recent), 0)

    before, frames, limited = abs(recorded) ** 2, ceiling.STEADY_FRAMES, []
    lasting = steady = coherence = 0 * before[0]
    phases, lag = np.angle(recorded), ceiling.PHASE_LAG
    for stop, frame in enumerate(dry, 1):
        recent = before[:stop][-ceiling.RECENT_FRAMES :].sum(axis=0) / ceiling.RECENT_FRAMES
        if stop >= frames:
            latest = slice(stop - frames, stop)
            risen = steady * ceiling.STEADY_RISE if stop > frames else np.inf
            floor = np.maximum(risen, noise_psd[latest].min(axis=0))
            lasting, steady = before[latest].min(axis=0), np.minimum(floor, before[latest].mean(0))
        if stop > lag:
            advance = np.exp(1j * (phases[stop - 1] - phases[stop - 1 - lag]))
            coherence = coherence + (advance - coherence) / ceiling.COHERENCE_FRAMES
        tonal = steady * (abs(coherence) > ceiling.TONAL)
        gain = np.minimum(1 + opening(lasting), DEFAULT.steady_gain + opening(tonal))
        own = (
            frame * np.minimum(gain * around(before[stop - 1]) / around(abs(frame) ** 2), 1) ** 0.5
        )
        allowed = DEFAULT.most_gain * in_bands(before[stop - 1]) / in_bands(abs(own) ** 2)
        least = np.lib.stride_tricks.sliding_window_view(allowed, ceiling.BAND).min(axis=1)
        limited.append(own * np.minimum(least, 1) ** 0.5)
    return np.array(limited)


@pytest.mark.parametrize("bins", [129, 256])
def test_the_kernel_agrees_with_plain_numpy_in_any_pieces(bins):
    random = np.random.default_rng(0)
    recorded, dry = random.standard_normal((2, 120, 2 * bins), np.float32).view(np.complex64)
    recorded[:, 20] += 30
    recorded[35:, 70] += 30
    dry = (dry + recorded) * np.exp(random.normal(0, 1, dry.shape))
    noise_psd = abs(recorded) ** 2 * random.uniform(0.7, 1, dry.shape)
    limit, pieces = ceiling.Ceiling(bins, DEFAULT), (slice(7), slice(7, 50), slice(50, None))
    found = np.vstack([limit(recorded[own], dry[own], noise_psd[own]) for own in pieces])
    np.testing.assert_allclose(found, plain_ceiling(recorded, dry, noise_psd), rtol=1e-3)


def test_random_noise_gets_no_holes():
    noise = Stft(RATE).of(np.random.default_rng(0).standard_normal((1, 4 * RATE), np.float32))[0]
    limited = ceiling.Ceiling(noise.shape[1], DEFAULT)(noise, noise, abs(noise) ** 2)
    assert np.mean(abs(limited) < 0.9 * abs(noise)) < 0.005


@pytest.mark.parametrize(
    ("name", "level", "start"),
    [("buzz", 0.1, 0), ("hum", 0.03, 0), ("whine", 0.1, 0), ("squeal", 0.5, 0), ("whine", 0.2, 3)],
)
def test_a_tone_falls_in_a_pause_and_does_not_rise_in_a_stream(
    read_speech, in_room, name, level, start
):
    said = np.concatenate([read_speech[0], np.zeros(3 * RATE), read_speech[1][:RATE]])
    far = with_tone(in_room(said, ROOMS[1])[0], name, level, start)

    def tone_db(audio):
        spectrum = np.fft.rfft(audio[6 * RATE : 8 * RATE] * np.hanning(2 * RATE))
        return 10 * np.log10(
            (abs(spectrum[2 * TONES[name][:, None] + np.arange(-6, 7)]) ** 2).sum()
        )

    assert tone_db(offline(far)) < tone_db(far) - 6
    assert tone_db(offline(far, "large")) < tone_db(far) - 6
    assert tone_db(streaming(far)) < tone_db(far)


@settings(max_examples=12, phases=[Phase.generate])
@given(
    talker=st.integers(0, 3),
    room=st.sampled_from(ROOMS),
    tone=st.sampled_from(sorted(TONES)),
    tone_level=st.sampled_from([0, 0.03, 0.3]),
    top=st.sampled_from([7900, 3400, 5300]),
    clipped_at=st.sampled_from([100, 1, 2.5]),
    jump_db=st.sampled_from([0, -30, -12, 12, 30]),
)
def test_no_band_of_any_second_rises_by_6_db(
    read_speech, in_room, talker, room, tone, tone_level, top, clipped_at, jump_db
):
    far = with_tone(in_room(read_speech[talker], room)[0], tone, tone_level)
    far = far.clip(-clipped_at * far.std(), clipped_at * far.std())
    far[3 * RATE :] *= 10 ** (jump_db / 20)
    far = scipy.signal.sosfilt(scipy.signal.butter(12, top, fs=RATE, output="sos"), far)
    far = np.rint(far * 20000 / abs(far).max()) / 32768
    assert most_rise(far, offline(far)) < 6
    assert most_rise(far, offline(far, "large")) < 6
    assert most_rise(far, streaming(far)) < 6


def test_a_stream_leaves_the_bands_of_a_meeting_alone_where_it_hears_no_speech(data):
    meeting = soundfile.read(data / "meetings/ES2004c_2100.flac", 20 * RATE)[0]
    assert most_rise(meeting, streaming(meeting)) < 3
