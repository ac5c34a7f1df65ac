"""Build the benchmark's systems with Kaldi's programs.

    .venv/bin/python -m local.kaldi.systems DATA HOME [--only digits|large]

DATA holds an4/ and librispeech/. A system that is already in HOME is left as it is.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import k2remos
from k2remos.corpora.an4 import FOLDS
from k2remos.corpora.common import DIGITS
from local.kaldi.lang import write_lang
from local.kaldi.language_models import english, read_dictionary, word_loop
from local.kaldi.programs import write_lines
from local.kaldi.training import Recipe


def speech(corpus, folder, part, subset=None):
    """The utterances of a corpus's part, with ids that sort by speaker, as Kaldi requires."""
    with tempfile.TemporaryDirectory() as out:
        cuts = k2remos.prepare(corpus, folder, out=out, subset=subset)[part]
        return [replace(u, id=f"{u.speaker}-{u.id}") for u in k2remos.read_data(cuts)]


def digits(data, home, fold):
    """Train on one fold of AN4: monophones in `exp/mono`, and LDA+MLLT triphones in `exp/lda`."""
    recipe = _recipe(home)
    if not (home / "exp/lda/graph/words.txt").exists():
        lexicon = [
            entry for entry in read_dictionary(data / "an4/etc/an4.dic") if entry[0] in DIGITS
        ]
        write_lang(home / "lang", lexicon, word_loop(DIGITS))
        train = recipe.data("train", speech("an4", data / "an4", f"fold{fold}_train"))
        recipe.data("test", speech("an4", data / "an4", f"fold{fold}_test"))
        recipe.monophones("exp/mono", train, gaussians=400, rounds=20)
        recipe.triphones("exp/lda", train, "exp/mono", 150, 600, 16, realign=(5, 10), lda=True)
        for exp in "exp/mono", "exp/lda":
            recipe.graph(exp)
    return recipe


def large(data, home):
    """Train LibriSpeech triphones with deltas in `exp/tri`, with a bigram graph of 10,000 words."""
    recipe = _recipe(home)
    if not (home / "exp/tri/graph/words.txt").exists():
        said = speech("librispeech", data / "librispeech", "train")
        write_lang(home / "lang", *english([each.words for each in said]))
        train = recipe.data("train", said)
        shortest = recipe.data("short", sorted(said, key=lambda each: len(each.words))[:400])
        recipe.monophones("exp/mono", shortest, gaussians=1000, rounds=20)
        recipe.triphones("exp/tri", train, "exp/mono", 1500, 8000, 16, realign=(5, 10))
        recipe.graph("exp/tri")
    recipe.data("test", lambda: speech("librispeech", data / "librispeech", "test"))
    return recipe


def _recipe(home):
    write_lines(home / "conf/mfcc.conf", ["--use-energy=false"])
    return Recipe(home)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("home", type=Path)
    parser.add_argument("--only", choices=["digits", "large"])
    given = parser.parse_args()
    for fold in range(FOLDS if given.only != "large" else 0):
        digits(given.data, given.home / f"an4-{fold}", fold)
    if given.only != "digits":
        large(given.data, given.home / "librispeech")
