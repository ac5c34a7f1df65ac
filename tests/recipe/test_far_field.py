"""The benchmark for other people's recognisers, on a few utterances."""

import shutil
from dataclasses import replace
from itertools import pairwise

import lhotse
import numpy as np
import pytest

import k2remos
from k2remos.evaluation.whisper import Whisper
from k2remos.frontend.deepfilternet import DeepFilterNet
from k2remos.frontend.priors import SHIPPED
from k2remos.recipe.config import read_config
from k2remos.recipe.plan import Planner
from tests.helpers import RATE, run

CONFIG = """
rooms: [lab, lecture]
array: {data}/array
live: ../live
whisper: {whisper}
systems:
  - &plain {{name: plain, recognizer: whisper, test: [clean, long, live]}}
  - {{<<: *plain, name: ours, front_end: enhance, test: long}}
  - {{<<: *plain, name: four, front_end: enhance, test: array, microphones: 4}}
  - {{<<: *plain, name: short, test: clean, shorter_than: 4}}
"""


@pytest.fixture(scope="module")
def corpus(data, tmp_path_factory):
    """Two speakers with two utterances each, as published but with no training part."""
    home = tmp_path_factory.mktemp("far-field")
    for chapter in sorted((data / "librispeech/tune").glob("*/*"))[:2]:
        target = home / "LibriSpeech/test-clean" / chapter.parent.name / chapter.name
        target.mkdir(parents=True)
        files = sorted(chapter.glob("*.flac"), key=lambda path: path.stat().st_size)[:2]
        stems = [shutil.copy(path, target) and path.stem for path in files]
        [listing] = chapter.glob("*.trans.txt")
        lines = [line for line in listing.open() if line.split()[0] in stems]
        (target / listing.name).write_text("".join(lines))
    (home / "live").mkdir()
    shutil.copy(data / "voices/text", home / "live")
    shutil.copy(min((data / "voices/wav").iterdir()), home / "live")
    return home / "LibriSpeech"


def test_each_kind_of_test_runs_through_whisper(data, corpus, whisper_tiny, tmp_path):
    (tmp_path / "own.yaml").write_text(CONFIG.format(data=data, whisper=whisper_tiny))
    places = {"corpus_dir": corpus, "rir_dir": data / "rooms", "exp_dir": tmp_path, "nj": 1}
    [section] = k2remos.run_recipe("librispeech", config=tmp_path / "own.yaml", **places)
    scores = {(result.system, result.room): result.score for result in section.results}
    assert len(scores) == 6 and not any(score.missing for score in scores.values())
    assert scores["plain", None].wer < 15 and scores["plain", "live recordings"].words > 30
    assert scores["ours", "long recording"].words == scores["plain", None].words
    assert 0 < scores["short", None].words < scores["plain", None].words
    assert (tmp_path / "report.html").exists() and not (tmp_path / "models").exists()

    [joined] = lhotse.load_manifest(
        next(tmp_path.glob("data/long-recording-test-??????????.jsonl"))
    )
    turns = list(joined.supervisions)
    assert all(
        a.speaker != b.speaker and a.end == pytest.approx(b.start) for a, b in pairwise(turns)
    )


CONDITIONS = """
rooms: [lab, lecture]
conditions:
  - {{name: dry, in_rooms: false}}
  - {{name: half, every: 2, noise: {data}/noise, snr: 10, microphones: 2}}
  - {{name: joined, joined: 2, opus_kbits: 24}}
  - {{name: recorded, speech: ../live, in_rooms: false}}
  - {{name: absent, rirs: ../nowhere}}
systems:
  - &plain {{name: plain, recognizer: whisper, test: [],
            conditions: [dry, half, joined, recorded, absent]}}
  - {{<<: *plain, name: wpe, front_end: wpe, conditions: [half, joined]}}
compare:
  - {{system: wpe, baseline: plain}}
  - {{system: wpe, baseline: plain, pool: [half, joined]}}
"""


