"""`simulate --lazy`: the cuts are rendered when they load, to the samples of the stored ones."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment

import k2remos
from tests.helpers import RATE, decaying_rir, run, tones

RANDOM = np.random.default_rng(0)
SPEECH = np.resize(tones(["low", "mid", "high"]), 5 * RATE)
BOTH = {"rirs": "rirs", "noise": "noise", "snr": (0, 20)}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Responses with two microphones, and noises with gaps, other rates and lossy codecs."""
    monkeypatch.chdir(tmp_path)
    for name in "rirs", "noise":
        Path(name).mkdir()
    for n in range(3):
        taps = np.stack([decaying_rir(0.2, n), decaying_rir(0.2, n + 9)])
        soundfile.write(f"rirs/{n}.wav", taps.T, RATE, "FLOAT")
    hiss = RANDOM.normal(0, 0.1, (8 * RATE, 2))
    soundfile.write("noise/gaps.flac", hiss[:, 0] * (np.arange(8 * RATE) // 9000 % 2), RATE)
    soundfile.write("noise/stereo.mp3", hiss, 44100)
    soundfile.write("noise/short.wav", hiss[:5000], RATE)
    soundfile.write("talk.flac", SPEECH, RATE)
    soundfile.write("three.wav", np.outer(SPEECH, [0.5, 1, -0.3]) + hiss[: 5 * RATE, :1] / 9, RATE)


def talk(name="talk.flac", turns=((0.5, 1.25), (2.0, 2.5)), channel=0):
    cut = Recording.from_file(Path(name).absolute()).to_cut()
    for n, span in enumerate(turns):
        cut.supervisions.append(SupervisionSegment(f"s{n}", cut.id, *span, channel, text="a"))
    return cut


def trimmed(cut, **options):
    return CutSet([cut]).trim_to_supervisions(**options).to_eager()


def assert_same(data, **options):
    stored = k2remos.simulate(data, **options)
    lazy = k2remos.simulate(data, lazy=True, out="lazy/cuts.jsonl.gz", **options).to_eager()
    lhotse.validate(lazy, read_data=True)
    assert [cut.id for cut in lazy] == [cut.id for cut in stored]
    ours = k2remos.read_data("lazy/cuts.jsonl.gz")
    for one, other, utterance in zip(lazy, stored, ours, strict=True):
        np.testing.assert_array_equal(one.load_audio(), other.load_audio())
        np.testing.assert_array_equal(utterance.read()[0], other.load_audio())
        assert (
            one.custom.items() <= other.custom.items() and len(one.custom) >= len(other.custom) - 1
        )
    assert [path.name for path in Path("lazy").iterdir()] == ["cuts.jsonl.gz"]
    return lazy


@pytest.mark.parametrize(
    "options",
    [
        BOTH,
        BOTH | {"microphones": 1, "rir_prob": 0.5, "noise_prob": 0.5},
        BOTH | {"noise_field": "diffuse", "late_gain": -3},
        BOTH | {"noise_field": "directional", "noise": "car", "movement": "sway"},
        BOTH | {"audio_format": "flac", "snr": -20},
    ],
    ids=str,
)
def test_lazy_cuts_have_the_samples_of_stored_ones(options):
    assert_same(trimmed(talk()), copies=4, **options)


FORMS = {
    "a whole recording": lambda: CutSet([talk(turns=[(0, 5)])]),
    "recordings": lambda: lhotse.RecordingSet([talk().recording]),
    "times between samples": lambda: trimmed(talk(turns=[(0.12345, 1.00003)])),
    "louder": lambda: trimmed(talk()).perturb_volume(2),
    "one channel of three": lambda: trimmed(talk("three.wav", channel=1)),
    "three channels": lambda: trimmed(talk("three.wav", channel=[0, 1, 2])),
    "a file": lambda: "three.wav",
    "simulated already": lambda: k2remos.simulate(trimmed(talk()), lazy=True, **BOTH),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [BOTH, {"noise": "noise", "snr": 5}], ids=["room", "noise"])
def test_any_form_of_cut_has_those_samples(form, options):
    assert_same(FORMS[form](), **options)


def test_a_long_recording_has_those_samples():
    soundfile.write("long.wav", np.tile(SPEECH, 19), RATE)
    assert_same("long.wav", **BOTH)


def test_a_data_dir_with_segments_and_commands_has_those_samples():
    Path("data").mkdir()
    Path("data/wav.scp").write_text("a talk.flac\nb cat three.wav |\n")
    Path("data/segments").write_text("u a 0.5 2\nv a 4 5.1\nw b 1 -1 2\n")
    Path("data/text").write_text("u one\nv two\nw three\n")
    with pytest.warns(UserWarning, match="bash command"):
        lazy = assert_same("data", **BOTH)
    assert [cut.supervisions[0].text for cut in lazy] == ["one", "two", "three"]
    refused = run("export", "lazy/cuts.jsonl.gz", "--no-pipes", "--out", "o")
    assert "pipes are turned off" in refused.stderr


def test_a_window_stays_one_cut_and_its_parts_have_its_samples():
    given = talk().truncate(offset=0.25, duration=4.5, preserve_id=True).with_custom("part", "dev")
    CutSet([given]).to_file("given.jsonl")
    options = "--rirs rirs --noise noise --snr 9 --lazy --out c.jsonl"
    assert run("simulate", "given.jsonl", *options.split()).exit_code == 0
    [cut] = lhotse.load_manifest("c.jsonl")
    assert (cut.id, cut.start, cut.duration, cut.part) == (given.id, 0.25, 4.5, "dev")
    assert [(s.id, s.start) for s in cut.supervisions] == [("s0", 0.25), ("s1", 1.75)]
    whole = cut.load_audio()
    spans = [(0.1 * n, 0.5 + 0.05 * n) for n in range(24)]
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda s: cut.truncate(offset=s[0], duration=s[1]).load_audio(), spans)
    for (start, seconds), part in zip(spans, parts, strict=True):
        np.testing.assert_array_equal(
            part, whole[:, round(start * RATE) :][:, : round(seconds * RATE)]
        )
    ours = {each.id: each.read()[0] for each in k2remos.read_data(cut, channel=1)}
    np.testing.assert_array_equal(ours["s1"], whole[1:, 28_000:68_000])
    assert cut.extend_by(duration=0.25).load_audio().shape == (2, 5 * RATE)


def test_copies_of_windows_give_each_supervision_once():
    windows = CutSet([talk()]).cut_into_windows(2.5).to_eager()
    lazy = k2remos.simulate(windows, lazy=True, copies=2, **BOTH)
    ids = sorted(each.id for each in k2remos.read_data(lazy) if each.read())
    assert len(lazy) == 4 and ids == ["s0_copy1", "s0_copy2", "s1_copy1", "s1_copy2"]


def test_padded_and_mixed_cuts_keep_their_form(caplog):
    first, second = trimmed(talk())
    padded, mix = first.pad(3, direction="both", preserve_id=True), first.mix(second, 0.5)
    options = BOTH | {"microphones": 1}
    lazy = k2remos.simulate([padded, mix.drop_supervisions()], lazy=True, out="c.jsonl", **options)
    stored = k2remos.simulate([padded, mix.drop_supervisions()], **options)
    for cut, expected, start in zip(lazy, stored, (14_000, 0), strict=True):
        audio = cut.load_audio()[:, start:][:, : expected.num_samples]
        assert (cut.duration, cut.rir) == (3, expected.rir)
        np.testing.assert_array_equal(audio, expected.load_audio())
    assert "simulate last" in caplog.text


def test_lhotse_stores_their_features_and_their_audio():
    lazy = k2remos.simulate(trimmed(talk()), lazy=True, microphones=1, audio_format="flac", **BOTH)
    Path("shar").mkdir()
    lazy.to_shar("shar", {"recording": "flac"})
    stored = lazy.compute_and_store_features(
        lhotse.Fbank(), "f", storage_type=lhotse.NumpyFilesWriter
    )
    for cut, packed, other in zip(lazy, CutSet.from_shar(in_dir="shar"), stored, strict=True):
        np.testing.assert_allclose(packed.load_audio(), cut.load_audio(), atol=1 / 32768)
        np.testing.assert_array_equal(other.load_features(), cut.compute_features(lhotse.Fbank()))


def test_one_import_loads_every_stored_transform_and_extractor():
    lazy = k2remos.simulate(trimmed(talk()), lazy=True, **BOTH)
    (dry := k2remos.enhance_cuts(lazy, mono=True)).to_file("c.jsonl")
    script = """
import lhotse, k2remos.lhotse
from lhotse.features.base import get_extractor_type
for name in "k2remos", "k2remos-enhanced", "k2remos-enhancing": get_extractor_type(name)
print(lhotse.load_manifest("c.jsonl")[0].load_audio().std())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == str(next(iter(dry)).load_audio().std())
    lazy.to_file("lazy.jsonl")
    subprocess.run(
        [sys.executable, "-m", "k2remos", "export", "lazy.jsonl", "--out", "o"], check=True
    )


def test_what_cannot_be_lazy_is_refused():
    [cut, _] = k2remos.simulate(trimmed(talk()), lazy=True, **BOTH)
    for channel in 0, 1:
        with pytest.raises(ValueError, match="--microphones 1 gives mono cuts"):
            cut.with_channels(channel).load_audio()
    with pytest.raises(k2remos.InputError, match="u: its audio is in memory"):
        k2remos.simulate({"u": (SPEECH, RATE)}, lazy=True, out="c.jsonl", **BOTH)
    with pytest.raises(k2remos.InputError, match="the sound r is in memory"):
        k2remos.simulate("talk.flac", rirs={"r": ([1.0], RATE)}, lazy=True, out="c.jsonl")
    call = talk("three.wav")
    call.supervisions[1].channel = 2
    with pytest.raises(k2remos.InputError, match="supervisions are on different channels"):
        k2remos.simulate(call, lazy=True, **BOTH)
    assert not Path("c.jsonl").exists()
