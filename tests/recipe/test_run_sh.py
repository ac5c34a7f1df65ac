"""recipes/tidigits/run.sh: a small form of every stage, on a TIDIGITS-shaped corpus of beeps."""

import csv
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from k2remos.recipe.config import read_config
from tests.helpers import RATE, decaying_rir, tones

ROOT = Path(__file__).parents[2]
BEEPS = {"1": "low", "2": "mid", "3": "high"}


def write_script(path, line):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A copy of the recipe, whose environment is the tests' own, with a corpus and a room."""
    home, random = tmp_path_factory.mktemp("the recipe"), np.random.default_rng(0)
    shutil.copytree(ROOT / "recipes", home / "recipes")
    (home / "recipes/tidigits/conf/tidigits.yaml").write_text("states: 4\n")
    for part, count in ("train", 12), ("test", 3):
        for number in range(count):
            digits = "".join(random.permutation(list(BEEPS)))
            path = home / f"corpus/{part}/man/{part}{number}/{digits}a.wav"
            path.parent.mkdir(parents=True)
            soundfile.write(path, tones([BEEPS[digit] for digit in digits], number), RATE)
        (home / "rooms/a hall" / part).mkdir(parents=True)
        soundfile.write(home / "rooms/a hall" / part / "r.wav", decaying_rir(0.2, count), RATE)
    (home / "noise").mkdir()
    soundfile.write(home / "noise/hiss.wav", random.normal(0, 0.1, 8 * RATE), RATE)
    warm = Path(__file__).with_name("warm.py")
    with tempfile.TemporaryDirectory() as short:  # A socket's path has a limit of about 100 bytes.
        python = f'exec "{sys.executable}" -S "{warm}" run "{short}/socket"'
        write_script(home / "local/setup.sh", "")
        write_script(home / ".venv/bin/python", f'{python} "$@"')
        write_script(home / ".venv/bin/k2remos", f'{python} -m k2remos "$@"')
        with subprocess.Popen(
            [sys.executable, warm, "serve", f"{short}/socket"],
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
        ) as server:
            try:
                assert server.stdout.readline() == b"ready\n"
                yield home
            finally:
                server.kill()


def run_sh(home, *options):
    data = "--corpus=TIDIGITS", "--corpus-dir", "corpus", "--rir-dir=rooms", "--noise-dir=noise"
    line = ["recipes/tidigits/run.sh", *data, "--ctc-steps=80", "--nj=2", *options]
    return subprocess.run(line, cwd=home, capture_output=True, text=True)


@pytest.fixture(scope="module")
def exp(home):
    done = run_sh(home)
    assert done.returncode == 0, done.stderr
    assert "enhance + CTC + conditional" in done.stdout
    return home / "exp/tidigits"


def steps_done(exp):
    return {path.parent: path.stat().st_mtime_ns for path in exp.rglob("command.txt")}


def test_the_results_have_the_released_rows_and_the_ctc_rows(exp):
    with (exp / "results.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert list(rows[0]) == ["system", "train", "test", "errors", "words", "wer"]
    wer = {(row["system"], row["train"], row["test"]): float(row["wer"]) for row in rows}
    for system in read_config("demo", "main")[1][0].systems:
        assert (system.name, system.train, "a hall") in wer
        assert ((system.name, system.train, "clean") in wer) == ("clean" in system.test)
    noisy = "a hall+noise@20dB"
    assert sum("CTC" in system and test == noisy for system, _, test in wer) == 10
    assert wer["mfcc39 3G", "clean", "clean"] == 0
    # Twelve utterances make a poor network, but its lattices hold the right words.
    for rescored in "CTC + REMOS", "CTC + conditional":
        assert wer[rescored, "multi", noisy] <= min(35, wer["CTC", "multi", noisy])
    assert (exp / "scores/errs-CTC-multi-clean.txt").is_file()
    page = (exp / "report.html").read_text()
    assert "CTC + REMOS" in page and page.count("<audio") == 2
    assert sorted(path.name for path in (exp / "log").iterdir()) == [f"stage{n}" for n in range(7)]


def test_a_rerun_does_only_what_a_newer_input_outdates(home, exp):
    before = steps_done(exp)
    (exp / "adapted/fold0/a hall/room.npz").touch()
    assert run_sh(home, "--stage", "4", "--stop-stage", "4").returncode == 0
    redone = {folder for folder, time in steps_done(exp).items() if time != before[folder]}
    assert {folder.parent.name for folder in redone} == {"remos-log24-1g", "remos-mfcc39-3g"}
    assert all("--room" in (folder / "command.txt").read_text() for folder in redone)


def test_tuning_tests_on_training_speakers_and_leaves_the_results_alone(home, exp):
    before = (exp / "results.tsv").stat().st_mtime_ns
    done = run_sh(home, "--tune", "--ctc-steps=10")
    assert done.returncode == 0, done.stderr
    assert "ctc-multi-remos w0." in done.stdout
    decoded = (exp / "decode/tune/ctc-multi/a hall/w0_p0.txt").read_text().splitlines()
    assert len(decoded) == 4 and all("train" in line for line in decoded)
    assert (exp / "results.tsv").stat().st_mtime_ns == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--stage=4", "--ctc-steps=90"], "stage 2 has not run with these settings"),
        (["--stage=3", "--stop-stage=2"], "stages run from 0 to 6"),
        (["--rir-dir=nowhere"], "nowhere: no such folder"),
        (["--corpus-dir=noise", "--exp-dir=other"], "its log is other/log/stage0/"),
        (["--config=main"], "No such option"),  # `k2remos recipe` answers.
    ],
)
def test_mistakes_are_named(home, exp, options, message):
    done = run_sh(home, *options)
    assert done.returncode and message in done.stderr


@pytest.mark.k2
def test_the_search_without_k2_finds_what_k2_finds(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "recipes/tidigits/ctc")
    graph, decode = map(importlib.import_module, ("graph", "decode"))
    torch.save(graph.build_hlg(3).as_dict(), tmp_path / "HLG.pt")
    scores = 4 * torch.randn(2, 12, 4, generator=torch.Generator().manual_seed(0))
    batches = [(["a", "b"], scores.log_softmax(2), torch.tensor([12, 7]))]
    with_k2 = decode.decode_with_k2(batches, tmp_path / "HLG.pt", tmp_path)
    without = decode.decode_without_k2(batches, ["<eps>", "x", "y", "z"], tmp_path)
    assert with_k2[0] == {key: list(words) for key, words in without[0].items()}
    assert all(with_k2[0].values()) and with_k2[-6] != with_k2[2]
