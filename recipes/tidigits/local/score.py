"""Score the systems of systems.yaml, pooled over the folds, and write the result files."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

import k2remos

GIVEN = {"clean": "nothing", "matched": "speech in the room"}
OUR_METHODS = "enhance", "REMOS", "conditional"
SNR = 20  # In dB, as stage 1 of run.sh simulates it.
SYNTHETIC = (
    "This speech is synthetic (espeak-ng): the figures show that the recipe works, and no more.\n"
    "For real speech, add --corpus an4 (or tidigits) --corpus-dir DIR. "
    "docs/recipe.md says where to get it."
)


class Experiment:
    """The folder that run.sh has written."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.folds = (folder / "data/speech/folds.txt").read_text("utf-8").splitlines()
        self.rooms = (folder / "data/rooms/rooms.txt").read_text("utf-8").splitlines()

    def score(self, system: str, room: str) -> k2remos.Score:
        """Add up a system's errors in all folds."""
        first, *others = (
            k2remos.score(
                self.folder / "data/speech" / fold / "test/text",
                self.folder / "decode" / fold / system / room / "text",
            )
            for fold in self.folds
        )
        return sum(others, first)

    def results(self, system: dict[str, Any], noise: str | None) -> Iterator[dict[str, Any]]:
        """Yield a system's result in each room, and on clean speech if it has decoded that."""
        folder, name, train = system["folder"], system["system"], system["train"]
        given = system.get("given", GIVEN.get(train, "speech in all rooms"))
        ours = any(method in name for method in OUR_METHODS)
        row = {"system": name, "train": train, "given": given, "ours": ours}
        if (self.folder / "decode" / self.folds[0] / folder / "clean").is_dir():
            yield row | {"score": self.score(folder, "clean")}
        row |= {"noise": noise, "snr": SNR} if noise else {}
        for room in self.rooms:
            yield row | {"room": room, "score": self.score(folder, room)}

    def notes(self, corpus: str) -> list[str]:
        pooled = f", with the errors of {len(self.folds)} folds pooled" * (len(self.folds) > 1)
        notes = [SYNTHETIC if corpus == "demo" else f"Corpus: {corpus}{pooled}."]
        if (self.folder / "data/rooms/simulated").is_dir():
            notes += ["The rooms are simulated. Give --rir-dir for measured ones."]
        return notes

    def example(self) -> dict[str, Any]:
        """The speech and the models for the report's spectrograms and audio."""
        fold, room = self.folds[0], self.rooms[0]
        return {
            "clean": self.folder / "data" / fold / "test/clean",
            "far": self.folder / "data" / fold / "test" / room,
            "model": self.folder / "models" / fold / "mfcc39-3g/model.npz",
            "room": self.folder / "adapted" / fold / room / "room.npz",
            "room_name": room,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path, help="the experiment's folder")
    parser.add_argument("--corpus", required=True)
    parser.add_argument("--noise", required=True, help="the name of the CTC systems' test noise")
    parser.add_argument("--systems", choices=["all", "gmm", "ctc"], default="all")
    parser.add_argument("--report", metavar="COMMAND", help="write report.html, naming COMMAND")
    arguments = parser.parse_args()
    experiment = Experiment(arguments.exp)
    kinds = yaml.safe_load(Path(__file__).with_name("systems.yaml").read_text("utf-8"))

    tables, compare = {}, []
    for kind in kinds if arguments.systems == "all" else [arguments.systems]:
        results = tables[kinds[kind]["title"]] = []
        for system in kinds[kind]["systems"]:
            results += experiment.results(system, arguments.noise if kind == "ctc" else None)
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
        rooms={room: arguments.exp / "data/rooms/rirs" / room for room in experiment.rooms},
        example=None if arguments.systems == "ctc" else experiment.example(),
    )
    if arguments.report:
        print(f"The report is {arguments.exp / 'report.html'}.")
    else:
        print(*sections, "\n".join(notes), sep="\n\n")


if __name__ == "__main__":
    try:
        main()
    except k2remos.InputError as error:
        sys.exit(f"Error: {error}")
