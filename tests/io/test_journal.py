"""A run that stops keeps what it finished, and a rerun ends as an unbroken run does."""

import os
import shutil
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile

import k2remos
from k2remos.io import journal
from k2remos.io.audio import wav
from k2remos.io.output_dir import UNFINISHED
from k2remos.io.signature import signature
from tests.helpers import (
    RATE,
    decaying_rir,
    random_model,
    random_room,
    run,
    tone_corpus,
    write_data_dir,
)

CORPUS = tone_corpus(5)
COMMANDS = {
    "enhance": "enhance data --out out",
    "own prior": "enhance data --prior prior.npz --out out",
    "REMOS": "enhance data --model model.npz --room room.npz --out out",
    "blind REMOS": "enhance data --model model.npz --room auto --out out",
    "dereverberate": "dereverberate data --out out",
    "export": "export data --out out",
    "pipes": "export piped --out out",
    "lazy cuts": "export lazy.jsonl --out out",
    "simulate": "simulate data --rirs rir.wav --noise data --snr 9 --out out/cuts.jsonl.gz",
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data_dir(tmp_path / "data", CORPUS)
    Path("data/utt2spk").write_text("".join(f"{key} one\n" for key in CORPUS))
    Path("piped").mkdir()
    Path("piped/wav.scp").write_text("".join(f"{key} cat data/{key}.wav |\n" for key in CORPUS))
    cuts = (lhotse.Recording.from_file(f"data/{key}.wav").to_cut() for key in CORPUS)
    lhotse.CutSet.from_cuts(cuts).resample(8000).to_file("lazy.jsonl")
    shutil.copy(Path(__file__).parents[1] / "fixtures/v1/prior.npz", ".")
    soundfile.write("rir.wav", decaying_rir(0.3), RATE, "FLOAT")
    random_model(np.random.default_rng(0)).save("model.npz")
    random_room(np.random.default_rng(0)).save("room.npz")


@pytest.fixture
def attempt(monkeypatch):
    """Runs a command that meets `fault` after so many utterances. Gives the number worked on."""
    perform = journal._perform

    def attempted(command, most=np.inf, fault=KeyboardInterrupt):
        worked = []

        def counting(work, *arguments):
            def counted(item):
                if len(worked) == most:
                    raise fault
                worked.append(item)
                return work(item)

            return perform(counted, *arguments)

        monkeypatch.setattr(journal, "_perform", counting)
        return run(*command.split()).exit_code, len(worked)

    return attempted


def content():
    return {p: p.read_bytes() for p in Path("out").rglob("*") if p.is_file()}


def unbroken(command):
    assert run(*command.split()).exit_code == 0
    whole = content()
    shutil.rmtree("out")
    return whole


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_rerun_does_only_the_rest_and_ends_with_the_same_bytes(attempt, command):
    whole = unbroken(command)
    assert attempt(command, 2) == (1, 2) and not Path("out/wav.scp").exists()
    assert attempt(command, 1, k2remos.OutputError("the disk is full")) == (1, 1)
    assert attempt(command) == (0, 2) and content() == whole


@pytest.mark.parametrize("name", ["export", "pipes", "lazy cuts", "dereverberate"])
def test_a_changed_input_and_a_damaged_result_are_done_again(attempt, name):
    attempt(COMMANDS[name], 4)
    soundfile.write("data/u000.wav", CORPUS["u000"][0] / 2, RATE)
    next(Path("out").rglob("u001.wav")).write_bytes(b"RIFF")
    with Path("out", UNFINISHED, ".journal").open("a") as file:
        file.write('\n["cut sh')
    assert attempt(COMMANDS[name]) == (0, 3)
    resumed = content()
    shutil.rmtree("out")
    assert resumed == unbroken(COMMANDS[name])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (COMMANDS["enhance"], COMMANDS["own prior"]),
        (COMMANDS["REMOS"], COMMANDS["enhance"]),
        (COMMANDS["simulate"], COMMANDS["simulate"] + " --seed 1"),
    ],
    ids=["prior", "front end", "seed"],
)
def test_work_with_other_settings_is_not_used(attempt, first, second):
    whole = unbroken(second)
    attempt(first, 3)
    assert attempt(second) == (0, 5)
    assert content() == whole or ("simulate" in first and content().items() > whole.items())


def test_a_short_utterance_is_done_again_when_a_neighbour_changes(attempt):
    attempt(COMMANDS["enhance"], 3)
    soundfile.write("data/u004.wav", CORPUS["u000"][0], RATE)
    assert attempt(COMMANDS["enhance"]) == (0, 5)


