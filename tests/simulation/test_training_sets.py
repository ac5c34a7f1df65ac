"""Ranges of SNRs, copies, clean shares and FLAC, and what a cut records of its draw."""

import numpy as np
import pytest
import soundfile
from scipy import stats

import k2remos
from tests.helpers import RATE, decaying_rir, run, tone_corpus, tones, write_data_dir

HISS = np.random.default_rng(0).normal(0, 0.1, 4 * RATE).astype(np.float32)
RIRS = {f"r{n}": (decaying_rir(0.05, n), RATE) for n in range(4)}
MANY = {f"u{n}": (HISS[:800], RATE) for n in range(300)}


def test_the_snr_is_drawn_evenly_and_is_the_true_one():
    cuts = k2remos.simulate(MANY, noise="white", snr=(-5, 20))
    assert stats.kstest([cut.snr for cut in cuts], stats.uniform(-5, 25).cdf).pvalue > 0.01
    for cut in cuts.subset(first=5):
        added = cut.load_audio()[0] - HISS[:800]
        assert 20 * np.log10(HISS[:800].std() / added.std()) == pytest.approx(cut.snr, abs=1e-3)


def test_rooms_and_noise_are_given_independently_and_leave_each_others_draws():
    options = {"rirs": RIRS, "noise": "white", "snr": (0, 9)}
    full = k2remos.simulate(MANY, **options)
    some = k2remos.simulate(MANY, rir_prob=0.7, noise_prob=0.4, **options)
    has = np.array([["rir" in cut.custom, "snr" in cut.custom] for cut in some])
    np.testing.assert_allclose(
        [*has.mean(axis=0), has.all(axis=1).mean()], [0.7, 0.4, 0.28], atol=0.07
    )
    for cut, whole in zip(some, full, strict=True):
        assert cut.custom.items() <= whole.custom.items()
        if cut.custom == {"seed": 0}:
            np.testing.assert_array_equal(cut.load_audio()[0], HISS[:800])


def test_a_copy_depends_on_its_number_and_not_on_how_many_there_are():
    speech = {"a": (HISS, RATE, "x"), "a_copy1": (HISS, RATE, "x")}
    one, two, three = (
        k2remos.simulate(speech, rirs=RIRS, noise="car", snr=(0, 9), copies=n) for n in (1, 2, 3)
    )
    assert len({cut.id for cut in three}) == len({cut.load_audio().tobytes() for cut in three}) == 6
    assert len({cut.recording_id for cut in three} | {c.supervisions[0].id for c in three}) == 6
    np.testing.assert_array_equal(one["a"].load_audio(), three["a_copy1"].load_audio())
    np.testing.assert_array_equal(two["a_copy2"].load_audio(), three["a_copy2"].load_audio())
    assert three["a_copy3"].custom["copy"] == 3


def test_the_recorded_noise_is_found_at_the_recorded_offset(tmp_path):
    late = np.concatenate([np.zeros(2 * RATE), HISS[::-1]])
    soundfile.write(tmp_path / "late.wav", late, RATE, "FLOAT")
    speech = {"u": (HISS[:RATE], RATE)}
    [cut] = k2remos.simulate(speech, noise=tmp_path / "late.wav", snr=0, seed=5)
    assert (cut.noise, cut.seed) == ("late", 5) and cut.noise_offset >= 2
    excerpt = late[round(cut.noise_offset * RATE) :][:RATE]
    assert np.corrcoef(cut.load_audio()[0] - HISS[:RATE], excerpt)[0, 1] > 0.99999


def test_a_second_pass_keeps_the_notes_that_still_hold():
    speech = {"u": (HISS, RATE)}
    noisy = k2remos.simulate(k2remos.simulate(speech, rirs=RIRS), noise={"n": (HISS, RATE)}, snr=3)
    assert noisy[0].custom.keys() == {"rir", "snr", "noise", "noise_offset", "seed"}
    assert "snr" not in k2remos.simulate(noisy, rirs=RIRS)[0].custom
    assert "noise_offset" not in k2remos.simulate(noisy, noise="car", snr=0)[0].custom


@pytest.mark.parametrize("level", [1e-4, 1, 30])
def test_flac_neither_clips_nor_loses_quiet_audio(tmp_path, level):
    options = {"rirs": {"r": (np.stack([RIRS["r0"][0]] * 2), RATE)}, "noise": "white", "snr": 20}
    speech = {"u": (level * tones(["low"]), RATE)}
    exact = k2remos.simulate(speech, **options)[0].load_audio()
    [cut] = k2remos.simulate(speech, audio_format="flac", out=tmp_path / "c.jsonl", **options)
    assert soundfile.info(cut.recording.sources[0].source).format == "FLAC"
    assert ("gain" in cut.custom) == (level != 1)
    error = cut.load_audio() / cut.custom.get("gain", 1) - exact
    assert np.abs(error).max() < 1e-3 * np.abs(exact).max()


def test_flac_refuses_more_channels_than_it_holds():
    with pytest.raises(k2remos.InputError, match="u: FLAC holds 8 channels, and this has 9"):
        k2remos.simulate(
            {"u": (HISS, RATE)}, rirs={"r": (np.eye(9, 99)[[0] * 9], RATE)}, audio_format="flac"
        )


@pytest.mark.parametrize("more", [["--audio-format", "flac"], ["--lazy"]])
def test_the_command_gives_the_same_cuts_in_shards_and_in_processes(tmp_path, more):
    data = write_data_dir(tmp_path / "data", tone_corpus(5))

    def lines(name, *options):
        out = tmp_path / f"{name}.jsonl"
        given = "--noise", data, "--snr", "-5:5", "--noise-prob", 0.8, "--copies", 2, "--out", out
        done = run("simulate", data, *given, *more, *options)
        assert done.exit_code == 0, done.stderr
        return out.read_text().splitlines()

    whole = lines("whole")
    assert len(whole) == 10 and lines("processes", "--nj", 2) == whole
    assert sorted(lines("a", "--job", "1/2") + lines("b", "--job", "2/2")) == whole
    with pytest.raises(AssertionError, match="holds the work of another job"):
        lines("a", "--job", "2/2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--snr 20:5", "must start with the lower end"),
        ("--snr 5-20", "is not DB or LOW:HIGH"),
        ("--snr 5:", "is not DB or LOW:HIGH"),
        ("--snr 0:nan", "from -200 to 200 dB"),
        ("--snr 5 --noise-prob 70", "--noise-prob must be from 0 to 1"),
        ("--snr 5 --rir-prob 0.5", "--rir-prob needs --rirs"),
        ("--snr 5 --copies 0", "--copies"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    done = run("simulate", tmp_path, "--noise", "car", "--out", "c.jsonl", *options.split())
    assert done.exit_code and message in done.stderr
