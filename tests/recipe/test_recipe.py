"""The recipe's machinery, on a TIDIGITS-shaped corpus of beeps."""

import os
import re
import shutil
import signal
import subprocess
import sys

import filelock
import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.recipe.config import BUNDLED, read_config
from tests.helpers import RATE, decaying_rir, run, tones

HOSTILE = "<script>$x^{$&"
CONFIG = f"""
title: "{HOSTILE}"
states: 4
mel: null
systems:
  - {{name: "plain {HOSTILE}", features: log24, train: cross, test: rooms}}
  - {{name: REMOS, features: log24, room: matched, test: rooms}}
compare:
  - {{system: REMOS, baseline: "plain {HOSTILE}"}}
"""
BEEPS = {"1": "low", "2": "mid", "3": "high"}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    home, random = tmp_path_factory.mktemp("given"), np.random.default_rng(0)
    for part, count in ("train", 16), ("test", 4):
        for number in range(count):
            digits = "".join(random.choice(list(BEEPS), 3))
            path = home / f"corpus/{part}/man/<b>{number}/{digits}a.wav"
            path.parent.mkdir(parents=True)
            soundfile.write(path, tones([BEEPS[digit] for digit in digits], number), RATE)
        for room, t60 in ("small", 0.2), (HOSTILE, 0.3):
            (home / "rooms" / room / part).mkdir(parents=True)
            soundfile.write(
                home / "rooms" / room / part / "r.wav",
                np.transpose([decaying_rir(t60, count + n) for n in range(2)]),
                RATE,
                "FLOAT",
            )
    (home / "config.yaml").write_text(CONFIG)
    return home


def arguments(given, exp_dir, config="config.yaml"):
    places = {
        "corpus-dir": given / "corpus",
        "rir-dir": given / "rooms",
        "config": given / config,
        "exp-dir": exp_dir,
    }
    return ["recipe", "--corpus=tidigits", *(f"--{name}={path}" for name, path in places.items())]


@pytest.fixture(scope="module")
def done(given):
    assert run(*arguments(given, given / "exp"), "--nj=2").exit_code == 0
    return given / "exp"


def outputs(folder):
    files = (
        path
        for kind in ("data", "models", "adapted", "decode")
        for path in (folder / kind).glob("*.*")
    )
    return {path: path.stat().st_mtime_ns for path in files}


def test_a_changed_setting_reruns_only_what_it_outdates(given, done):
    before = outputs(done)
    assert run(*arguments(given, done)).exit_code == 0
    assert outputs(done) == before
    (given / "beam.yaml").write_text(
        CONFIG.replace("room: matched,", "room: matched, decode: {beam: 500},")
    )
    assert run(*arguments(given, done, "beam.yaml"), "--stage=4", "--stop-stage=4").exit_code == 0
    assert [path.name[:6] for path, _ in outputs(done).items() - before.items()] == ["remos-"] * 2


# Runs the recipe, and dies by SIGKILL just as it is about to put a file into this place.
KILLED_AT = """
import os, pathlib, signal, sys
from k2remos.cli.main import main
place, replace = sys.argv.pop(1), pathlib.Path.replace
def die_or_replace(source, target):
    return os.kill(os.getpid(), signal.SIGKILL) if place in str(target) else replace(source, target)
pathlib.Path.replace = die_or_replace
main()
"""


def test_killed_in_each_stage_it_gives_the_results_of_an_unbroken_run(given, done, tmp_path):
    for place in (
        "_cuts_test",
        "simulated-audio",
        "models/log24",
        "/adapted/",
        "decode/remos",
        "results.tsv",
        "report.html",
    ):
        line = [sys.executable, "-c", KILLED_AT, place, *arguments(given, tmp_path), "--nj=1"]
        assert subprocess.run(line, capture_output=True).returncode == -signal.SIGKILL
    assert run(*arguments(given, tmp_path)).exit_code == 0
    for name in "results.tsv", "report.html":
        assert (tmp_path / name).read_bytes() == (done / name).read_bytes()
    assert not list(tmp_path.rglob(".partial-*"))


def test_a_second_run_in_the_same_folder_is_turned_away(given, done):
    with filelock.FileLock(done / ".lock"):
        assert "another run is using it" in run(*arguments(given, done)).stderr


def test_a_rerun_names_the_files_that_were_left_out(given, tmp_path):
    shutil.copytree(given, tmp_path / "given", ignore=shutil.ignore_patterns("exp"))
    (tmp_path / "given/corpus/train/man/<b>0/1b.wav").write_text("not audio")
    for _ in range(2):
        result = run(*arguments(tmp_path / "given", tmp_path / "exp"), "--stop-stage=0")
        assert (result.exit_code, "1b.wav: not readable" in result.stderr) == (1, True)


