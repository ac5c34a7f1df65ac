"""Print each CTC system's best word penalty and rescoring weight, after `run.sh --tune`.

Nothing is decoded again: ctc/decode.py has written its words at several penalties, and
`k2remos rescore` has kept both scores of each hypothesis.
"""

import argparse
import itertools
from collections import defaultdict
from pathlib import Path

import k2remos

WEIGHTS = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5)
PENALTIES = range(-12, 13)  # The cost of a word in the weighted sum of both scores, in nats.
Texts = dict[str, dict[str, str] | Path]  # One room's best words, by the name of the setting.


def first_pass(folder: Path) -> Texts:
    files = {float(file.stem): file for file in (folder / "penalties").iterdir()}
    return {f"word penalty {penalty:g}": files[penalty] for penalty in sorted(files, key=abs)}


def rescored(folder: Path) -> Texts:
    entries = defaultdict(list)
    for line in (folder / "nbest_scores").read_text("utf-8").splitlines():
        key, first, model, *words = line.split()
        entries[key].append((float(first), float(model), words))

    def best(key: str, weight: float, penalty: float) -> str:
        totals = [
            ((1 - weight) * first + weight * model - penalty * len(words), words)
            for first, model, words in entries[key]
        ]
        return " ".join(max(totals)[1])

    # `k2remos rescore` counts its penalty into the model's score, which it then weights.
    return {
        f"weight {weight}, word penalty {penalty / weight:.3g}": {
            key: best(key, weight, penalty) for key in entries
        }
        for penalty, weight in itertools.product(sorted(PENALTIES, key=abs), WEIGHTS)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("exp", type=Path, help="the folder that `run.sh --tune` has written")
    exp = parser.parse_args().exp
    rooms = (exp / "data/rooms/rooms.txt").read_text("utf-8").splitlines()
    said = exp / "data/speech/fold0/test/text"

    for system in sorted((exp / "decode/fold0").iterdir()):
        read = rescored if (system / rooms[0] / "nbest_scores").exists() else first_pass
        scores = defaultdict(list)
        for room in rooms:
            for setting, texts in read(system / room).items():
                scores[setting].append(k2remos.score(said, texts))
        pooled = {setting: sum(others, first) for setting, (first, *others) in scores.items()}
        best = min(pooled, key=lambda setting: pooled[setting].errors)  # Ties go to the smallest.
        print(f"{system.name}: {best}: {pooled[best]}")


if __name__ == "__main__":
    main()
