"""Print the word error rates on speech with digital silence, from Kaldi's programs and from ours.

    .venv/bin/python -m local.kaldi.silence DATA HOME

DATA holds an4/ and kaldi/. HOME keeps the systems and the data dirs.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import k2remos
from k2remos.io.utterance import ArraySource
from k2remos.recipe.recorded import Recorded
from k2remos.recipe.steps import Given
from local.kaldi import systems
from local.kaldi.training import Recipe


def with_zeros(speech, at_ends=0.0, in_middle=0.0):
    """Insert so many seconds of zeros into each utterance."""
    for each in speech:
        (samples, *_), rate = each.read()
        end, gap = (np.zeros(round(seconds * rate), np.float32) for seconds in (at_ends, in_middle))
        first, second = np.array_split(samples, 2)
        yield each.with_audio(ArraySource(np.hstack([end, first, gap, second, end])[None], rate))


def with_silent_file(speech):
    """Give the first speaker a further file, which holds a minute of zeros."""
    first, rate = speech[0], speech[0].read()[1]
    silent = first.with_audio(ArraySource(np.zeros((1, 60 * rate), np.float32), rate))
    return [*speech, replace(silent, id=f"{first.id}-zeros")]


TESTS = {
    "as it is": list,
    "0.5 s of zeros on each side": partial(with_zeros, at_ends=0.5),
    "1.004 s of zeros on each side": partial(with_zeros, at_ends=1.004),
    "40 ms of zeros in the middle": partial(with_zeros, in_middle=0.04),
    "a minute of zeros as another file of one speaker": with_silent_file,
}


def fsdd(data, home):
    """Lay out the pretrained `tri1` as a recipe, and return that with its test speech."""
    for source, target in ("tri1", "exp/tri1"), ("conf", "conf"), ("tri1/graph", "lang"):
        (home / target).mkdir(parents=True, exist_ok=True)
        for path in (data / "kaldi" / source).iterdir():
            if not (link := home / target / path.name).exists():
                link.symlink_to(path)
    return Recipe(home), "exp/tri1", list(Recorded(Given(data / "kaldi/test")))


def an4(data, home):
    recipe = systems.digits(data, home, fold=0)
    return recipe, "exp/lda", list(k2remos.read_data(home / "data/test"))


def error_rates(recipe, exp, speech, name):
    """The word error rates of Kaldi's programs and of ours. Only `speech` is scored."""
    folder = recipe.data("zeros-" + "".join(filter(str.isalnum, name)), list(TESTS[name](speech)))
    model = k2remos.import_kaldi(recipe.home / exp, recipe.home / "conf/mfcc.conf")
    ours = {key: each.words for key, each in k2remos.decode(recipe.home / folder, model).items()}
    return [
        k2remos.score(speech, {each.id: " ".join(found.get(each.id, ())) for each in speech}).wer
        for found in (recipe.decode(exp, folder), ours)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("home", type=Path)
    given = parser.parse_args()
    data, home = given.data.absolute(), given.home.absolute()
    tested = fsdd(data, home / "fsdd"), an4(data, home / "an4-0")
    print(
        "| test speech | FSDD, Kaldi | FSDD, ours | AN4, Kaldi | AN4, ours |\n" + "|---" * 5 + "|"
    )
    for name in TESTS:
        rates = (rate for system in tested for rate in error_rates(*system, name))
        print(f"| {name} |", *(f"{rate:.1f} |" for rate in rates), flush=True)
