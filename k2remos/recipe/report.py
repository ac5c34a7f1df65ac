"""`report`: the recipe's result files, for scores that the caller has made."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from k2remos.errors import InputError, require, stop
from k2remos.evaluation.report import write_report
from k2remos.evaluation.results import Result, Section
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data
from k2remos.recipe.config import Pair
from k2remos.recipe.scoring import compare_pair, write_scores
from k2remos.recipe.work import play_example, show_example

_REQUIRED = {"system", "train", "score"}
_DEFAULTS = {"room": None, "noise": None, "snr": None, "given": "", "ours": False}


def report(
    tables: Mapping[str, Iterable[Mapping[str, Any]]],
    *,
    out: PathLike,
    compare: Iterable[tuple[str, str]] = (),
    html: bool = True,
    title: str = "Results",
    notes: Sequence[str] = (),
    command: str = "",
    rooms: Mapping[str, Data] | None = None,
    example: Mapping[str, Any] | None = None,
) -> list[Section]:
    """Write an experiment's `results.tsv`, icefall's result files in `scores/`, and `report.html`.

    Args:
        tables: by a table's title, its results. A result is a dict with the `system`'s name, the
            name of its `train` speech, and its `score` on one test set. It may name that set's
            `room`, and its `noise` with the `snr`. It may also say what the system was `given`, and
            with `ours` that it is no baseline. Add up the `Score`s of folds with `+`.
        out: the folder to write into.
        compare: pairs of a system and its baseline in the same table, for a paired bootstrap over
            their rooms. If two systems share a name, write `name / train`.
        html: whether to write `report.html`. The remaining arguments are for that page.
        title, notes, command: the page's heading, sentences on the data, and the command line.
        rooms: by room, its impulse responses. The page shows their decay.
        example: what to make spectrograms and an audio example from. It has the keys `clean` and
            `far` for the same speech without and with reverberation, `model` and `room` for the
            files of an acoustic model and a room model, and `room_name`.

    Returns:
        A printable section for each table.

    Example:
        >>> score = k2remos.score({"a": "one two"}, {"a": "one"})
        >>> rows = [{"system": "mine", "train": "clean", "room": "hall", "score": score}]
        >>> len(k2remos.report({"Digits": rows}, out="exp/mine", html=False))
        1
    """
    sections = [Section(name, list(map(_result, rows)), []) for name, rows in tables.items()]
    require(sections and all(each.results for each in sections), "a report needs results")
    for pair in (Pair(*names) for names in compare):
        found = [(each, list(compare_pair(pair, each.results, set()))) for each in sections]
        if not any(comparisons for _, comparisons in found):
            raise InputError(f"compare: {pair.system!r} and {pair.baseline!r} share no test")
        for section, comparisons in found:
            section.comparisons.extend(comparisons)
    write_scores(sections, Path(out))
    if html:
        with tempfile.TemporaryDirectory() as scratch:
            files = _examples(Path(scratch), **example) if example else (None, None)
            page = Path(out, "report.html")
            write_report(page, title, command, notes, sections, rooms or {}, *files)
    return sections


def _result(row: Mapping[str, Any]) -> Result:
    require(
        _REQUIRED <= row.keys() <= _REQUIRED | _DEFAULTS.keys(),
        f"a result needs the keys {sorted(_REQUIRED)} and may have {list(_DEFAULTS)}, "
        f"but one has {list(row)}",
    )
    require(not row.get("noise") or row.get("snr") is not None, "a result's noise needs its snr")
    return Result(**{**_DEFAULTS, **row})


def _examples(
    folder: Path, clean: Data, far: Data, model: PathLike, room: PathLike, room_name: str
) -> tuple[Path, Path]:
    spectrograms, audio = folder / "example.npz", folder / "recording.npz"
    show_example(spectrograms, stop, clean, far, model, room, room_name)
    play_example(audio, stop, far, room_name, model)
    return spectrograms, audio