def test_conditions_are_rendered_scored_and_compared(data, corpus, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(Whisper, "recognise", lambda whisper, samples: "word")
    (tmp_path / "own.yaml").write_text(CONDITIONS.format(data=data))
    places = {"corpus_dir": corpus, "rir_dir": data / "rooms", "exp_dir": tmp_path, "nj": 1}
    [section] = k2remos.run_recipe("librispeech", config=tmp_path / "own.yaml", **places)
    assert "The absent test is left out" in caplog.text

    scores = {(result.system, result.test): result.score for result in section.results}
    assert {key: len(score.utterances) for key, score in scores.items()} == {
        ("plain", "dry"): 4,
        ("plain", "half"): 2,
        ("plain", "joined"): 4,
        ("plain", "recorded"): 1,
        ("wpe", "half"): 2,
        ("wpe", "joined"): 4,
    }
    assert not any(score.missing for score in scores.values())
    half, joined = scores["plain", "half"].words, scores["plain", "dry"].words
    compared = [(each.test, each.ours.words) for each in section.comparisons]
    assert compared == [("half", half), ("joined", joined), ("half + joined", half + joined)]

    def cuts(name):
        return list(lhotse.load_manifest(next(tmp_path.glob(f"data/{name}-??????????.jsonl"))))

    assert [(cut.num_channels, cut.snr) for cut in cuts("half")] == [(2, 10)] * 2
    assert len({cut.rir for cut in cuts("half")}) == 2
    assert [len(cut.supervisions) for cut in cuts("joined")] == [2, 2]


def test_a_prior_that_is_replaced_outdates_its_results(data, corpus, tmp_path):
    system = "{name: a, recognizer: whisper, test: [], conditions: one, front_end: enhance"
    (tmp_path / "own.yaml").write_text(
        "conditions: [{name: one, every: 4, in_rooms: false}]\n"
        f"systems: [{system}, front_end_options: {{prior: {tmp_path / 'prior.npz'}}}}}]"
    )
    places = {"corpus_dir": corpus, "rir_dir": data / "rooms", "exp_dir": tmp_path, "nj": 1}
    prior = k2remos.SpeechPrior.load(SHIPPED)
    for own in prior, replace(prior, blocks=prior.blocks[:1]):
        own.save(tmp_path / "prior.npz")
        k2remos.run_recipe("librispeech", config=tmp_path / "own.yaml", stop_stage=1, **places)
    assert len(list(tmp_path.glob("data/one-enhance-*.jsonl"))) == 2
    assert len(list(tmp_path.glob("data/one-enhance-prior-*.jsonl"))) == 2


def planned_trials(data, tmp_path, monkeypatch, name):
    planned, trials_of = [], Planner.trials

    def noting(planner, experiment):
        planned.extend(trials := trials_of(planner, experiment))
        return trials

    monkeypatch.setattr(Planner, "trials", noting)
    folders = {"corpus_dir": "librispeech", "rir_dir": "rooms", "noise_dir": "noise"}
    places = {key: data / folder for key, folder in folders.items()} | {"exp_dir": tmp_path}
    k2remos.run_recipe("librispeech", config=name, stop_stage=0, **places)
    return planned


@pytest.mark.parametrize("name", ["real-conditions", "real-conditions-tune"])
def test_the_real_conditions_are_all_planned(data, tmp_path, monkeypatch, name):
    planned = planned_trials(data, tmp_path, monkeypatch, name)
    [experiment] = read_config("librispeech", name)[1]
    defined = {condition.name for condition in experiment.conditions}
    for front_end in None, "enhance":
        tested = {trial.scene.room for trial in planned if trial.system.front_end == front_end}
        assert tested == defined | {"long recording"}
    assert {trial.system.recognizer for trial in planned} == {"whisper", "wav2vec2", "parakeet"}


@pytest.mark.parametrize(
    ("name", "live"), [("far-field", {"live recordings"}), ("far-field-tune", set())]
)
def test_the_bundled_configs_plan_every_condition(data, tmp_path, monkeypatch, name, live):
    planned = planned_trials(data, tmp_path, monkeypatch, name)
    ours = [trial for trial in planned if trial.system.front_end == "enhance"]
    rooms = {None, "office", "lab", "lecture", "microphone array", "long recording"}
    assert {trial.scene.room for trial in ours} == rooms | live
    assert {5, 20} <= {trial.scene.snr for trial in ours}
    assert {trial.system.front_end for trial in planned} == {
        None,
        "wpe",
        "deepfilternet",
        "enhance",
    }


def test_what_is_missing_is_named(data, corpus, tmp_path):
    def recipe(text):
        (tmp_path / "own.yaml").write_text(text)
        places = "--corpus-dir", corpus, "--rir-dir", data / "rooms", "--exp-dir", tmp_path
        return run(
            "recipe", "--corpus=librispeech", *places, "--config", tmp_path / "own.yaml"
        ).stderr

    assert "has no train part" in recipe("systems: [{name: a}]")
    assert "lacks tune or dev-clean" in recipe("subset: tune")
    whisper = "systems: [{name: a, recognizer: whisper, test: [clean, live]}]"
    said = recipe(f"whisper: test-clean\n{whisper}")
    assert "live recordings test is left out" in said and "not a model that faster-whisper" in said


def test_deepfilternet_keeps_the_timing_and_takes_hiss_away(corpus):
    speech = next(k2remos.read_data(corpus)).read()[0][:, : 2 * RATE]
    hiss = np.random.default_rng(0).normal(0, speech.std() / 2, speech.shape).astype(np.float32)
    assert (DeepFilterNet().filter(speech + hiss, RATE) - speech).std() < 0.6 * hiss.std()
