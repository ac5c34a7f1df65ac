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
import yaml

from tests.helpers import RATE, decaying_rir, tones

ROOT = Path(__file__).parents[2]
BEEPS = {"1": "low", "2": "mid", "3": "high"}
SMALL = {"states": 4, "train_utterances": 12, "test_utterances": 3}
TIDIGITS_RATE = 20_000


def write_script(path, line):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A copy of the recipe, whose environment is the tests' own, with a corpus and a room."""
    home, random = tmp_path_factory.mktemp("the recipe"), np.random.default_rng(0)
    shutil.copytree(ROOT / "recipes", home / "recipes")
    conf = home / "recipes/tidigits/conf/tidigits.yaml"
    conf.write_text(yaml.safe_dump(yaml.safe_load(conf.read_text()) | SMALL))
    write_script(home / "k2remos/code.py", "")  # It stands for the code that an upgrade changes.
    for part, count in ("train", 15), ("test", 6):
        for number in range(count):
            digits = "".join(random.permutation(list(BEEPS)))
            path = home / f"corpus/{part}/man/{part}{number}/{digits}a.wav"
            path.parent.mkdir(parents=True)
            said = tones([BEEPS[digit] for digit in digits], number, TIDIGITS_RATE)
            soundfile.write(path, said, TIDIGITS_RATE, "PCM_16", format="NIST")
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


def run_sh(home, *options, steps=80):
    data = "--corpus=TIDIGITS", "--corpus-dir", "corpus", "--rir-dir=rooms", "--noise-dir=noise"
    line = ["recipes/tidigits/run.sh", *data, *[f"--ctc-steps={steps}"] * bool(steps), "--nj=2"]
    return subprocess.run([*line, *options], cwd=home, capture_output=True, text=True)


def read_results(exp):
    with (exp / "results.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert list(rows[0]) == ["system", "train", "test", "errors", "words", "wer"]
    return {(row["system"], row["train"], row["test"]): float(row["wer"]) for row in rows}


def contents(exp):
    return {path: path.read_bytes() for path in exp.glob("*/*") if path.is_file()}


@pytest.fixture(scope="module")
def released(home):
    """The results and files of `k2remos recipe`, which run.sh was at first, in the same folder."""
    (home / "small.yaml").write_text(yaml.safe_dump(SMALL))
    done = run_sh(home, "--config=small.yaml", "--nj=1", "--stop-stage=5", steps=None)
    assert done.returncode == 0, done.stderr
    return read_results(home / "exp/tidigits"), contents(home / "exp/tidigits")


@pytest.fixture(scope="module")
def exp(home, released):
    done = run_sh(home)
    assert done.returncode == 0, done.stderr
    assert "enhance + CTC + conditional" in done.stdout
    return home / "exp/tidigits"


def steps_done(exp):
    return {path.parent: path.stat().st_mtime_ns for path in exp.rglob("command.txt")}


def test_the_released_rows_and_files_stay_as_they_were(released, exp):
    rows, files = released
    assert len(rows) == 13 and rows.items() <= read_results(exp).items()
    assert any(path.name.startswith("recogs-") for path in files)  # They list the drawn subset.
    assert files.items() <= contents(exp).items()


def test_the_results_have_the_ctc_rows(exp):
    wer, noisy = read_results(exp), "a hall+noise@20dB"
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
    assert "stage 4 has not run" in run_sh(home, "--stage", "5").stderr
    assert run_sh(home, "--stage", "4", "--stop-stage", "4").returncode == 0
    redone = {folder for folder, time in steps_done(exp).items() if time != before[folder]}
    assert {folder.parent.name for folder in redone} == {"remos-log24-1g", "remos-mfcc39-3g"}
    assert all("--room" in (folder / "command.txt").read_text() for folder in redone)


def test_an_upgrade_outdates_finished_steps(home, exp):
    code = home / "k2remos/code.py"
    original = code.read_text()
    code.write_text("# A newer version.")
    upgraded = run_sh(home, "--stage=4", "--stop-stage=4")
    code.write_text(original)
    assert upgraded.returncode and "stage 0 has not run" in upgraded.stderr
    assert run_sh(home, "--stage=4", "--stop-stage=4").returncode == 0


@pytest.fixture(scope="module")
def tunings(home, exp):
    """A run with --tune and its rerun, on a corpus with three bad utterances."""
    corpus = shutil.copytree(home / "corpus", home / "damaged")
    drawn = (exp / "data/speech/fold0/train/utt2spk").read_text().split()[1::2]
    [held_out], [trained_on] = (
        corpus.glob(f"train/{speaker.replace('-', '/')}/*.wav") for speaker in sorted(drawn)[:2]
    )
    soundfile.write(held_out, np.full(RATE, np.nan), RATE, "FLOAT")
    soundfile.write(trained_on, tones([])[: RATE // 20], RATE)
    (corpus / "test/man/test0/9a.wav").write_text("This is no audio.")
    return [run_sh(home, "--tune", "--corpus-dir=damaged", steps=10) for _ in range(2)]


def test_tuning_tests_on_training_speakers_and_leaves_the_results_alone(exp, tunings):
    printed = tunings[0].stdout
    assert len(printed.splitlines()) == 10 and "ctc-multi-remos: weight 0." in printed
    decoded = (exp / "tune/decode/fold0/ctc-multi/a hall/text").read_text().splitlines()
    assert len(decoded) == 3 and all("train" in line for line in decoded)
    [rir] = (exp / "tune/data/rooms/rirs/a hall/test").iterdir()
    assert rir.resolve().parent.name == "train"
    assert (exp / "results.tsv").stat().st_mtime < (exp / "tune/.lock").stat().st_mtime


def test_bad_utterances_are_named_in_each_run_and_the_rest_is_done(tunings):
    for done in tunings:
        assert done.returncode == 1 and done.stderr.endswith("the rest is done\n"), done.stderr
        assert all(name in done.stderr for name in ("9a.wav", "can't be read", "too short"))
        assert "1 missing hypotheses count as deletions" in done.stderr
        assert done.stdout.count(" / 12, ") == 10  # Each system is scored on all twelve words.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--stage=4", "--ctc-steps=90"], "stage 2 has not run with these settings"),
        (["--stage=3", "--stop-stage=2"], "stages run from 0 to 6"),
        (["--rir-dir=nowhere"], "nowhere: no such folder"),
        (["--corpus-dir=noise", "--exp-dir=other"], "its log is other/log/stage0/"),
    ],
)
def test_mistakes_are_named(home, exp, options, message):
    done = run_sh(home, *options)
    assert done.returncode and message in done.stderr


@pytest.mark.k2
def test_the_search_without_k2_finds_what_k2_finds(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "recipes/tidigits/ctc")
    graph, decode = map(importlib.import_module, ("graph", "decode"))
    words, penalties = ["<eps>", "x", "y", "z"], [-3, 0, 3]
    torch.save(graph.build_hlg(words).as_dict(), tmp_path / "HLG.pt")
    shape = 2, 12, graph.count_tokens(words)
    scores = 4 * torch.randn(*shape, generator=torch.Generator().manual_seed(0))
    batches = [(["a", "b"], scores.log_softmax(2), torch.tensor([12, 7]))]
    with_k2 = decode.decode_with_k2(batches, tmp_path / "HLG.pt", penalties, tmp_path)
    without = decode.decode_without_k2(batches, words, penalties, tmp_path)
    assert with_k2[0] == {key: list(said) for key, said in without[0].items()}
    assert all(with_k2[0].values()) and with_k2[-3] != with_k2[3]
