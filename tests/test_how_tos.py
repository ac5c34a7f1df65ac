"""The `sh` and `python` examples of the how-to pages, run in order as they are printed."""

import re
import shutil
from pathlib import Path

import kaldifst
import pytest
import soundfile

import k2remos
from k2remos.cli.help_pages import EXAMPLES
from k2remos.cli.main import main
from tests import melodies
from tests.features.test_precomputed import kaldi_features
from tests.helpers import RATE, dask_address, decaying_rir, run, tone_corpus, write_data_dir
from tests.kaldi_system import write_system
from tests.pages import DOCS, follow, run_here

KALDI_CONF = re.search(r"```text\n(.*?)```", (DOCS / "kaldi.md").read_text(), re.DOTALL)[1]


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """Small stand-ins for the tutorial's files, and what Kaldi would have computed."""
    monkeypatch.chdir(tmp_path)
    for part, corpus in ("train", tone_corpus(12)), ("test", tone_corpus(4, seed=50)):
        folder = write_data_dir(tmp_path / "data" / part, corpus)
        kaldi_features(folder, corpus, "", num_bins=24, low_freq=64, window_type="hamming")
        k2remos.simulate(corpus, noise="white", snr=60, out=f"data/demo/demo_cuts_{part}.jsonl.gz")
    for name in "conf", "rirs":
        Path(name).mkdir()
    Path("conf/fbank.conf").write_text(KALDI_CONF)
    soundfile.write("rirs/room.wav", decaying_rir(0.05, late_gain=0.01), RATE)


def _make_words_cheap(path):
    """The stand-in's word costs are made for an acoustic scale of 1, and Kaldi's is 1/12."""
    arcs = kaldifst.StdVectorFst(kaldifst.StdConstFst.read(path)).to_str().splitlines()
    rows = [line.split() for line in arcs]
    costs = [[*row[:-1], str(float(row[-1]) / 12)] if len(row) in (2, 5) else row for row in rows]
    kaldifst.compile("\n".join(map(" ".join, costs))).write(path)


def test_a_kaldi_system():
    write_system(Path())
    _make_words_cheap("exp/mono/graph/HCLG.fst")
    shutil.rmtree("data")
    write_data_dir(Path("data/train"), melodies.TRAIN)
    write_data_dir(Path("data/test"), melodies.TEST)
    follow("kaldi.md", "Your own system")
    assert Path("exp/decode/text").read_text().lower() == Path("data/test/text").read_text()
    follow("kaldi.md", "Conditional densities on your tree")
    assert Path("exp/past.txt").read_text().lower() == Path("data/test/text").read_text()


def test_kaldi_data(capfd):
    follow("kaldi.md", "Data dirs")
    follow("kaldi.md", "Precomputed features")
    said = Path("data/test/text").read_text()
    assert capfd.readouterr().out.count(said) == 2
    assert Path("exp/hyp.txt").read_text() == Path("data/test_reverberant/text").read_text() == said
    assert k2remos.AcousticModel.load("exp/fbank.npz").features.mel == k2remos.MelConfig()


def test_lhotse(capfd):
    names = follow("lhotse.md")
    assert [batch["inputs"].shape[::2] for batch in names["batches"]] == [(4, 39), (4, 24)]
    assert capfd.readouterr().out.endswith(Path("data/test/text").read_text())


def test_corpus():
    names = follow("corpus.md")
    assert len(names["lazy"].to_eager()) == 36 and names["batch"]["inputs"].shape[2] == 80
    assert len(Path("data/train_multi/text").read_text().splitlines()) == 36


def test_gpu():
    shutil.copy("data/test/u000.wav", "talk.wav")
    assert follow("gpu.md")["dry"].shape == (2, soundfile.info("drier.wav").frames)


def test_clusters(monkeypatch):
    k2remos.train("data/train").save("exp/model.npz")
    with dask_address() as address:
        monkeypatch.setenv("SCHEDULER", address)
        found = follow("clusters.md")["found"]
    said = Path("data/test/text").read_text()
    assert Path("exp/hyp.txt").read_text() == "".join(f"{one}\n" for one in found.values()) == said


def test_the_examples_of_the_commands(tmp_path):
    """Those that need a download or an hour are only parsed."""
    write_system(Path())
    shutil.copy("data/test/u000.wav", "talk.wav")
    for name, arguments in EXAMPLES.items():
        assert f"k2remos {name} {arguments}\n" in run(name, "--help").stdout
        main.commands[name].make_context(name, arguments.split())
        if name not in ("recipe", "prepare", "lay-out", "train-prior"):
            run_here(f"k2remos {name} {arguments}")
    assert "..." not in run("--help").stdout.partition("Commands:")[2]
