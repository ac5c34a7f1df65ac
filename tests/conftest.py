"""Real data, and the models trained on it that many tests share."""

import os
from pathlib import Path

import filelock
import hypothesis
import numpy as np
import pytest

import k2remos
from local.kaldi import programs, systems

for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")


def _skip(reason):
    (pytest.fail if os.getenv("K2REMOS_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture
def skip():
    """Skips a test that lacks something, except in CI, where it fails."""
    return _skip


def pytest_runtest_setup(item):
    from k2remos.graphs.k2_fsa import why_no_k2

    if item.get_closest_marker("k2") and why_no_k2():
        _skip(why_no_k2())
    if item.get_closest_marker("cuda"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("needs an NVIDIA GPU")  # CI has none, so this skips there too.


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def device(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    folder = Path(os.getenv("K2REMOS_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
    if not folder.is_dir():
        _skip(f"no real data in {folder}; set K2REMOS_DATA (docs/recipe.md)")
    return folder


@pytest.fixture(scope="session")
def whisper_tiny():
    """The folder of Whisper's smallest model, from OpenAI's own weights."""
    from k2remos.evaluation.whisper import DEFAULT_MODEL, whisper_folder

    try:
        return whisper_folder(DEFAULT_MODEL)
    except k2remos.InputError as error:
        _skip(str(error).partition("\n")[0])


@pytest.fixture(scope="session")
def kaldi():
    """Runs a line of bash with Kaldi's programs, and returns what it printed."""
    if programs.search_path() is None:
        _skip(programs.MISSING)
    return programs.run


@pytest.fixture(scope="session")
def kaldi_digits(kaldi, data, tmp_path_factory):
    """A `Recipe` in whose home Kaldi has trained `exp/mono` and `exp/lda` on the first fold.

    The workers of one run share it, so a test writes only under names of its own.
    """
    base = tmp_path_factory.getbasetemp()
    home = (base.parent if os.getenv("PYTEST_XDIST_WORKER") else base) / "kaldi-digits"
    with filelock.FileLock(f"{home}.lock"):
        return systems.digits(data, home, fold=0)


@pytest.fixture(scope="session")
def read_speech(data):
    """Four utterances of about five seconds, by different speakers."""
    found = []
    for speaker in sorted((data / "librispeech/tune").iterdir())[:4]:
        joined = np.concatenate([u.read()[0][0] for u in k2remos.read_data(speaker)])
        found.append(joined[8000:88000])
    return found


@pytest.fixture(scope="session")
def in_room(data):
    """Gives (microphones, samples) of speech at a position, named by its file."""

    def render(speech, position="rooms/lecture/train", index=0, **options):
        rir = sorted((data / position).iterdir())[index]
        return k2remos.simulate({"u": (speech, 16000)}, rirs=rir, **options)[0].load_audio()

    return render


@pytest.fixture(scope="session")
def an4(data, tmp_path_factory):
    """The cuts of the benchmark's first fold, under `train` and `test`."""
    parts = k2remos.prepare("an4", data / "an4", out=tmp_path_factory.mktemp("an4"))
    return {"train": parts["fold0_train"], "test": parts["fold0_test"]}


@pytest.fixture(scope="session")
def lecture(data, an4):
    """The same cuts in the lecture room, with two microphones."""
    return {part: k2remos.simulate(an4[part], rirs=data / "rooms/lecture" / part) for part in an4}


@pytest.fixture(scope="session")
def mfcc39(an4):
    return k2remos.train(an4["train"], features="mfcc39", mixtures=3)


@pytest.fixture(scope="session")
def log24(an4, mfcc39):
    return k2remos.train(an4["train"], features="log24", aligner=mfcc39)


@pytest.fixture(scope="session")
def conditional(an4, lecture, mfcc39):
    options = {"features": "log24", "mixtures": 3, "condition": "past", "aligner": mfcc39}
    return k2remos.train(lecture["train"], clean=an4["train"], **options)


@pytest.fixture(scope="session")
def room(data, an4, log24):
    return k2remos.estimate_room(an4["train"], log24, rirs=data / "rooms/lecture/train")
