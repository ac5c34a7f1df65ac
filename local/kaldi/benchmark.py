"""Print the word error rates of systems that Kaldi trained, on dry speech and in rooms.

    .venv/bin/python -m local.kaldi.benchmark DATA HOME [--only digits|fsdd|large|noise]

DATA holds an4/, fsdd/, kaldi/, librispeech/, noise/ and rooms/. HOME keeps the systems and, in each
`results/`, the hypotheses of each decode. A second run does only what is missing there.
"""

import argparse
import json
import operator
import time
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from pathlib import Path

import k2remos
from k2remos.corpora.an4 import FOLDS
from k2remos.recipe.recorded import Recorded
from k2remos.recipe.steps import Given
from local.kaldi import systems
from local.kaldi.training import Recipe

ROOMS = "lab", "lecture"
NOISY = {"lecture-20dB": ("lecture", 20), "lecture-5dB": ("lecture", 5)}
_ITERATIONS = 16
# On the large system, Kaldi decodes only every 16th utterance. conda-forge's build is slow on that
# graph, and serves only to check our decoder.
_KALDI_EVERY = 16


def in_room(speech, data, room, positions, snr=None):
    """Reverberate speech with a room's "train" or "test" positions. Ids and speakers are kept."""
    rirs, noise = data / "rooms" / room / positions, None if snr is None else data / "noise"
    far = k2remos.simulate(speech, rirs=rirs, noise=noise, snr=snr, microphones=1)
    return k2remos.read_data(far)


