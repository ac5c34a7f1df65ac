"""Carry a Kaldi data dir's other tables, such as `spk2gender` and `stm`, over to a new data dir.

In the new data dir, each utterance is a recording of its own. If the old one had `segments`, the
tables that are keyed by recording are rewritten for those new recordings.
"""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.text import Row, read_lines, read_rows
from k2remos.io.utterance import Utterance
from k2remos.io.words import as_field

logger = logging.getLogger(__name__)

_CARRIED = re.compile(r"(utt|spk|reco)2\w+|text[._][\w.]+|stm|glm")
# These tables are written anew, or describe the old audio or its features.
_REPLACED = re.compile(r"utt2spk|spk2utt|\w+2(dur|num_frames|num_samples)")
_FILES = "reco2file_and_channel"
_SLACK_SECONDS = 0.1  # How far a line of `stm` may reach beyond its segment.
_NOT_SCORED = "ignore_time_segment_in_scoring"


class _Segment(NamedTuple):
    id: str
    speaker: str | None
    start: float
    end: float


def other_tables(utterances: Iterable[Utterance]) -> dict[str, list[str]]:
    """The lines of each table that concern these utterances, by the table's name.

    A table that can't be carried over is left out, with a warning.
    """
    by_dir = defaultdict(list)
    tables: dict[str, list[str]] = defaultdict(list)
    for utterance in utterances:
        by_dir[utterance.data_dir].append(utterance)
    for folder, own in by_dir.items():
        for path in sorted(folder.iterdir()) if folder else ():
            if _CARRIED.fullmatch(path.name) and not _REPLACED.fullmatch(path.name):
                try:
                    tables[path.name] += _lines(path, own)
                except InputError as error:
                    logger.warning("%s is not carried over: %s", path.name, error)
    return {
        name: lines if name == "glm" else sorted(dict.fromkeys(lines), key=_key)
        for name, lines in tables.items()
        if lines
    }


def scoring_tables(
    carried: dict[str, list[str]], seconds: dict[str, float]
) -> dict[str, list[str]]:
    """The tables that Kaldi's scoring scripts need beside a carried `stm`. Without one, none.

    Those scripts use `segments` and `reco2file_and_channel` to give a CTM the files and channels
    of `stm`. sclite refuses a CTM with a file that `stm` lacks, so such a file gets an empty line.

    Args:
        carried: the result of `other_tables`.
        seconds: the length of each utterance, by id, in sorted order.
    """
    said = [line.split()[:2] for line in carried.get("stm", ()) if not line.startswith(";;")]
    if not said:
        return {}
    channels, known = {row[0]: row[-1] for row in said}, {tuple(row) for row in said}
    given = {key: rest for key, *rest in map(str.split, carried.get(_FILES, ())) if len(rest) == 2}
    files = {key: tuple(given.get(key) or (key, channels.get(key, "A"))) for key in seconds}
    empty = [
        f"{' '.join(files[key])} {key} 0 {length}"
        for key, length in seconds.items()
        if files[key] not in known
    ]
    return {
        "segments": [f"{key} {key} 0 {length}" for key, length in seconds.items()],
        _FILES: [" ".join([key, *own]) for key, own in files.items()],
        "stm": sorted(carried["stm"] + empty, key=_key),
    }


def _key(line: str) -> str:
    return line.partition(" ")[0]


def _lines(path: Path, utterances: list[Utterance]) -> list[str]:
    """The lines of one table for the new data dir."""
    if path.name == "glm":
        return list(read_lines(path))
    ids, segments = {as_field(each.id) for each in utterances}, _segments(path.parent)
    if path.name == "stm":
        lines = _stm(path, segments)
    elif path.name.startswith("reco2") and segments:
        lines = (
            f"{each.id} {each.id} {row.fields[-1]}"
            if path.name == _FILES
            else f"{each.id} {row.value}"
            for row in read_rows(path)
            for each in segments.get(row.key, ())
            if row.value
        )
    else:
        lines = (f"{row.key} {row.value}".rstrip() for row in read_rows(path))
    if path.name.startswith("spk2"):
        ids = {as_field(each.speaker or each.id) for each in utterances}
    elif path.name == "stm" and not segments:
        ids = {file for (file, _), own in _recordings(path.parent).items() if own in ids} or ids
    return [line for line in lines if _key(line) in ids or line.startswith(";;")]


def _segments(folder: Path) -> dict[str, list[_Segment]]:
    """The segments of each recording, by its id. It is empty without a `segments` file."""
    found, speakers = defaultdict(list), {row.key: row.value for row in _rows(folder / "utt2spk")}
    for row in _rows(folder / "segments"):
        start, end = map(float, row.fields[1:3])
        segment = _Segment(row.key, speakers.get(row.key), start, math.inf if end == -1 else end)
        found[row.fields[0]].append(segment)
    return found


def _rows(path: Path) -> Iterable[Row]:
    return read_rows(path) if path.exists() else ()


def _recordings(folder: Path) -> dict[tuple[str, ...], str]:
    """Each recording's id, by the file and the channel that `stm` uses for it."""
    return {row.fields: row.key for row in _rows(folder / _FILES) if len(row.fields) == 2}


def _stm(path: Path, segments: dict[str, list[_Segment]]) -> Iterator[str]:
    recordings = _recordings(path.parent)
    for row in read_rows(path):
        if not segments or row.key.startswith(";;"):
            yield f"{row.key} {row.value}".rstrip()
        else:
            recording = recordings.get((row.key, *row.fields[:1]), row.key)
            yield from _in_its_segment(row, segments.get(recording, []))


def _in_its_segment(row: Row, segments: list[_Segment]) -> Iterator[str]:
    """Rewrite a line of `stm` with the id of the segment that holds it, and times within that."""
    try:
        channel, speaker, *times = row.fields[:4]
        start, end = map(float, times)
    except ValueError:
        raise InputError(f"{row.place}: expected `file channel speaker start end words`") from None
    rest = row.fields[4:]
    words = [word.lower() for word in rest if not re.fullmatch(r"<.*,.*>", word)]
    if not segments or words in ([], [_NOT_SCORED]):  # Such a line can be divided.
        chosen = [s for s in segments if min(end, s.end) - max(start, s.start) > _SLACK_SECONDS]
    else:
        whole = [
            s
            for s in segments
            if s.start - _SLACK_SECONDS <= start <= end <= s.end + _SLACK_SECONDS
        ]
        require(
            whole, f"{row.place}: no one segment holds this line, and its words can't be divided"
        )
        chosen = [min(whole, key=lambda s: (s.speaker != speaker, s.end - s.start))]
    for own in chosen:
        span = (f"{min(max(time, own.start), own.end) - own.start:.3f}" for time in (start, end))
        yield " ".join([own.id, channel, speaker, *span, *rest])
