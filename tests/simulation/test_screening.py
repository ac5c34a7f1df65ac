import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal
import soundfile

import k2remos
from k2remos.data import read_responses
from k2remos.simulation import screening
from tests.helpers import RATE, decaying_rir, run, tone_corpus, tones, write_data_dir

TAPS = np.stack([decaying_rir(0.3, seed) for seed in range(2)]).astype(np.float64)
RANDOM = np.random.default_rng(0)


def impulse_responses(rirs):
    return screening.impulse_responses(read_responses(rirs))


def test_other_sounds_are_named_and_change_nothing(tmp_path):
    data, rirs = write_data_dir(tmp_path / "data", tone_corpus(3)), tmp_path / "rirs"
    rirs.mkdir()
    soundfile.write(rirs / "room.wav", TAPS[0], RATE)
    command = "simulate", data, "--rirs", rirs, "--out", tmp_path / "cuts.jsonl"
    run(*command)
    alone = (tmp_path / "cuts.jsonl").read_bytes()
    others = {
        "background": RANDOM.normal(0, 1e-3, 4 * RATE),
        "sweep": 0.5 * scipy.signal.chirp(np.arange(3 * RATE) / RATE, 20, 3, 8000, "log"),
        "talk": tones(["low", "mid"]),
        "zeros": np.zeros(RATE),
    }
    for name, samples in others.items():
        soundfile.write(rirs / f"{name}.wav", samples, RATE)
    done = run(*command)
    assert all(f"{name}.wav" in done.stderr for name in others)
    assert (tmp_path / "cuts.jsonl").read_bytes() == alone
    with pytest.raises(k2remos.InputError, match="not an impulse response"):
        impulse_responses(rirs / "talk.wav")


def test_measured_responses_pass_and_real_speech_does_not(data, an4):
    for folder in "survey", "rooms", "array":
        assert len(impulse_responses(data / folder)) == len(list(read_responses(data / folder)))
    assert len(impulse_responses([data / "array", an4["test"]])) <= 4 + 1


def with_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize(
    ("name", "write", "count"),
    [
        ("a.mat", lambda p: scipy.io.savemat(p, {"h": TAPS, "fs": float(RATE)}), 1),
        ("b.mat", lambda p: scipy.io.savemat(p, {"h_air": TAPS.T, "air_info": {"fs": RATE}}), 1),
        ("c.mat", lambda p: with_hdf5(p, ir=TAPS.T, time=TAPS[0], Fs=[[RATE]]), 1),
        ("d-16kHz.npy", lambda p: np.save(p, TAPS), 1),
        (
            "e.sofa",
            lambda p: with_hdf5(p, **{"Data.IR": [TAPS] * 3, "Data.SamplingRate": [RATE]}),
            3,
        ),
    ],
)
def test_arrays_are_read_where_their_rate_is_known(tmp_path, name, write, count):
    write(tmp_path / name)
    for given in tmp_path, tmp_path / name:
        found = [stored.read() for stored in impulse_responses(given)]
        np.testing.assert_equal(found, [(np.float32(TAPS), RATE)] * count)


@pytest.mark.parametrize("suffix", ["npy", "mat"])
def test_an_array_without_its_rate_is_refused_by_name(tmp_path, suffix):
    path = tmp_path / f"room.{suffix}"
    np.save(path, TAPS) if suffix == "npy" else scipy.io.savemat(path, {"h": TAPS})
    with pytest.raises(k2remos.InputError, match=f"rate of this .{suffix} file is unknown"):
        impulse_responses(tmp_path)


def test_noise_comes_from_where_there_is_sound():
    noise = np.pad(RANDOM.normal(0, 0.05, RATE), 15 * RATE) + RANDOM.normal(0, 1e-5, 31 * RATE)
    speech = tone_corpus(20)
    for cut in k2remos.simulate(speech, noise={"n": (noise, RATE)}, snr=10):
        added = cut.load_audio()[0] - speech[cut.id][0]
        levels = [part.std() for part in np.array_split(added, 5)]
        assert min(levels) > 0.7 * max(levels)
