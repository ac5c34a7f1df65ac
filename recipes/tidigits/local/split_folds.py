"""Give each fold its own utterances of sets that were simulated once for all folds."""

import argparse
from pathlib import Path

import lhotse

CUTS = "cuts.jsonl.gz"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pooled", type=Path, help=f"holds <kind>/<room>/{CUTS}")
    parser.add_argument("--fold", type=Path, required=True, help=f"holds {{train,test}}/{CUTS}")
    parser.add_argument("--out", type=Path, required=True, help=f"gets <kind>/<room>/{CUTS}")
    parser.add_argument("--tune", action="store_true", help="take test sets from the train kinds")
    arguments = parser.parse_args()

    for manifest in sorted(arguments.pooled.glob(f"*/*/{CUTS}")):
        kind, room = manifest.parts[-3:-1]
        source = "train" if "train" in kind else "test"
        for part in "train", "test":
            if source != ("train" if arguments.tune else part):
                continue
            ids = set(lhotse.load_manifest(arguments.fold / part / CUTS).ids)
            own = [cut for cut in lhotse.load_manifest(manifest) if cut.id in ids]
            out = arguments.out / kind.replace(source, part) / room
            out.mkdir(parents=True, exist_ok=True)
            lhotse.CutSet.from_cuts(own).to_file(out / CUTS)


if __name__ == "__main__":
    main()
