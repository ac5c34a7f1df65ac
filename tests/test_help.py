"""`help()` on each public name gives its arguments, its result and an example that runs."""

import inspect
import re
import shutil
from contextlib import ExitStack

import pytest
import soundfile

import k2remos
from k2remos.emissions.registry import METHODS
from k2remos.emissions.remos.method import SEGMENTS, SOLVERS
from k2remos.graphs.source import LM_WEIGHT
from tests.helpers import RATE, dask_address, decaying_rir, tone_corpus, tones, write_data_dir
from tests.kaldi_system import write_system
from tests.pages import run_example

NAMES = [
    pytest.param(name, marks=[pytest.mark.k2] * (name == "dense_fsa_vec"))
    for name in k2remos.__all__
]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Small stand-ins for the tutorial's files. test_tutorial.py runs examples on the real ones."""
    folder = tmp_path_factory.mktemp("examples")
    test = tone_corpus(4, seed=50) | {
        "u000": (tones(["mid", "mid", "low", "low"]), RATE, "mid mid low low")
    }
    (folder / "rirs").mkdir()
    soundfile.write(folder / "rirs/room.wav", decaying_rir(0.3, late_gain=0.01), RATE, "FLOAT")
    far = k2remos.simulate(test, rirs=folder / "rirs")
    far = {cut.id: (cut.load_audio()[0], RATE, test[cut.id][2]) for cut in far}
    for part, corpus in ("train", tone_corpus(24)), ("test", test), ("far", far):
        write_data_dir(folder / "data" / part, corpus)
    shutil.copy(folder / "data/far/u000.wav", folder / "talk.wav")
    model = k2remos.train(folder / "data/train")
    room = k2remos.estimate_room(folder / "data/train", model, rirs=folder / "rirs")
    write_system(folder)
    model.save(folder / "model.npz")
    room.save(folder / "room.npz")
    return folder, {"k2remos": k2remos, "model": model, "room": room, "samples": test["u000"][0]}


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, start, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(start[0], tmp_path / "here"))
    with ExitStack() as stack:
        address = stack.enter_context(dask_address()) if name == "dask_executor" else None
        assert run_example(name, start[1] | {"address": address})


@pytest.mark.parametrize(
    "name", sorted({*k2remos.__all__} - {"InputError", "OutputError", "Stream"})
)
def test_each_argument_and_the_result_are_described(name):
    public = getattr(k2remos, name)
    text, signature = inspect.getdoc(public), inspect.signature(public)
    described = {key for keys in re.findall(r"\n {4}([\w, ]+): ", text) for key in keys.split(", ")}
    assert signature.parameters.keys() <= described
    if inspect.isfunction(public) and signature.return_annotation is not None:
        assert re.search("\n(Returns|Yields):", text)


def test_a_misspelt_option_blames_the_function_that_was_called(start):
    with pytest.raises(TypeError, match=r"^decode\(\) .* 'beem'"):
        k2remos.decode(start[0] / "data/test", start[1]["model"], beem=3)


def test_the_recognizers_help_lists_the_choices_and_defaults_that_the_code_has():
    text = inspect.getdoc(k2remos.Recognizer)

    def entry(name):
        return " ".join(re.search(rf"\n {{4}}{name}: (.*(\n {{8}}.*)*)", text)[1].split())

    for name, registry in ("method", METHODS), ("solver", SOLVERS):
        first_sentence = entry(name).partition(". ")[0]
        assert re.findall(r"`(.+?)`", first_sentence) == list(registry)
    assert entry("segments").endswith(f"; {SEGMENTS} by default.")
    assert entry("lm_weight").endswith(f"; {LM_WEIGHT:g} by default.")
