"""Commands that write new audio keep what else a cut says, with its times moved."""

import logging
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from lhotse import CutSet, NumpyFilesWriter, Recording, SupervisionSegment
from lhotse.supervision import AlignmentItem

import k2remos
from tests.helpers import RATE, run, tones, write_data_dir

SPEECH = np.resize(tones(["low", "mid", "high"]), 4 * RATE)
TARGET = np.random.default_rng(0).integers(-9000, 9000, 4 * RATE) / 32768
LABELS = np.arange(400)
TURNS = {"a": 0.5, "b": 2.25}  # Each starts there in the recording, and lasts a second.
WRITERS = {
    "simulate in memory": lambda data: k2remos.simulate(data, noise="white", snr=9),
    "simulate": lambda data: k2remos.simulate(data, noise="white", snr=9, out="o/cuts.jsonl"),
    "enhance": lambda data: k2remos.enhance(data, out="o"),
    "dereverberate": lambda data: k2remos.dereverberate(data, out="o"),
    "export": lambda data: k2remos.export(data, "o") or lhotse.load_manifest("o/cuts.jsonl.gz"),
}


@pytest.fixture
def rich(tmp_path, monkeypatch):
    """One cut that starts inside its recording, with two supervisions and every kind of field."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", SPEECH, RATE)
    soundfile.write("target.wav", TARGET, RATE)
    cut = Recording.from_file("talk.wav").to_cut()
    with NumpyFilesWriter("arrays") as writer:
        cut.labels = writer.store_array("labels", LABELS, frame_shift=0.01, temporal_dim=0)
        cut.voice = writer.store_array("voice", np.arange(3.0))
    cut.part, cut.target_recording = "dev", Recording.from_file("target.wav")
    for key, start in TURNS.items():
        more = {"language": "Swiss German", "gender": "Female", "custom": {"raw": f"{key}."}}
        more["alignment"] = {"word": [AlignmentItem(key, start + 0.25, 0.5, 0.9)]}
        said = SupervisionSegment(key, "talk", start, 1, text=key, speaker="s", **more)
        cut.supervisions.append(said)
    return CutSet([cut.truncate(offset=0.25, preserve_id=True)])


def check_plain_fields(cut):
    [said] = cut.supervisions
    assert (said.language, said.gender, said.raw) == ("Swiss German", "Female", f"{said.text}.")
    assert cut.part == "dev" and not cut.has_features
    np.testing.assert_array_equal(cut.load_voice(), np.arange(3.0))


def check_timed_data(cut):
    start = TURNS[cut.supervisions[0].text]
    np.testing.assert_array_equal(cut.load_labels(), LABELS[round(start * 100) :][:100])
    target = cut.load_target_recording()
    np.testing.assert_array_equal(target[0], TARGET[round(start * RATE) :][:RATE])


@pytest.mark.parametrize("writer", WRITERS)
def test_a_split_cut_keeps_its_fields_with_their_times_moved(rich, writer):
    stored = rich.compute_and_store_features(lhotse.Fbank(), "features")
    cuts = WRITERS[writer](stored).to_eager()
    lhotse.validate(cuts)
    assert [cut.id for cut in cuts] == ["a", "b"]
    for cut in cuts:
        check_plain_fields(cut)
        check_timed_data(cut)
        assert cut.supervisions[0].alignment == {"word": [(cut.id, 0.25, 0.5, 0.9)]}


def test_a_mix_gives_the_fields_of_the_track_that_has_the_supervision(rich):
    noise = Recording.from_file("target.wav").to_cut().with_custom("part", "noise")
    mix = noise.mix(rich[0], offset_other_by=0.125)
    for cut in k2remos.simulate(mix, noise="white", snr=9):
        check_plain_fields(cut)
        check_timed_data(cut)
        assert cut.supervisions[0].alignment["word"][0].start == 0.25


@pytest.mark.parametrize("writer", WRITERS)
def test_a_shar_folder_with_more_fields_is_read(rich, writer):
    Path("shar").mkdir()
    kinds = {"recording": "flac", "target_recording": "flac", "labels": "numpy", "voice": "numpy"}
    rich.trim_to_supervisions().to_shar("shar", kinds | {"part": "jsonl"})
    cuts = WRITERS[writer]("shar").to_eager()
    assert len(cuts) == 2
    for cut in cuts:
        check_plain_fields(cut)
        check_timed_data(cut)
        assert not {"shard_origin", "shar_epoch"} & cut.custom.keys()


def test_one_output_file_comes_back_with_its_fields(rich):
    [cut] = k2remos.enhance(rich.filter_supervisions(lambda s: s.id == "b"), out="dry.wav")
    check_plain_fields(cut)
    check_timed_data(cut)


def test_the_conditions_and_the_fields_last_through_a_chain_of_data_dirs(rich):
    far = k2remos.simulate(rich, rirs={"r": ([1.0], RATE)}, noise="white", snr=9)
    k2remos.enhance(far, out="dry")
    k2remos.export("dry", "exported", speaker_prefix=True)
    for cut in lhotse.load_manifest("exported/cuts.jsonl.gz"):
        check_plain_fields(cut)
        check_timed_data(cut)
        assert (cut.rir, cut.snr) == ("r", 9)
    assert Path("exported/spk2gender").read_text() == "s f\n"
    assert Path("exported/utt2lang").read_text() == "s-a Swiss␣German\ns-b Swiss␣German\n"
    recordings, supervisions, _ = lhotse.load_kaldi_data_dir("exported", RATE)
    assert len(recordings) == 2 and {said.gender for said in supervisions} == {"f"}


def test_a_data_dirs_gender_and_language_reach_the_cuts(tmp_path):
    folder = write_data_dir(tmp_path / "data", {"u": (SPEECH, RATE, "a")})
    for name, line in ("utt2spk", "u s"), ("spk2gender", "s m"), ("utt2lang", "u de"):
        (folder / name).write_text(f"{line}\n")
    for lazy in False, True:
        [said] = k2remos.simulate(folder, noise="white", snr=9, lazy=lazy)[0].supervisions
        assert (said.gender, said.language) == ("m", "de")


def test_no_table_is_written_that_kaldi_would_refuse(rich, caplog):
    rich[0].supervisions[0].speaker, rich[0].supervisions[0].gender = "t", "unknown"
    k2remos.export(rich, "o")
    assert not Path("o/spk2gender").exists() and Path("o/utt2lang").exists()
    assert "no single gender that Kaldi knows: t" in caplog.text


def test_a_value_that_cannot_be_kept_is_named_and_the_rest_stays(rich, caplog):
    rich[0].custom |= {"odd": object(), "score": np.float32(0.5), "home": Path("a")}
    rich[0].labels.array.shape = [100]
    with caplog.at_level(logging.WARNING):
        first, second = WRITERS["simulate"](rich)
    assert (first.score, first.home) == (0.5, "a") and not {"odd", "labels"} & second.custom.keys()
    assert "'odd' is left out" in caplog.text and "'labels' is left out" in caplog.text


def test_a_manifest_that_the_user_put_into_an_exported_folder_stays(rich):
    k2remos.export(rich, "o")
    listing = Path("o/.k2remos-output.json")
    listing.write_text(listing.read_text().replace("cuts.jsonl.gz", "gone"))
    Path("o/cuts.jsonl.gz").write_text("mine")
    assert run("export", "talk.wav", "--out", "o").exit_code == 0
    assert Path("o/cuts.jsonl.gz").read_text() == "mine"
