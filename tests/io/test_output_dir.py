import os
import shutil
from pathlib import Path

import pytest

import k2remos
from k2remos.io.kaldi.table_writers import Destination
from k2remos.io.output_dir import LISTING, Kind, output_dir
from tests.helpers import run, tone_corpus, write_data_dir

CORPUS = tone_corpus(12)
COMMANDS = ["decode", "align", "export", "dereverberate", "enhance"]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    k2remos.train(CORPUS).save(folder / "model.npz")
    for count in 1, 2:
        write_data_dir(folder / str(count), dict(list(CORPUS.items())[:count]))

    def command(name, out, count=2, *more):
        model = ["--model", folder / "model.npz"] * (name in ("decode", "align"))
        return run(name, folder / str(count), *model, "--out", out, *more)

    return command


def content(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize(
    "files",
    [["text", "feats.scp"], ["wav.scp", "cuts.jsonl.gz"], ["text", "ctm"], ["audio/u000.wav"]],
)
def test_a_users_folder_stays_as_it_is(start, tmp_path, name, files):
    for file in files:
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_text("u000 precious\n")
    before, done = content(tmp_path), start(name, tmp_path)
    assert done.exit_code == 1 and "choose a new folder" in done.stderr
    assert content(tmp_path) == before


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("listed", [True, False], ids=["listed", "from a release without lists"])
def test_a_rerun_leaves_only_its_own_results_and_the_users_notes(start, tmp_path, name, listed):
    assert start(name, tmp_path, 1).exit_code == 0
    fresh = content(tmp_path)
    assert start(name, tmp_path, 2, *["--nbest", 2] * (name == "decode")).exit_code == 0
    if not listed:
        (tmp_path / LISTING).unlink()
        if name == "export":  # Such a release exported no cuts.
            (tmp_path / "cuts.jsonl.gz").unlink()
    (tmp_path / ".partial-killed").mkdir()
    for leftover in ".partial-1.txt", ".partial-killed/text", "notes":
        (tmp_path / leftover).touch()
    assert start(name, tmp_path, 1).exit_code == 0
    assert content(tmp_path) == fresh | {Path("notes"): b""}


@pytest.mark.parametrize("file", ["text", "feats.scp"])
def test_what_a_user_corrected_or_derived_is_kept(start, tmp_path, file):
    start("export", tmp_path)
    (tmp_path / file).write_text("u000 precious\n")
    assert f"its {file} is not as this command left it" in start("export", tmp_path).stderr


def test_one_commands_folder_is_not_anothers_nor_its_own_input(start, tmp_path):
    start("export", tmp_path)
    before = content(tmp_path)
    assert start("decode", tmp_path).exit_code == 1
    assert "audio that is to be read" in run("export", tmp_path, "--out", tmp_path).stderr
    assert content(tmp_path) == before


def test_wherever_a_rerun_is_killed_no_mix_looks_complete(start, tmp_path, monkeypatch):
    out, moments, move = tmp_path / "out", [], Path.replace
    start("export", out, 2)
    old = content(out)

    def replace(path, target):
        moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        start("export", out, 1)
    assert len(moments) > 10
    for moment in moments:
        shown, *whole = (
            {k: v for k, v in files.items() if not k.parts[0].startswith(".")}
            for files in (content(moment), old, content(out))
        )
        assert shown in whole or Path("wav.scp") not in shown
        assert start("export", moment, 1).exit_code == 0


def test_a_folder_in_use_is_refused(start, tmp_path):
    with output_dir(tmp_path, Kind("front end", (), lambda _: set())):
        assert "another run is writing it" in start("dereverberate", tmp_path).stderr


def test_a_log_that_tee_has_begun_does_not_make_the_folder_a_users(start, tmp_path):
    (tmp_path / "export.log").touch()
    assert start("export", tmp_path).exit_code == 0


@pytest.mark.parametrize("name", COMMANDS)
def test_a_path_that_is_not_utf8_is_refused_at_once_if_it_would_be_stored(start, tmp_path, name):
    done = start(name, out := tmp_path / os.fsdecode(b"caf\xe9") / "out")
    if name == "decode":
        assert done.exit_code == 0 and (out / "text").exists()
    else:
        assert "caf\\xe9/out: this path isn't UTF-8" in done.stderr and not out.parent.exists()


def test_a_path_that_is_not_utf8_never_reaches_a_manifest(tmp_path):
    odd, options = tmp_path / os.fsdecode(b"caf\xe9"), {"noise": "white", "snr": 9}
    for write in (
        lambda: k2remos.simulate(CORPUS, out=odd / "cuts.jsonl", **options),
        lambda: Destination.of(f"ark:{odd}/ali.ark"),
        lambda: k2remos.prepare("demo", out=odd),
        lambda: k2remos.run_recipe("demo", exp_dir=odd),
    ):
        with pytest.raises(k2remos.InputError, match="isn't UTF-8"):
            write()
    write_data_dir(tmp_path / "data", dict(list(CORPUS.items())[:1]))
    (tmp_path / "data").rename(odd)
    assert len(k2remos.simulate(odd / "u000.wav", noise=odd / "u000.wav", snr=9)) == 1
    assert "has 0 of the" in run("lay-out", odd, "--out", odd / "new").stdout
    with pytest.raises(k2remos.OutputError, match="a name that isn't UTF-8"):
        k2remos.simulate(odd / "u000.wav", lazy=True, out=tmp_path / "cuts.jsonl", **options)


def test_ids_that_differ_in_case_get_names_that_differ_in_more(tmp_path):
    k2remos.export(dict(zip(["Aux", "aux", "AUX"], CORPUS.values(), strict=False)), tmp_path)
    names = {path.name.lower() for path in (tmp_path / "exported-audio").iterdir()}
    assert len(names) == 3 and "aux.wav" not in names


def test_a_graph_does_not_replace_another_graphs_words(tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\nprecious 1\n")
    with pytest.raises(k2remos.InputError, match="has other words"):
        k2remos.graph(k2remos.train(CORPUS)).save(tmp_path / "HLG.fst")


def test_simulate_does_not_replace_its_input(tmp_path):
    k2remos.simulate(CORPUS, noise="white", snr=9, out=(path := tmp_path / "cuts.jsonl"))
    with pytest.raises(k2remos.InputError, match="manifest that is to be read"):
        k2remos.simulate(path, noise="white", snr=9, out=path)