@pytest.mark.parametrize("name", ["export", "dereverberate"])
def test_after_a_fault_in_the_last_input_only_that_is_made_up_for(attempt, name):
    whole = unbroken(COMMANDS[name])
    Path("data/u004.wav").rename("away.wav")
    assert attempt(COMMANDS[name]) == (1, 5) and Path("out/wav.scp").read_text().count("\n") == 4
    Path("away.wav").rename("data/u004.wav")
    assert attempt(COMMANDS[name]) == (0, 1) and content() == whole


def test_a_finished_run_is_done_anew(attempt):
    assert attempt(COMMANDS["export"]) == attempt(COMMANDS["export"]) == (0, 5)


def test_a_killed_run_goes_on_in_several_processes(attempt):
    whole, table = unbroken(COMMANDS["pipes"]), Path("piped/wav.scp").read_text()
    Path("piped/wav.scp").write_text(table.replace("cat data/u003", "sleep 60; cat data/u003"))
    command = [sys.executable, "-m", "k2remos", *COMMANDS["pipes"].split()]
    with subprocess.Popen(command, start_new_session=True) as process:
        kept = Path("out", UNFINISHED, ".journal")
        while process.poll() is None and not (kept.exists() and kept.read_text().count("\n") == 3):
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGKILL)
    Path("piped/wav.scp").write_text(table)
    done = run(*COMMANDS["pipes"].split(), "--nj", 2)
    assert "3 of them still held" in done.stderr and content() == whole


@pytest.mark.parametrize(
    ("first", "second"),
    [("export", "enhance"), ("enhance", "dereverberate"), ("dereverberate", "enhance")],
)
def test_unfinished_work_is_not_another_commands_to_remove(attempt, first, second):
    attempt(COMMANDS[first], 2)
    before = content()
    assert "another command's unfinished work" in run(*COMMANDS[second].split()).stderr
    assert content() == before
    assert attempt(COMMANDS[first]) == (0, 3) and attempt(COMMANDS[first]) == (0, 5)


@pytest.mark.parametrize("log", ["run.log", "log/enhance.1", "slurm-7.out", "what it said"])
def test_a_log_in_the_folder_does_not_stop_a_rerun(attempt, log):
    attempt(COMMANDS["export"], 2)
    Path("out", log).parent.mkdir(exist_ok=True)
    Path("out", log).write_text("killed")
    assert attempt(COMMANDS["export"]) == (0, 3) and Path("out", log).read_text() == "killed"


@pytest.mark.parametrize("name", ["enhance", "export", "simulate"])
@pytest.mark.parametrize("listed", [True, False], ids=["data dir", "folder"])
@pytest.mark.parametrize("missing", [["u001"], list(CORPUS)], ids=["one", "all"])
def test_finished_work_outlasts_runs_in_which_inputs_are_missing(attempt, name, listed, missing):
    command = COMMANDS[name].replace("--noise data", "--noise white")
    if not listed:
        Path("data/wav.scp").unlink()
    whole = unbroken(command)
    attempt(command, 4)
    for key in missing:
        Path(f"data/{key}.wav").rename(key)
    for _ in range(2):
        assert "missing" in (done := run(*command.split())).stderr or done.exit_code == 1
    for key in missing:
        Path(key).rename(f"data/{key}.wav")
    status, worked = attempt(command)
    assert status == 0 and worked <= 1 and content() == whole


@pytest.mark.parametrize("name", ["enhance", "blind REMOS"])
def test_results_that_were_made_without_a_failed_neighbour_are_made_again(
    name, read_speech, in_room
):
    for key, far in zip(CORPUS, np.split(in_room(read_speech[0])[0], 5), strict=True):
        soundfile.write(f"data/{key}.wav", far / np.abs(far).max() / 2, RATE)
    shutil.copy("data/utt2spk", "piped")
    table = Path("piped/wav.scp")
    table.write_text(table.read_text().replace("cat data/u001", "test -d mounted && cat data/u001"))
    command = COMMANDS[name].replace("data", "piped")
    Path("mounted").mkdir()
    whole = unbroken(command)
    Path("mounted").rmdir()
    done, first = run(*command.split()), Path("out/audio/u000.wav")
    assert done.exit_code == 1 and content()[first] != whole[first]
    assert name != "enhance" or "u000: is enhanced without u001" in done.stderr
    Path("mounted").mkdir()
    assert run(*command.split()).exit_code == 0 and content() == whole


