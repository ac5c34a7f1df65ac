import csv
import re
import subprocess
import sys

import ctranslate2
import kaldi_native_io
import lhotse
import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.evaluation.neural import normalised
from k2remos.evaluation.whisper import Whisper, whisper_folder
from k2remos.features.observation import observe
from tests.helpers import RATE, run, tone_corpus, tones, wer, write_data_dir


@pytest.fixture(scope="module")
def enhanced(lecture, mfcc39, room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("enhanced")
    k2remos.enhance(lecture["test"], mfcc39, room=room, out=folder)
    return folder


def test_a_plain_model_makes_far_fewer_errors_on_the_audio_and_on_the_features(
    enhanced, lecture, mfcc39
):
    raw = wer(lecture["test"], mfcc39)
    assert wer(enhanced, mfcc39) < 0.6 * raw
    assert (
        wer(list(k2remos.read_data(enhanced, fbank=enhanced / "conf/fbank.conf")), mfcc39)
        < 0.6 * raw
    )


def test_lhotse_and_kaldi_read_the_same_features(enhanced, lecture):
    cut = lhotse.load_manifest(enhanced / "cuts.jsonl.gz")[0]
    lhotse.validate(cut, read_data=True)
    assert cut.num_samples == lecture["test"][cut.id].num_samples
    with kaldi_native_io.RandomAccessFloatMatrixReader(f"scp:{enhanced}/feats.scp") as table:
        kaldi = np.array(table[cut.id])
    np.testing.assert_allclose(cut.load_features()[1 : len(kaldi) + 1] + 20.794, kaldi, atol=1e-3)


def test_works_on_words_that_the_model_has_never_heard(data, mfcc39, room, tmp_path):
    names = sorted((data / "an4/wav/an4test_clstk").glob("*/cen1-*.wav"))  # Spelt surnames.
    heard = k2remos.simulate(names, rirs=data / "rooms/lecture/test")
    enhanced = k2remos.enhance(heard, mfcc39, room=room, out=tmp_path)
    clean, before, after = (
        np.vstack([observe(u, room.mel).log_mel for u in k2remos.read_data(speech)]).clip(-6)
        for speech in (names, heard, enhanced)
    )
    assert np.mean((after - clean) ** 2) < 0.6 * np.mean((before - clean) ** 2)


def test_the_extractor_gives_lhotse_clean_features(an4, lecture, mfcc39, room, tmp_path):
    mfcc39.save(tmp_path / "model")
    room.save(tmp_path / "room")
    config = k2remos.RemosExtractorConfig(tmp_path / "model", tmp_path / "room")
    k2remos.RemosExtractor(config).to_yaml(tmp_path / "extractor.yaml")
    extractor = lhotse.FeatureExtractor.from_yaml(tmp_path / "extractor.yaml")
    heard = lhotse.CutSet.from_cuts([next(iter(lecture["test"])).to_mono()[0]])
    [stored] = heard.compute_and_store_features(
        extractor, tmp_path / "features", storage_type=lhotse.NumpyFilesWriter
    )
    clean, raw = (
        next(iter(cuts)).compute_features(k2remos.Extractor()) for cuts in (an4["test"], heard)
    )
    assert np.mean((stored.load_features() - clean) ** 2) < 0.7 * np.mean((raw - clean) ** 2)


def test_wpe_helps_a_clean_model_and_refuses_to_write_over_its_input(lecture, mfcc39, tmp_path):
    some = lecture["test"]
    assert wer(k2remos.dereverberate(some, out=tmp_path), mfcc39) < 0.8 * wer(some, mfcc39)
    refused = run("dereverberate", tmp_path, "--out", tmp_path)
    assert (refused.exit_code, "choose a new folder" in refused.stderr) == (1, True)


def test_with_no_model_it_writes_audio_and_cuts_and_no_features(lecture, mfcc39, tmp_path):
    some = list(lecture["test"])[:20]
    cuts = list(k2remos.enhance(some, out=tmp_path))
    assert [(c.id, c.num_samples, c.num_channels) for c in cuts] == [
        (c.id, c.num_samples, 1) for c in some
    ]
    lhotse.validate(lhotse.CutSet.from_cuts(cuts), read_data=True)
    assert [c.supervisions[0].text for c in cuts] == [c.supervisions[0].text for c in some]
    assert not any(cut.has_features for cut in cuts) and not (tmp_path / "feats.scp").exists()
    assert wer(tmp_path, mfcc39) < 0.3 * wer(some, mfcc39)


def test_decode_puts_it_before_the_search(lecture, mfcc39, tmp_path):
    some = list(k2remos.read_data(lecture["test"], channel=0))[:20]
    k2remos.export(some, tmp_path / "far")
    mfcc39.save(tmp_path / "model")
    printed = run("decode", tmp_path / "far", "--model", tmp_path / "model", "--enhance").stdout
    found = dict(line.partition(" ")[::2] for line in printed.splitlines())
    assert k2remos.score(some, found).wer < 0.4 * wer(some, mfcc39)


def test_whisper_is_converted_with_its_languages(whisper_tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert ctranslate2.models.Whisper(whisper_folder("tiny"), compute_type="int8").is_multilingual


def test_whisper_makes_far_fewer_errors(data, whisper_tiny, tmp_path):
    cuts = k2remos.prepare("librispeech", data / "librispeech", out=tmp_path)["test"]
    said = [cut for cut in cuts if 8 < cut.duration < 14][::5]
    far = k2remos.simulate(said, rirs=data / "rooms/lecture/test", microphones=1)
    whisper = Whisper(whisper_tiny, tmp_path / "cache")
    reference = {cut.id: normalised(cut.supervisions[0].text) for cut in said}

    def errors(speech):
        lines = map(whisper.transcribe, k2remos.read_data(speech))
        return k2remos.score(reference, dict(line.partition(" ")[::2] for line in lines)).errors

    assert errors(k2remos.enhance(far, out=tmp_path / "dry")) < 0.6 * errors(far)


@pytest.mark.parametrize("name", ["dry.wav", "dry.FLAC"])
def test_one_file_gives_one_file(name, tmp_path):
    talk = tones(["low", "high"], rate=44100)
    soundfile.write(tmp_path / "my talk.wav", np.stack([talk, talk], axis=1), 44100)
    assert run("enhance", tmp_path / "my talk.wav", "--out", tmp_path / name).exit_code == 0
    found = soundfile.info(tmp_path / name)
    assert (found.frames, found.samplerate, found.channels) == (len(talk), 44100, 1)
    assert found.format == name[4:].upper() and len(list(tmp_path.iterdir())) == 2


def test_a_line_a_table_and_info_say_what_was_found(read_speech, in_room, tmp_path):
    sounds = {
        "close": read_speech[3],
        "far": in_room(read_speech[0], noise="white", snr=15)[0],
        "mute": np.zeros(RATE),
        "tiny": read_speech[0][:4000],
    }
    folder = write_data_dir(tmp_path / "data", {k: (x, RATE, "") for k, x in sounds.items()})
    lines = [
        run("enhance", folder / f"{name}.wav", "--out", tmp_path / "o.wav").stderr.splitlines()[-1]
        for name in sounds
    ]
    assert lines[0] == "close: already dry, SNR over 25 dB; left as it is"
    assert re.fullmatch(r"far: T60 \S+ s, C50 \d dB, SNR 1[3-7] dB; \d\.\d dB removed", lines[1])
    assert lines[2] == "mute: silent, and left as it is"
    assert lines[3] == "tiny: too short to show a room, and left as it is"
    assert not run("enhance", "-q", folder / "far.wav", "--out", tmp_path / "o.wav").stderr

    k2remos.enhance(folder, out=tmp_path / "dry")
    with (tmp_path / "dry/report.tsv").open() as table:
        close, far, *_ = csv.DictReader(table, dialect="excel-tab")
    assert (close["t60_s"], close["removed_db"], close["dry_share"]) == ("", "0.0", "1.0")
    printed = run("info", folder / "far.wav").stdout
    for name, column in ("T60", "t60_s"), ("C50", "c50_db"), ("SNR", "snr_db"):
        assert f"estimated {name}: {far[column]} " in printed
    assert f"removed: {far['removed_db']} dB" in printed and far["removed_db"] in lines[1]


@pytest.mark.parametrize(
    ("arguments", "status", "unwanted"),
    [
        ("data/u000.wav --out dry.wav", 0, "torch lhotse scipy.signal"),
        ("data --out dry --nj 2", 0, "torch lhotse"),
        ("data/u000.wav --out dry.wma", 1, "numba"),
        ("data/u000.wav --out dry.wav --room auto", 1, "numba"),
        ("data --out dry.wav", 1, "numba"),
        ("missing.wav --out dry.wav", 1, "numpy"),
        ("data --out dry --model missing.npz --room auto", 1, "numpy"),
    ],
)
def test_nothing_slow_is_imported_that_is_not_needed(arguments, status, unwanted, tmp_path):
    write_data_dir(tmp_path / "data", tone_corpus(2))
    command = [sys.executable, "-X", "importtime", "-m", "k2remos", "enhance", *arguments.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "click" in imported) == (status, True)
    assert not imported & {*unwanted.split()} and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data --out dry.wav", "name a folder"),
        ("data/u000.wav --out data/u000.wav", "is the audio that is to be read"),
        ("data/u000.wav --out dry.wma", "only these files are written"),
        ("data/u000.wav --out dry.ts", "only these files are written"),
        ("data --out -", "name a folder"),
        ("data --raw 16000 --out dry", "name a folder"),
        ("data/u000.wav --raw 16000 --out data", "it is a folder"),
        ("data --out dry --room auto", "--model and --room go together"),
        ("data --out dry --noise leading", "--noise is for REMOS"),
        ("data --out dry --prior missing.npz", "missing.npz: can't be read"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data_dir(tmp_path / "data", tone_corpus(2))
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    done = run("enhance", *arguments.split())
    assert (done.exit_code, message in done.stderr) == (1, True)
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