def test_a_later_stage_names_what_is_missing(given, tmp_path):
    assert "stage 0 has not run" in run(*arguments(given, tmp_path), "--stage=3").stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "systems:\n  - {name: a}\n  - {name: b, mixturs: 3}",
            r"bad.yaml:3: .*did you mean 'mixtures'",
        ),
        ("systems: [{name: a}, {name: a, mixtures: 2}]", "two different systems are called 'a'"),
        ("systems: [{name: a}]\ncompare: [{system: a, baseline: b}]", "there is no system 'b'"),
        ("systems: [{name: a, rooms: attic}]", "a: none of its `rooms`"),
        ("rooms: [attic]", "has no room 'attic'"),
        ("systems: [{name: a, conditions: walk}]", "`conditions` need a neural recognizer"),
        ("systems: [{name: a, recognizer: whisper, conditions: walk}]", "unknown condition 'walk'"),
        ("systems: [{name: a, front_end: wpe, front_end_options: {latency: 1}}]", "no latency"),
    ],
)
def test_a_mistake_in_the_config_is_named_before_any_training(given, tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    assert re.search(message, run(*arguments(given, tmp_path, tmp_path / "bad.yaml")).stderr)
    assert not (tmp_path / "models").exists()


@pytest.mark.parametrize(
    "name",
    sorted(
        {path.stem for path in BUNDLED.glob("*.yaml")}
        - {"an4-all", "an4-other-words", "state-filter-words", "an4", "fsdd", "demo"}
        - {"librispeech", "far-field", "far-field-tune", "far-field-noise"}  # test_far_field.py
        - {"real-conditions", "real-conditions-tune"}  # test_far_field.py
        - {"distances"}  # It needs the real lab, as in test_benchmark.py.
    ),
)
def test_every_bundled_config_can_be_planned(given, tmp_path, name):
    assert read_config("tidigits", name)[1]
    places = {"corpus_dir": given / "corpus", "rir_dir": given / "rooms", "exp_dir": tmp_path}
    assert k2remos.run_recipe("tidigits", config=name, stop_stage=0, **places) == []


def test_every_kind_of_system_runs(given, tmp_path):
    (tmp_path / "kinds.yaml").write_text("""
states: 4
mel: null
rooms: [small]
train_utterances: 8
systems:
  - &base {name: a, features: mfcc13, test: rooms, train: matched, condition: wpe}
  - {<<: *base, name: b, condition: null, combined_order: true, front_end: oracle}
  - {<<: *base, name: c, condition: null, train: multi, front_end: wpe}
  - {name: d, test: rooms, room: matched, front_end: enhance}
  - {name: e, test: rooms, adapt: {method: cmllr}, sweep: {over: utterances, values: [1, 4]}}
  - {name: f, features: log24, test: clean, noise: babble, snr: [20, 30], decode: {method: ipm},
     adapt: {method: noise, utterances: 2}}
  - {name: h, test: long, train: multi, front_end: enhance}
  - {name: g, test: rooms, recognizer: pocketsphinx}
""")
    places = {"corpus_dir": given / "corpus", "rir_dir": given / "rooms", "exp_dir": tmp_path}
    [section] = k2remos.run_recipe("tidigits", config=tmp_path / "kinds.yaml", **places)
    *ours, enhanced, peer = section.results
    assert [result.test for result in ours] == ["small"] * 6 + [
        "white@20dB",
        "white@30dB",
    ]
    assert all(result.score.wer < 50 for result in ours)
    assert enhanced.score.missing == peer.score.missing == ()  # They have never heard of beeps.


def test_the_report_is_whole_in_a_browser_and_names_stay_text(done, tmp_path, skip):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or skip("no Chromium")
    page = (done / "report.html").read_text()
    probe = """<script>onload = () => document.body.innerText += `
        drawn=${[...document.images].filter(image => image.naturalWidth > 300).length}
        playable=${[...document.querySelectorAll('audio')].filter(a => a.duration > 0.5).length}
        scripts=${document.scripts.length}
        tags=${document.querySelectorAll('b').length}`</script>"""
    (tmp_path / "page.html").write_text(page.replace("</body>", probe + "</body>"))
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-quic", "--disable-component-update", "--disable-sync", "--dump-dom"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert re.findall(r"(drawn|playable|scripts|tags)=(\d+)", shown) == [
        ("drawn", "4"),
        ("playable", "2"),
        ("scripts", "1"),
        ("tags", "0"),
    ]
    assert "plain &lt;script&gt;$x^{$&amp;" in shown
    assert not re.search(r"(src|href)=\"(?!data:)", page)
