"""Write the first half of each noise recording into train/, and the second half into test/."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import lhotse
import numpy as np
import soundfile

import k2remos


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("noise_dir", help="noise recordings, in any format")
    parser.add_argument("--tune", action="store_true", help="test with the first halves too")
    parser.add_argument("--out", type=Path, required=True, help="the folder to replace")
    arguments = parser.parse_args()
    shutil.rmtree(arguments.out, ignore_errors=True)

    with tempfile.TemporaryDirectory() as scratch:
        k2remos.export(arguments.noise_dir, out=scratch)
        for number, cut in enumerate(lhotse.load_manifest(f"{scratch}/cuts.jsonl.gz")):
            first, second = np.array_split(cut.load_audio()[0], 2)
            for part, half in ("train", first), ("test", first if arguments.tune else second):
                (arguments.out / part).mkdir(parents=True, exist_ok=True)
                soundfile.write(arguments.out / part / f"{number:06d}.wav", half, cut.sampling_rate)


if __name__ == "__main__":
    try:
        main()
    except k2remos.InputError as error:
        sys.exit(f"Error: {error}")