@dataclass(frozen=True)
class KaldiSystem:
    """One Kaldi system, with the models and results that the benchmark derives from it.

    Attributes:
        name: the system's folder under `exp/`.
        large: whether it is the LibriSpeech system. Then each training utterance is reverberated in
            only one of the rooms, and otherwise in all of them.
    """

    data: Path
    recipe: Recipe
    name: str
    large: bool = False

    @property
    def exp(self):
        return f"exp/{self.name}"

    def test_dir(self, name):
        """The data dir of the test speech: "dry", in one of `ROOMS`, or in one of `NOISY`."""
        if name == "dry":
            return "data/test"
        room, snr = NOISY.get(name, (name, None))
        far = partial(in_room, self.recipe.home / "data/test", self.data, room, "test", snr)
        return self.recipe.data(name, far)

    def decoder(self, column):
        """The function from a data dir to its hypotheses, for one column of the table."""
        if column == KALDI:
            return partial(self.recipe.decode, self.exp, every=_KALDI_EVERY if self.large else 1)
        model, options = (COLUMNS | _COLUMNS_IN_NOISE)[column]
        return partial(self._decode, model(self), options)

    def imported(self):
        home = self.recipe.home
        if not (path := home / f"{self.exp}.npz").exists():
            clean = list(k2remos.read_data(home / "data/train"))
            some = clean[:: 1 + len(clean) // 400]
            k2remos.import_kaldi(home / self.exp, home / "conf/mfcc.conf", data=some).save(path)
        return path

    def conditional(self):
        if not (path := self.recipe.home / f"{self.exp}-conditional.npz").exists():
            far, clean = self.recipe.home / self._far_training(), self._twins()
            model = k2remos.train(far, clean=clean, aligner=self.imported(), condition="past")
            model.save(path)
        return path

    def trained_again(self):
        """The baseline that Kaldi retrains on the conditional model's reverberant speech.

        It keeps the tree and the alignments of the clean speech.
        """
        exp, home = f"{self.exp}-again", self.recipe.home
        if not (home / exp / "graph").exists():
            self.recipe.again(exp, self._far_training(), self.exp, _ITERATIONS, _without_room)
        return k2remos.import_kaldi(home / exp, home / "conf/mfcc.conf")

    def _twins(self, rooms=ROOMS):
        """The clean training speech, with the ids and speakers that its reverberant copies have."""
        clean = list(k2remos.read_data(self.recipe.home / "data/train"))
        return [
            replace(each, id=f"{room}-{each.id}", speaker=f"{room}-{each.speaker}")
            for room in rooms
            for each in (clean[ROOMS.index(room) :: len(ROOMS)] if self.large else clean)
        ]

    def _far_training(self):
        def far():
            for room in ROOMS:
                yield from in_room(self._twins([room]), self.data, room, "train")

        return self.recipe.data("train-far", far)

    def _decode(self, model, options, folder):
        found = k2remos.decode(self.recipe.home / folder, model, **options)
        return {key: each.words for key, each in found.items()}

    def result(self, column, room):
        """The score, the CPU time in seconds, and the hypotheses of one cell. They are cached."""
        name = "".join(letter for letter in column if letter.isalpha())
        path = self.recipe.home / f"results/{self.name}-{room}-{name}.json"
        if not path.exists():
            decode, folder, start = self.decoder(column), self.test_dir(room), time.process_time()
            found = {"words": decode(folder), "seconds": time.process_time() - start}
            path.parent.mkdir(exist_ok=True)
            path.write_text(json.dumps(found))
        found = json.loads(path.read_text())
        said = {key: " ".join(words) for key, words in found["words"].items()}
        tested = [u for u in k2remos.read_data(self.recipe.home / "data/test") if u.id in said]
        return k2remos.score(tested, said), found["seconds"], said


COLUMNS = {
    "as it is": (KaldiSystem.imported, {}),
    "`--enhance`": (KaldiSystem.imported, {"enhance": True}),
    "`--room auto`": (KaldiSystem.imported, {"room": "auto"}),
    "trained again": (KaldiSystem.trained_again, {}),
    "conditional": (KaldiSystem.conditional, {}),
}
PLAIN, ENHANCED, REMOS, AGAIN, CONDITIONAL = COLUMNS
KALDI, LARGE_PRIOR = "Kaldi", "`--enhance --prior large`"
_COLUMNS_IN_NOISE = {
    PLAIN: COLUMNS[PLAIN],
    ENHANCED: COLUMNS[ENHANCED],
    LARGE_PRIOR: (KaldiSystem.imported, {"enhance": True, "prior": "large"}),
}
_PAIRS = (REMOS, PLAIN), (REMOS, ENHANCED), (CONDITIONAL, PLAIN), (CONDITIONAL, AGAIN)


def _without_room(key):
    return key.split("-", 1)[1]


def report(title, folds):
    """Print one system's table, pooled over the folds, and its paired comparisons."""

    @cache
    def pooled(column, room):
        parts = zip(*(fold.result(column, room) for fold in folds), strict=True)
        return [reduce(join, own) for join, own in zip(_JOINS, parts, strict=True)]

    print(f"\n| {title} | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    for room in "dry", *ROOMS:
        print(f"| {room} |", *(f"{pooled(c, room)[0].wer:.1f} |" for c in COLUMNS), flush=True)
    for room in "dry", *ROOMS:
        ours, (score, _, theirs) = pooled(PLAIN, room)[2], pooled(KALDI, room)
        same = sum(ours[key] == said for key, said in theirs.items())
        print(f"{room}: Kaldi's decoder: {score.wer:.1f}, and our words in {same} of {len(theirs)}")
        print("  CPU seconds:", ", ".join(f"{c} {pooled(c, room)[1]:.0f}" for c in COLUMNS))
    for pair in _PAIRS:
        own, other = (reduce(operator.add, (pooled(c, r)[0] for r in ROOMS)) for c in pair)
        print(
            f"{pair[0]} in the rooms: {own.wer:.1f}",
            "[{:.1f}, {:.1f}];".format(*own.interval()),
            f"{own.errors / other.errors:.2f} of {pair[1]},",
            "paired [{:.1f}, {:.1f}]".format(*own.difference(other)),
        )


_JOINS = operator.add, operator.add, operator.or_


def report_noise(title, folds):
    """Print one system's rows in noise, with the paired change that the large prior makes."""
    for name in NOISY:
        scores = [
            reduce(operator.add, (fold.result(column, name)[0] for fold in folds))
            for column in _COLUMNS_IN_NOISE
        ]
        change = "[{:+.1f}, {:+.1f}] |".format(*scores[-1].difference(scores[-2]))
        print(f"| {title}, {name} |", *(f"{own.wer:.1f} |" for own in scores), change, flush=True)


def digits(data, home, report=report):
    recipes = [systems.digits(data, home / f"an4-{fold}", fold) for fold in range(FOLDS)]
    for name in "mono", "lda":
        report(f"AN4 {name}", [KaldiSystem(data, recipe, name) for recipe in recipes])


def large(data, home, report=report):
    recipe = systems.large(data, home / "librispeech")
    report("LibriSpeech", [KaldiSystem(data, recipe, "tri", large=True)])


def noise(data, home):
    """Compare the front end's two priors, with babble or a kitchen in the lecture room."""
    print(f"\n| in noise | {' | '.join(_COLUMNS_IN_NOISE)} | change |\n{'|---' * 5}|")
    digits(data, home, report_noise)
    large(data, home, report_noise)


def fsdd(data, home):
    """Test the two pretrained systems in DATA/kaldi.

    The clean speech for their import is every third file of their two training speakers.
    """
    kaldi, files = data / "kaldi", sorted((data / "fsdd").rglob("*.wav"))
    said = list(Recorded(Given(kaldi / "test")))
    trained = [path for path in files if path.stem.split("_")[1] in ("nicolas", "theo")][::3]
    clean = [replace(u, speaker=u.id.split("_")[1]) for u in k2remos.read_data(trained)]
    sets = {"dry": said, **{room: list(in_room(said, data, room, "test")) for room in ROOMS}}
    print("\n| FSDD | imported | `--room auto` |\n|---|---|---|")
    for name in "mono", "tri1":
        model = k2remos.import_kaldi(kaldi / name, kaldi / "conf/mfcc.conf", data=clean)
        for room, speech in sets.items():
            found = (k2remos.decode(speech, model, room=room) for room in (None, "auto"))
            wers = (f"{k2remos.score(said, each).wer:.1f} |" for each in found)
            print(f"| {name}, {room} |", *wers, flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (digits, fsdd, large, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("home", type=Path)
    parser.add_argument("--only", choices=list(parts))
    given = parser.parse_args()
    for name in [given.only] if given.only else parts:
        parts[name](given.data.absolute(), given.home.absolute())
