"""Measure the word errors of `--room auto` on speech from several rooms.

    .venv/bin/python local/benchmark_mixed_rooms.py DATA

DATA holds an4/ and rooms/.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import k2remos

ROOMS = "meeting", "office", "lab", "lecture"


def mixed(data, folder):
    """Decode each fold's test speech, dry and in four rooms, as one data set and as five."""
    parts, errors = k2remos.prepare("an4", data / "an4", out=folder), [0, 0, 0]
    for fold in range(4):
        model, said = (
            k2remos.train(parts[f"fold{fold}_train"], mixtures=3),
            parts[f"fold{fold}_test"],
        )
        far = (
            k2remos.simulate(said, rirs=data / "rooms" / r / "test", microphones=1) for r in ROOMS
        )
        sets = [
            [replace(u, id=f"{number}-{u.id}") for u in k2remos.read_data(cuts)]
            for number, cuts in enumerate([said, *far])
        ]
        for way, groups in enumerate([[sets], sets]):
            scores = [k2remos.score(g, k2remos.decode(g, model, room="auto")) for g in groups]
            errors[way] += sum(score.errors for score in scores)
        errors[2] += sum(score.words for score in scores)
        print(
            "after fold {}: {} errors together, {} apart, of {} words".format(fold, *errors),
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    with tempfile.TemporaryDirectory() as temporary:
        mixed(parser.parse_args().data, Path(temporary))
