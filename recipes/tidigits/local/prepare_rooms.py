"""Find or simulate the rooms, and link to their room impulse responses (RIRs).

The output folder gets:
  rooms.txt                     the names of the rooms
  rirs/<room>/{train,test}/     the RIRs at a room's training positions and test positions
  all-train/                    the training RIRs of all rooms, with as many links for each room
"""

import argparse
import shutil
import sys
from pathlib import Path

import k2remos


def link(files: list[Path], folder: Path) -> None:
    folder.mkdir(parents=True)
    for number, file in enumerate(files):
        (folder / f"{number:06d}-{file.name}").symlink_to(file.absolute())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rir_dir", nargs="?", help="measured rooms; without it, two are simulated")
    parser.add_argument("--tune", action="store_true", help="test at the training positions")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, required=True, help="the folder to replace")
    arguments = parser.parse_args()
    out = arguments.out
    shutil.rmtree(out, ignore_errors=True)

    rooms = k2remos.prepare_rooms(arguments.rir_dir, out=out / "simulated", seed=arguments.seed)
    for room, rirs in rooms.items():
        link(rirs["train"], out / "rirs" / room / "train")
        link(rirs["train" if arguments.tune else "test"], out / "rirs" / room / "test")
    training = [rirs["train"] for rirs in rooms.values()]
    most = max(map(len, training))
    link([files[n % len(files)] for files in training for n in range(most)], out / "all-train")
    (out / "rooms.txt").write_text("".join(f"{room}\n" for room in rooms), encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except k2remos.InputError as error:
        sys.exit(f"Error: {error}")
