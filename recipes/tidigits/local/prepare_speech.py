"""Prepare a corpus, with the settings in its conf/<corpus>.yaml.

The output folder gets:
  manifests/                      the corpus's lhotse manifests, from `k2remos.prepare`
  {train,test}/cuts.jsonl.gz      the speech of all folds, each utterance once
  <fold>/{train,test}/            each fold's `text` and `utt2spk`
  folds.txt, words.txt            the names of the folds, and the words' symbol table
  states.txt, mel.yaml            the settings of the GMM-HMMs
"""

import argparse
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import yaml
from lhotse import CutSet
from lhotse.cut import Cut

import k2remos

PARTS = "train", "test"
CORPUS_KEYS = {"subset", "train_utterances", "test_utterances"}
Fold = dict[str, list[Cut]]  # The cuts of each part.
failures: list[object] = []


def fail(error: object) -> None:
    """Name a bad utterance and go on, as the k2remos commands do."""
    print(f"Error: {error}", file=sys.stderr)
    failures.append(error)


def as_folds(parts: dict[str, CutSet]) -> list[Fold]:
    prefixes = [name.removesuffix("test") for name in parts if name.endswith("test")]
    return [
        {part: sorted(parts[prefix + part], key=lambda cut: cut.id) for part in PARTS}
        for prefix in prefixes
    ]


def hold_out(cuts: list[Cut]) -> Fold:
    """Split training speech for tuning: every third speaker becomes a test speaker."""
    held_out = set(sorted(CutSet.from_cuts(cuts).speakers)[::3])
    return {
        "train": [cut for cut in cuts if cut.supervisions[0].speaker not in held_out],
        "test": [cut for cut in cuts if cut.supervisions[0].speaker in held_out],
    }


def is_readable(cut: Cut) -> bool:
    """Load the audio now, so that a damaged file can't stop a training loop later."""
    try:
        np.asarray_chkfinite(cut.load_audio())
    except Exception as error:  # lhotse's audio back ends raise many types.
        reason = str(error).strip().partition("\n")[0]
        fail(f"{cut.recording.sources[0].source}: can't be read: {reason}")
        return False
    return True


def write_lines(path: Path, lines: Iterable[object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def write_folds(folds: list[Fold], out: Path) -> None:
    """Write the speech. An unreadable test utterance keeps its text, and so counts as deleted."""
    distinct = {cut.id: cut for fold in folds for part in PARTS for cut in fold[part]}
    readable = {key for key, cut in distinct.items() if is_readable(cut)}
    for part in PARTS:
        pooled = {cut.id: cut for fold in folds for cut in fold[part] if cut.id in readable}
        (out / part).mkdir()
        CutSet.from_cuts(pooled.values()).to_file(out / part / "cuts.jsonl.gz")
        for number, fold in enumerate(folds):
            folder, said = out / f"fold{number}" / part, [cut.supervisions[0] for cut in fold[part]]
            write_lines(folder / "text", (f"{each.id} {each.text}" for each in said))
            write_lines(folder / "utt2spk", (f"{each.id} {each.speaker}" for each in said))
    write_lines(out / "folds.txt", (f"fold{number}" for number in range(len(folds))))
    texts = (cut.supervisions[0].text for fold in folds for cut in fold["train"])
    words = ["<eps>", *sorted({word for text in texts for word in text.split()})]
    write_lines(out / "words.txt", (f"{word} {label}" for label, word in enumerate(words)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("corpus")
    parser.add_argument("corpus_dir", nargs="?")
    parser.add_argument("--conf", type=Path, required=True, help="conf/<corpus>.yaml")
    parser.add_argument("--tune", action="store_true", help="use only the first fold's train part")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, required=True, help="the folder to replace")
    arguments = parser.parse_args()
    out, settings = arguments.out, yaml.safe_load(arguments.conf.read_text())
    if others := sorted(settings.keys() - CORPUS_KEYS - {"states", "mel"}):
        sys.exit(f"Error: {arguments.conf}: {', '.join(others)} can be used only with --config")
    shutil.rmtree(out, ignore_errors=True)

    parts = k2remos.prepare(
        arguments.corpus,
        arguments.corpus_dir,
        out=out / "manifests",
        seed=arguments.seed,
        on_error=fail,
        **{key: settings[key] for key in settings.keys() & CORPUS_KEYS},
    )
    folds = as_folds(parts)
    write_folds([hold_out(folds[0]["train"])] if arguments.tune else folds, out)
    write_lines(out / "states.txt", [settings["states"]])
    if "mel" in settings:
        (out / "mel.yaml").write_text(yaml.safe_dump(settings["mel"]))
    if failures:
        sys.exit(f"Error: {len(failures)} failed, as named above; the rest is done")


if __name__ == "__main__":
    try:
        main()
    except k2remos.InputError as error:
        sys.exit(f"Error: {error}")
