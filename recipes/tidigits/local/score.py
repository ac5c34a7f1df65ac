"""Score the systems of systems.yaml, pooled over the folds, and write the result files."""

import argparse
import functools
import operator
import sys
from collections.abc import Iterator
from pathlib import Path

import yaml

import k2remos

CUTS = "cuts.jsonl.gz"
GIVEN = {"clean": "nothing", "matched": "speech in the room"}
OUR_METHODS = "enhance", "REMOS", "conditional"


class Experiment:
    """The folder that run.sh has written."""

    def __init__(self, folder: Path, tune: bool) -> None:
        self.folder, self.sets = folder, folder / "data/sets"
        self.folds = ["tune"] if tune else (self.sets / "folds.txt").read_text().splitlines()
        self.rooms = (self.sets / "rooms.txt").read_text().splitlines()
        self.noise = "noise" if (self.sets / "noise").is_dir() else "white"
        self.said = {f: list(k2remos.read_data(self.sets / f / "test" / CUTS)) for f in self.folds}

    def decoded(self, fold: str, system: dict, test: str) -> Path:
        return self.folder / "decode" / fold / system["folder"] / test

    def score(self, system: dict, tests: list[str]) -> k2remos.Score:
        """Add up a system's errors in all folds of these test sets."""
        name = f"{system['setting']}.txt" if "setting" in system else "text"
        scores = (
            k2remos.score(self.said[fold], self.decoded(fold, system, test) / name)
            for fold in self.folds
            for test in tests
        )
        return functools.reduce(operator.add, scores)

    def best_setting(self, system: dict) -> str:
        """The setting with the fewest errors in the rooms. In a tie, the smallest numbers win."""

        def rank(setting: str) -> tuple[int, float, float]:
            weight, penalty = map(float, setting.removeprefix("w").split("_p"))
            errors = self.score(system | {"setting": setting}, self.rooms).errors
            return errors, abs(penalty), weight

        files = self.decoded(self.folds[0], system, self.rooms[0]).glob("w*_p*.txt")
        return min(sorted(file.stem for file in files), key=rank)

    def results(self, system: dict, noisy: bool) -> Iterator[dict]:
        """Yield a system's result in each room, and on clean speech if it has decoded that."""
        name, train = system["system"], system["train"]
        given = system.get("given", GIVEN.get(train, "speech in all rooms"))
        ours = any(method in name for method in OUR_METHODS)
        row = {"system": name, "train": train, "given": given, "ours": ours}
        if self.decoded(self.folds[0], system, "clean").is_dir():
            yield row | {"score": self.score(system, ["clean"])}
        noise = {"noise": self.noise, "snr": 20} if noisy else {}
        for room in self.rooms:
            yield row | noise | {"room": room, "score": self.score(system, [room])}

    def notes(self, corpus: str) -> list[str]:
        notes = [f"Corpus: {corpus}."]
        if len(self.folds) > 1:
            notes += [f"The errors of {len(self.folds)} folds are pooled."]
        if corpus == "demo":
            notes += [
                "This speech is synthetic: the figures show that the recipe works, and no more."
            ]
        if (self.sets / "simulated-rooms").is_dir():
            notes += ["The rooms are simulated."]
        return notes

    def example(self) -> dict:
        """The speech and the models for the report's spectrograms and audio."""
        fold, room = self.folds[0], self.rooms[0]
        return {
            "clean": self.sets / fold / "test" / CUTS,
            "far": self.folder / "data" / fold / "test" / room / CUTS,
            "model": self.folder / "models" / fold / "mfcc39-3g/model.npz",
            "room": self.folder / "adapted" / fold / room / "room.npz",
            "room_name": room,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path, help="the experiment's folder")
    parser.add_argument("--corpus", required=True)
    parser.add_argument("--systems", choices=["all", "gmm", "ctc"], default="all")
    parser.add_argument("--tune", action="store_true", help="only print the best settings")
    parser.add_argument(
        "--report", metavar="COMMAND", help="write report.html, naming this command"
    )
    arguments = parser.parse_args()
    experiment = Experiment(arguments.exp, arguments.tune)
    kinds = yaml.safe_load(Path(__file__).with_name("systems.yaml").read_text())

    if arguments.tune:
        for system in kinds["ctc"]["systems"]:
            if experiment.decoded("tune", system, experiment.rooms[0]).is_dir():
                system["setting"] = experiment.best_setting(system)
                print(
                    system["folder"], system["setting"], experiment.score(system, experiment.rooms)
                )
        return

    tables, compare = {}, []
    for kind in kinds if arguments.systems == "all" else [arguments.systems]:
        results = tables[kinds[kind]["title"]] = []
        for system in kinds[kind]["systems"]:
            results += experiment.results(system, noisy=kind == "ctc")
        compare += kinds[kind]["compare"]

    notes = experiment.notes(arguments.corpus)
    sections = k2remos.report(
        tables,
        out=arguments.exp,
        compare=compare,
        html=bool(arguments.report),
        title=f"{arguments.corpus}: digits in reverberant rooms",
        notes=notes,
        command=arguments.report,
        rooms={room: experiment.sets / "rooms" / room for room in experiment.rooms},
        example=None if arguments.systems == "ctc" else experiment.example(),
    )
    print(*sections, " ".join(notes), sep="\n\n")


if __name__ == "__main__":
    try:
        main()
    except k2remos.InputError as error:
        sys.exit(f"Error: {error}")
