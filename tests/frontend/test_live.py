import csv
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soxr

import k2remos
from k2remos import EnhancerStream
from k2remos.enhancement.live import learner
from k2remos.enhancement.stft import Stft
from k2remos.frontend.priors import SHIPPED, SHIPPED_LIVE
from tests.enhancement.measures import distance
from tests.helpers import RATE

OFFICE = "rooms/office/train"


def through(stream, audio, size=10**9, rate=RATE):
    """With the input's timing."""
    chunks = (audio[..., at : at + size] for at in range(0, audio.shape[-1], size))
    dry = np.concatenate([*map(stream.accept, chunks), stream.finish()], axis=-1).ravel()
    return dry[round(stream.latency * rate) :]


def live(audio, rate=RATE, **options):
    return through(EnhancerStream(rate, len(np.atleast_2d(audio)), **options), audio, rate=rate)


@pytest.fixture(scope="module")
def speech(read_speech):
    return np.concatenate([0.05 * each / each.std() for each in read_speech[:2]])[: 14 * RATE]


@pytest.fixture(scope="module")
def far(speech, in_room):
    return in_room(speech)[0]


@pytest.fixture(scope="module")
def dry(far):
    return live(far)


@pytest.fixture(scope="module")
def command(read_speech, in_room):
    """A second of speech, and the same in the room."""
    said = 0.05 * read_speech[2][RATE // 2 : 3 * RATE // 2] / read_speech[2].std()
    return said, in_room(said)[0]


def test_it_starts_without_harm_and_soon_removes_much_of_the_room(speech, far, dry):
    np.testing.assert_allclose(dry[: RATE // 2], far[: RATE // 2], atol=1e-6)
    for part, share in (slice(3 * RATE), 1), (slice(5 * RATE, None), 0.5):
        assert distance(dry[part], speech[part]) < share * distance(far[part], speech[part])


def test_the_chunks_do_not_change_the_output(far, dry):
    stream, ends = EnhancerStream(RATE), np.random.default_rng(0).integers(0, 3 * RATE, 300)
    chunks = np.split(far[: 3 * RATE], np.sort([*ends, 5, 5, 6]))
    pieces = [stream.accept(chunk) for chunk in chunks]
    assert list(map(len, pieces)) == list(map(len, chunks))
    np.testing.assert_array_equal(np.concatenate(pieces)[2048:], dry[: 3 * RATE - 2048])


@pytest.mark.parametrize(("rate", "latency"), [(RATE, 0.128), (RATE, 0.048), (44100, 0.128)])
def test_no_later_input_changes_an_output(far, rate, latency):
    given, change = soxr.resample(far[: 3 * RATE], RATE, rate), 5 * rate // 2 + 7
    other = np.where(np.arange(len(given)) < change, given, given[::-1])
    ours, theirs = (live(audio, rate, latency=latency) for audio in (given, other))
    assert len(ours) == len(given)
    assert (
        change - latency * rate <= np.flatnonzero(ours != theirs)[0] < change - latency * rate / 2
    )


def test_more_latency_gives_drier_speech(speech, far, dry):
    assert (
        distance(dry, speech) < distance(live(far, latency=0.048), speech) < distance(far, speech)
    )
    assert distance(live(far, latency=0.5), speech) < distance(dry, speech)


@pytest.mark.parametrize("rate", [8000, 48000])
def test_other_rates_gain_too(speech, far, rate):
    def narrow(audio, own=RATE):
        return soxr.resample(soxr.resample(audio, own, 8000), 8000, RATE)[4 * RATE : 8 * RATE]

    found = narrow(live(soxr.resample(far[: 9 * RATE], RATE, rate), rate), rate)
    assert distance(found, narrow(speech)) < 0.6 * distance(narrow(far), narrow(speech))


def test_int16_gives_int16_and_an_offset_does_no_harm(speech, far, dry):
    found = live(np.rint(32768 * (far + 0.1)).astype(np.int16)[None])
    assert found.dtype == np.int16
    assert distance(np.float32(found / 32768 - 0.1), speech) < 1.1 * distance(dry, speech)


def test_dry_speech_passes_as_it_is(read_speech):
    np.testing.assert_allclose(live(read_speech[3]), read_speech[3], atol=1e-5)


def test_an_array_beats_its_first_microphone(speech, in_room):
    said = speech[: 7 * RATE]
    array = in_room(said, "array", microphones=3, noise="white", snr=15)
    assert distance(live(array), said) < 0.9 * distance(live(array[0]), said)


@pytest.mark.parametrize("pair", ["far far", "zeros far", "hiss far", "far zeros"])
def test_a_copied_or_dead_channel_does_no_harm(speech, far, dry, pair, caplog):
    part, hiss = slice(6 * RATE), np.random.default_rng(0).normal(0, 0.02 * far.std(), 6 * RATE)
    sounds = {"far": far[part], "zeros": 0 * hiss, "hiss": hiss}
    found = live(np.float32([sounds[name] for name in pair.split()]))
    assert distance(found, speech[part]) < 1.3 * distance(dry[part], speech[part])
    assert caplog.text.count("channel 1 stands for it") == (not pair.startswith("far"))


def test_a_call_with_a_talker_on_each_channel_is_warned_of(read_speech, caplog):
    call = np.random.default_rng(0).normal(0, 1e-4, (2, 6 * RATE)).astype(np.float32)
    call[0, : 3 * RATE] += read_speech[0][: 3 * RATE]
    call[1, 3 * RATE :] += read_speech[1][: 3 * RATE]
    live(call)
    assert caplog.text.count("channels 0 and 1 hold different talkers") == 1


def test_a_command_gains_from_earlier_speech_until_a_reset(far, command):
    stream, (said, heard) = EnhancerStream(RATE), command
    cold = live(heard)
    through(stream, far)
    assert distance(through(stream, heard), said) < 0.6 * distance(cold, said)
    stream.reset()
    np.testing.assert_array_equal(through(stream, heard), cold)


@pytest.mark.parametrize("pause", ["silence", "hiss", "kitchen", "NaN"])
def test_the_room_outlasts_a_pause(far, command, data, pause):
    kitchen = next(k2remos.read_data(data / "noise/dishes.wav")).read(RATE)[0][0]
    sound = {
        "silence": np.zeros(20 * RATE),
        "hiss": np.random.default_rng(0).normal(0, 0.002, 20 * RATE),
        "kitchen": np.resize(0.005 * kitchen / kitchen.std(), 20 * RATE),
        "NaN": np.array([np.nan, np.inf, 1e30] * 100),
    }[pause]
    said, heard = command
    found = live(np.concatenate([far[: 8 * RATE], sound, heard], dtype=np.float32))
    assert np.isfinite(found).all()
    assert distance(found[-len(said) :], said) < 0.7 * distance(heard, said)


def test_it_follows_a_change_of_place_and_recalls_the_first(speech, read_speech, in_room, far):
    other, again = (0.05 * each[: 6 * RATE] / each.std() for each in read_speech[2:4])
    elsewhere, back = in_room(other, OFFICE)[0], in_room(again[: 3 * RATE])[0]
    _, second, third = np.split(live(np.hstack([far, elsewhere, back])), [len(far), -len(back)])
    late = slice(3 * RATE, None)
    assert distance(second[late], other[late]) < 0.8 * distance(elsewhere[late], other[late])
    late, said = slice(RATE, None), again[RATE : 3 * RATE]
    assert distance(third[late], said) < 0.8 * distance(live(back)[late], said)


def test_memory_is_flat_and_no_call_does_more_than_6_iterations_on_24_s_of_16_bins(
    far, monkeypatch
):
    stream, sizes, calls, fit = EnhancerStream(RATE), [], [], learner.Deconvolution.fit

    def counted(deconvolution, speech_psd, *rest, **options):
        calls[-1] += speech_psd.size * options["iterations"]
        fit(deconvolution, speech_psd, *rest, **options)

    monkeypatch.setattr(learner.Deconvolution, "fit", counted)
    tracemalloc.start()
    for _ in range(3):
        for chunk in far.reshape(-1, 256):
            calls.append(0)
            stream.accept(chunk)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert 16 * 1000 < max(calls) / 6 <= 16 * 3000 and sizes[2] < sizes[1] + 3e5


def test_no_kernel_is_compiled_or_loaded_after_the_stream_is_made(far, tmp_path):
    np.save(tmp_path / "far.npy", far[: 4 * RATE])
    script = f"""if True:
        import gc, k2remos, numpy as np
        from numba.core.registry import CPUDispatcher as Dispatcher
        def kernels():
            return sum(len(f.signatures) for f in gc.get_objects() if type(f) is Dispatcher)
        streams, before = [k2remos.EnhancerStream(16000, n) for n in (1, 2)], kernels()
        far = np.load({str(tmp_path / "far.npy")!r})
        for stream, audio in zip(streams, (far, np.array([far, np.roll(far, 99)]))):
            stream.accept(audio), stream.finish()
        assert 0 < before == kernels()
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_streams_in_threads_do_not_disturb_each_other(far, dry):
    with ThreadPoolExecutor(3) as pool:
        sizes = 160, 333, 4000
        for found in pool.map(lambda n: through(EnhancerStream(RATE), far[: 3 * RATE], n), sizes):
            np.testing.assert_array_equal(found[: 2 * RATE], dry[: 2 * RATE])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EnhancerStream(RATE, latency=128), "from 0.048 to 0.5 s, not 128"),
        (lambda: EnhancerStream(16), "16 Hz is outside"),
        (lambda: EnhancerStream(RATE, 0), "channels must be"),
        (lambda: EnhancerStream(RATE, 2).accept(np.zeros((160, 2))), r"takes \(2, samples\)"),
        (lambda: EnhancerStream(RATE).accept(b"\0\0"), "floats or signed integers"),
        (lambda: EnhancerStream(RATE, prior=SHIPPED), "speech_prior.npz looks ahead"),
        (lambda: k2remos.enhance_samples([0.0], RATE, prior=SHIPPED_LIVE), "is for streaming"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(k2remos.InputError, match=message):
        call()


@pytest.mark.parametrize("microphones", [1, 2])
def test_a_pickled_stream_goes_on_from_where_it_was(speech, in_room, microphones):
    far = in_room(speech[: 4 * RATE], microphones=microphones)
    stream, pieces = EnhancerStream(RATE, microphones), []
    for chunk in np.array_split(far, 23, axis=1):
        pieces.append(stream.accept(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    np.testing.assert_array_equal(np.hstack(pieces), EnhancerStream(RATE, microphones).accept(far))


def test_the_report_says_how_much_quieter_a_stream_became(far, data, tmp_path):
    def levels(audio):
        power = (abs(Stft(RATE).of(audio)[0, :, 2:]) ** 2).sum(axis=1)
        return 10 * np.log10(power + 1e-4 * power.mean())

    meeting = next(k2remos.read_data(data / "meetings/ES2004c_2100.flac")).read()[0][0]
    given = {"far": (far, RATE), "meeting": (meeting[: 15 * RATE], RATE)}
    cuts = k2remos.enhance(given, out=tmp_path, live=True)
    rows = csv.DictReader((tmp_path / "report.tsv").read_text().splitlines(), delimiter="\t")
    for (audio, _), cut, row in zip(given.values(), cuts, rows, strict=True):
        drop = np.mean(levels(audio[None]) - levels(cut.load_audio()))
        assert float(row["removed_db"]) == pytest.approx(drop, abs=0.2) and drop > 0.3
