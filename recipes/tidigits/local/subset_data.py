"""Give a fold its own utterances of a set that was made once for all folds.

The output is a Kaldi data dir, which also holds the same utterances as cuts.jsonl.gz. The k2remos
commands start faster on a data dir, since they need no lhotse for it.
"""

import argparse
import gzip
import json
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cuts", type=Path, help="a manifest whose cuts are whole audio files")
    parser.add_argument("text", type=Path, help="a Kaldi table with the ids to keep")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write")
    arguments = parser.parse_args()

    ids = {line.split()[0] for line in arguments.text.read_text(encoding="utf-8").splitlines()}
    with gzip.open(arguments.cuts, "rt", encoding="utf-8") as file:
        cuts = {cut["id"]: cut for cut in map(json.loads, file) if cut["id"] in ids}
    arguments.out.mkdir(parents=True, exist_ok=True)
    with gzip.open(arguments.out / "cuts.jsonl.gz", "wt", encoding="utf-8") as file:
        file.writelines(f"{json.dumps(cut)}\n" for cut in cuts.values())
    tables = {
        "wav.scp": {key: cut["recording"]["sources"][0]["source"] for key, cut in cuts.items()},
        "text": {key: cut["supervisions"][0]["text"] for key, cut in cuts.items()},
        "utt2spk": {key: cut["supervisions"][0]["speaker"] for key, cut in cuts.items()},
    }
    for name, table in tables.items():
        lines = [f"{key} {table[key]}\n" for key in sorted(table)]
        (arguments.out / name).write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
