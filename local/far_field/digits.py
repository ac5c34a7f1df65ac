"""Prints the word errors of our own clean model on AN4's digits in four rooms, by front end.

    python -m local.far_field.digits DATA HOME --release DIR

The arguments are those of `benchmark.py`.
"""

import argparse
import operator
from collections import defaultdict
from functools import reduce
from pathlib import Path

import k2remos
from local.far_field.benchmark import processed, show

_FOLDS, _ROOMS = range(4), ("meeting", "office", "lab", "lecture")


def main(data: Path, home: Path, release: Path) -> None:
    parts, scores = k2remos.prepare("an4", data / "an4", out=home / "an4"), defaultdict(list)
    models = [k2remos.train(parts[f"fold{fold}_train"]) for fold in _FOLDS]
    tests = [list(parts[f"fold{fold}_test"]) for fold in _FOLDS]
    for room in _ROOMS:
        given, said = home / "data" / f"digits-{room}", [cut for test in tests for cut in test]
        k2remos.export(
            k2remos.simulate(said, rirs=data / "rooms" / room / "test", microphones=1), given
        )
        for front_end in "unprocessed", "release", "enhance":
            heard = {
                each.id: each for each in k2remos.read_data(processed(given, front_end, release))
            }
            for model, test in zip(models, tests, strict=True):
                own = [heard[cut.id] for cut in test]
                scores[front_end].append(k2remos.score(own, k2remos.decode(own, model)))
    show("digits", {name: reduce(operator.add, each) for name, each in scores.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("home", type=Path)
    parser.add_argument("--release", type=Path, required=True)
    given = parser.parse_args()
    main(given.data.absolute(), given.home.absolute() / "test", given.release)
