"""Lay out what the later stages read: each fold's speech, the rooms and the noise.

folds.txt, rooms.txt      the names of the folds and of the rooms
states.txt, mel.yaml      the settings of the GMM-HMMs, from conf/<corpus>.yaml
<fold>/{train,test}       a fold's clean speech
tune/{train,test}         the first fold's training speech, split again by speaker
pooled/{train,test}       the speech of all folds, each utterance once
rooms/<room>/{train,test} links to the room impulse responses (RIRs)
all-rooms                 the training RIRs of all rooms, with as many links for each room
noise/{train,test}        the first and the second half of each noise recording
"""

import argparse
import itertools
import random
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import lhotse
import numpy as np
import soundfile
import yaml
from lhotse import CutSet
from lhotse.cut import Cut

import k2remos

PARTS = "train", "test"


def in_order(cuts: Iterable[Cut]) -> CutSet:
    """Keep each speaker's utterances together, since `enhance` learns from nearby ones."""
    return CutSet.from_cuts(sorted(cuts, key=lambda cut: (cut.supervisions[0].speaker, cut.id)))


def read_folds(manifests: Path, corpus: str, settings: dict) -> dict[str, dict[str, CutSet]]:
    """Read each fold's cuts, and draw as many of them as the corpus's settings allow."""
    folds = {}
    for number, test in enumerate(sorted(manifests.glob(f"{corpus}_cuts_*test.jsonl.gz"))):
        parts = {}
        for part in PARTS:
            cuts = list(lhotse.load_manifest(test.with_name(test.name.replace("test", part))))
            count = min(settings.get(f"{part}_utterances", len(cuts)), len(cuts))
            parts[part] = in_order(random.Random(0).sample(cuts, count))
        folds[f"fold{number}"] = parts
    return folds


def hold_out(cuts: CutSet) -> dict[str, CutSet]:
    """Split training speech for tuning: every third speaker becomes a test speaker."""
    held_out = set(sorted(cuts.speakers)[::3])
    return {
        "train": in_order(cut for cut in cuts if cut.supervisions[0].speaker not in held_out),
        "test": in_order(cut for cut in cuts if cut.supervisions[0].speaker in held_out),
    }


def pool(sets: list[CutSet]) -> CutSet:
    distinct = {cut.id: cut for cuts in sets for cut in cuts}
    return in_order(distinct.values())


def link(files: list[Path], folder: Path) -> None:
    folder.mkdir(parents=True)
    for number, file in enumerate(files):
        (folder / f"{number:03d}-{file.name}").symlink_to(file.absolute())


def split_noise(noise_dir: str, out: Path) -> None:
    """Give training and test different halves of each recording."""
    with tempfile.TemporaryDirectory() as scratch:
        k2remos.export(noise_dir, out=scratch)
        for number, cut in enumerate(lhotse.load_manifest(f"{scratch}/cuts.jsonl.gz")):
            samples = cut.resample(16_000).load_audio()[0]
            for part, piece in zip(PARTS, np.array_split(samples, 2), strict=True):
                (out / part).mkdir(parents=True, exist_ok=True)
                soundfile.write(out / part / f"{number:03d}.wav", piece, 16_000, "FLOAT")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("manifests", type=Path, help="the output of `k2remos prepare`")
    parser.add_argument("--conf", type=Path, required=True, help="conf/<corpus>.yaml")
    parser.add_argument("--rir-dir", help="measured rooms; without it, two are simulated")
    parser.add_argument("--noise-dir", help="noise recordings")
    parser.add_argument("--out", type=Path, required=True, help="the folder to replace")
    arguments = parser.parse_args()
    out, settings = arguments.out, yaml.safe_load(arguments.conf.read_text())
    shutil.rmtree(out, ignore_errors=True)

    folds = read_folds(arguments.manifests, arguments.conf.stem, settings)
    pooled = {part: pool([parts[part] for parts in folds.values()]) for part in PARTS}
    others = {"pooled": pooled, "tune": hold_out(folds["fold0"]["train"])}
    for (fold, parts), part in itertools.product((folds | others).items(), PARTS):
        folder = out / fold / part
        folder.mkdir(parents=True)
        parts[part].to_file(folder / "cuts.jsonl.gz")
    for fold in *folds, "tune":  # Results are named after the folder of their test set.
        (out / fold / "clean").symlink_to("test")

    rooms = k2remos.prepare_rooms(arguments.rir_dir, out=out / "simulated-rooms")
    for (room, rirs), part in itertools.product(rooms.items(), PARTS):
        link(rirs[part], out / "rooms" / room / part)
    training = [rirs["train"] for rirs in rooms.values()]
    most = max(map(len, training))
    link([files[n % len(files)] for files in training for n in range(most)], out / "all-rooms")

    if arguments.noise_dir:
        split_noise(arguments.noise_dir, out / "noise")
    (out / "folds.txt").write_text("".join(f"{fold}\n" for fold in folds))
    (out / "rooms.txt").write_text("".join(f"{room}\n" for room in rooms))
    (out / "states.txt").write_text(f"{settings['states']}\n")
    if "mel" in settings:
        (out / "mel.yaml").write_text(yaml.safe_dump(settings["mel"]))


if __name__ == "__main__":
    try:
        main()
    except k2remos.InputError as error:
        sys.exit(f"Error: {error}")