@pytest.mark.parametrize(
    "command",
    [
        "enhance in --out in/dry",
        "export in --out in/a/b",
        "simulate in --rirs rirs --noise in --snr 9 --out in/cuts.jsonl",
        "simulate in --rirs rirs --out in/cuts.1.jsonl",
        "simulate in --rirs rirs --out rirs/far/cuts.jsonl",
    ],
)
def test_output_inside_an_input_folder_is_not_taken_for_input(attempt, command):
    shutil.copytree("data", "in", ignore=lambda _, names: [n for n in names if ".wav" not in n])
    Path("rirs").mkdir()
    shutil.copy("rir.wav", "rirs")
    assert attempt(command, 2) == (1, 2) and attempt(command) == (0, 3)
    assert attempt(command) == (0, 5)
    out = Path(command.split()[-1])
    assert [utterance.id for utterance in k2remos.read_data(out)] == list(CORPUS)


def test_a_run_into_its_input_folder_makes_up_for_a_failure(attempt):
    Path("data/wav.scp").unlink()
    Path("data/u004.wav").write_bytes(b"RIFF")
    assert attempt("enhance data --out data/dry") == (1, 5)
    shutil.copy("data/u000.wav", "data/u004.wav")
    assert attempt("enhance data --out data/dry") == (0, 1)


def test_a_folder_with_nothing_but_our_output_is_read_but_not_simulated_into(attempt):
    attempt(COMMANDS["simulate"])
    assert len(list(k2remos.read_data("out"))) == 5
    again = "simulate out --rirs rir.wav --out out/again.jsonl"
    assert "audio that is to be read" in run(*again.split()).stderr
    assert attempt(again.replace(" out ", " out/cuts.jsonl.gz ")) == (0, 5)


@pytest.mark.parametrize(
    "command",
    [
        *(COMMANDS[name] for name in ("enhance", "dereverberate", "export", "simulate")),
        COMMANDS["export"] + " --speaker-prefix",
        "decode data --model model.npz --out out",
    ],
)
def test_a_job_does_not_replace_another_jobs_results(command):
    assert run(*command.split(), "--job", "1/2").exit_code == 0
    before, done = content(), run(*command.split(), "--job", "2/2")
    assert done.exit_code == 1 and "of its own" in done.stderr and content() == before
    assert run(*command.split(), "--job", "1/3").exit_code == 0


@pytest.mark.parametrize("name", ["enhance", "dereverberate", "export", "simulate"])
def test_a_clash_of_ids_and_a_broken_manifest_are_named_before_any_work(attempt, name):
    shutil.copytree("data", "clash", ignore=lambda _, names: [n for n in names if "." not in n])
    Path("clash/wav.scp").unlink()
    shutil.copy("data/u004.wav", "clash/u004.flac")
    Path("lazy.jsonl").write_text(Path("lazy.jsonl").read_text() + "{")
    for data in "clash", "lazy.jsonl":
        assert attempt(COMMANDS[name].replace("data", data, 1)) == (1, 0)


@pytest.mark.parametrize("name", ["enhance", "dereverberate", "export", "simulate"])
def test_what_no_wav_file_can_hold_is_named_before_any_work(attempt, monkeypatch, name):
    monkeypatch.setattr(wav, "_MOST_BYTES", 1 << 20)
    soundfile.write("data/u004.wav", np.zeros(700 * 1000), 1000, format="FLAC")
    assert attempt(COMMANDS[name]) == (1, 4)
    with pytest.raises(k2remos.InputError, match="u004: too long for a WAV file"):
        k2remos.export("data", "other")
    assert not Path("other").exists()


def test_a_job_that_ends_first_keeps_its_manifest(monkeypatch):
    perform, command = journal._perform, COMMANDS["simulate"].split()

    def after_the_other_job(*arguments):
        monkeypatch.setattr(journal, "_perform", perform)
        assert run(*command, "--job", "2/2").exit_code == 0
        return perform(*arguments)

    monkeypatch.setattr(journal, "_perform", after_the_other_job)
    assert run(*command, "--job", "1/2").exit_code == 1
    assert list(lhotse.load_manifest("out/cuts.jsonl.gz").ids) == ["u001", "u003"]


def test_audio_that_comes_in_memory_is_not_all_kept():
    alive, most = weakref.WeakValueDictionary(), []

    def corpus():
        for key in range(30):
            alive[key] = samples = np.full((1, 999), 0.1, np.float32)
            most.append(len(alive))
            yield {str(key): (samples, RATE)}

    k2remos.export(corpus(), "out")
    assert max(most) < 6


def test_what_cannot_be_told_again_has_no_lasting_signature():
    os.mkfifo("pipe")
    for value in Path("pipe"), lambda: 0, object():
        assert signature(value) != signature(value)
    assert signature(np.ones(3)) == signature(np.ones(6)[::2]) != signature(np.ones((1, 3)))
