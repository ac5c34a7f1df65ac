"""The tutorial as it is printed, and then the pages that go on from its files."""

import re
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
import soxr

import k2remos
from tests.pages import DOCS, follow, run_example

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.fixture(scope="module")
def wers(tmp_path_factory):
    """What the tutorial measures. Its data is then thinned out, to keep the other pages quick."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("tutorial"))
        follow("tutorial.md")
        names = "clean", "plain", "enhanced", "remos"
        found = {name: k2remos.score("data/test/text", f"exp/{name}/text").wer for name in names}
        for part, step in ("train", 3), ("test", 8), ("far", 8):
            for table in (Path("data", part, name) for name in ("wav.scp", "text", "utt2spk")):
                table.write_text("".join(table.read_text().splitlines(keepends=True)[::step]))
        lhotse.load_manifest("exp/far.jsonl.gz").subset(first=2).to_file("exp/far.jsonl.gz")
        yield found


def test_the_tutorial_gives_what_it_says(wers):
    assert wers["clean"] < 5 and wers["plain"] > 40
    assert wers["enhanced"] < 10 and wers["remos"] < 10


def test_a_recording(wers):
    follow("recording.md")
    assert soundfile.info("dry.wav").frames == soundfile.info("talk.wav").frames
    assert len(Path("exp/dry/wav.scp").read_text().splitlines()) == 11


def test_a_live_microphone(wers):
    assert follow("live.md")["text"]
    assert soundfile.info("live.wav").frames == soundfile.info("talk.wav").frames


def test_icefall_and_whisper(wers, whisper_tiny, monkeypatch):
    monkeypatch.setenv("WHISPER", str(whisper_tiny))
    talk = soxr.resample(soundfile.read("talk.wav")[0], 16000, 44100)
    soundfile.write("talk.wav", np.stack([talk, talk / 2], axis=1), 44100)
    names = follow("neural.md")
    assert len(names["dry"]) / 16000 == pytest.approx(len(talk) / 44100, abs=1e-3)
    assert names["text"].strip() and names["batch"].shape[::2] == (2, 80)
    assert names["stored"][0].num_features == 80


@pytest.mark.parametrize(
    ("page", "section", "data", "model"),
    [
        ("study.md", "REMOS as published", "data/far", "exp/ff24.npz"),
        ("adaptation.md", "IPM", "exp/white.jsonl.gz", "exp/log24.npz"),
        ("adaptation.md", "SFE and NP-MAP", "exp/car.jsonl.gz", "exp/model.npz"),
        ("adaptation.md", "State filtering", "data/far", "exp/mfcc13.npz"),
    ],
)
def test_each_method_beats_its_plain_model(wers, page, section, data, model, capsys):
    follow(page, section)
    Path("exp/last.txt").write_text("\n".join(capsys.readouterr().out.splitlines()[-11:]))
    plain = k2remos.score(data, k2remos.decode(data, model))
    assert k2remos.score(data, "exp/last.txt").wer < plain.wer


def test_the_api(wers):
    table = (DOCS / "api.md").read_text().partition("| for | names |")[2].partition("\n\n")[0]
    assert {*k2remos.__all__} <= {*re.findall(r"`(\w+)`", table)}
    names = follow("api.md")
    assert k2remos.score(names["far"], names["found"]).wer < 20
    apart = {"import_kaldi", "KaldiModel", "dask_executor", "dense_fsa_vec"}  # They need more.
    apart |= {"prepare", "run_recipe", "train_prior", "SpeechPrior"}  # They take long.
    assert [
        name for name in sorted({*k2remos.__all__} - apart) if not run_example(name, names)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https:)(.*?)\)", page.read_text())
    ):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
