"""Find or simulate an experiment's rooms, each with RIRs at training and test positions."""

import logging
from fnmatch import fnmatchcase
from pathlib import Path

from k2remos.errors import OnError, require
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.data import find_responses
from k2remos.recipe.steps import Given, Stage, Step, Workshop

logger = logging.getLogger(__name__)

Room = dict[str, list[Given]]
"""A room's RIR files, under the keys `train` and `test`."""
_RESERVED = ("clean", "matched", "multi", "left-out")


def prepare_rooms(
    rir_dir: PathLike | None = None, *, out: PathLike, seed: int = 0
) -> dict[str, dict[str, list[Path]]]:
    """Find each room's impulse responses (RIRs) for training and for test, or simulate two rooms.

    Args:
        rir_dir: a folder of RIRs, as `<room>/{train,test}/*.wav`, or one such room. If a room lacks
            those two folders, its files are split alternately into train and test.
        out: the folder for the simulated rooms. It is written only without `rir_dir`.
        seed: fixes the talker's positions in the simulated rooms.

    Returns:
        By room, the files of its RIRs under the keys `train` and `test`.

    Example:
        >>> rooms = k2remos.prepare_rooms(out="data/rooms")
        >>> list(rooms), len(rooms["large"]["train"])
        (['large', 'small'], 3)
    """
    if rir_dir is None:
        from k2remos.simulation import shoebox

        shoebox.write_rooms(Path(out), seed)
    return {
        name: {part: [rir.path for rir in rirs] for part, rirs in room.items()}
        for name, room in find_rooms(Path(rir_dir or out), None).items()
    }


def plan_simulated_rooms(workshop: Workshop, seed: int) -> Step:
    """Plan the simulation of rooms. Their folder is the step's path without its suffix."""
    return workshop.add(Stage.PREPARE, "rooms.txt", _simulate_rooms, seed=seed)


def _simulate_rooms(out: Path, on_error: OnError, seed: int) -> None:
    from k2remos.simulation import shoebox

    shoebox.write_rooms(out.with_suffix(""), seed)
    write_lines(out, shoebox.ROOMS)


def find_rooms(folder: Path, wanted: tuple[str, ...] | None) -> dict[str, Room]:
    """Find the rooms in `folder`, which has a subfolder for each room, or is one room itself.

    Args:
        wanted: the rooms' names, or None for all. A name such as `lab/*-200` makes a room of the
            files of `lab` that match the pattern.
    """
    require(folder.is_dir(), f"{folder}: no such folder")
    folder = folder.resolve()
    children = [path for path in sorted(folder.iterdir()) if path.is_dir() and find_responses(path)]
    several = children and not any(path.name.lower() in ("train", "test") for path in children)
    homes = {path.name: path for path in (children if several else [folder])}
    rooms = {}
    for name in wanted or homes:
        room, _, pattern = name.partition("/")
        require(room in homes, f"{folder} has no room {room!r}; it has {', '.join(homes)}")
        require(name not in _RESERVED and name.isprintable(), f"{homes[room]}: rename this room")
        rooms[name] = _positions(homes[room], pattern or "*")
    return rooms


def _positions(home: Path, pattern: str) -> Room:
    split = {path.name.lower(): path for path in home.iterdir() if path.is_dir()}
    if "train" in split or "test" in split:
        files = {
            part: find_responses(split[part]) if part in split else [] for part in ("train", "test")
        }
    else:
        logger.info(
            "%s has no train and test folders: its files are split alternately into the two.", home
        )
        files = {"train": find_responses(home)[::2], "test": find_responses(home)[1::2]}
    files = {
        part: [p for p in paths if fnmatchcase(p.stem, pattern)] for part, paths in files.items()
    }
    for part, paths in files.items():
        require(paths, f"{home}: no {part} responses; a room is <room>/{{train,test}}/*.wav")
    return {part: [Given(path) for path in paths] for part, paths in files.items()}
