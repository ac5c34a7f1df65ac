"""Kaldi data directories: `wav.scp`, and optionally `segments`, `text` and `utt2spk`."""

import math
from collections.abc import Iterator
from pathlib import Path

from k2remos.errors import InputError, require
from k2remos.io.text import Row, read_table
from k2remos.io.utterance import FileSource, PipeSource, Source, Utterance


def read_kaldi_dir(folder: Path, allow_pipes: bool) -> Iterator[Utterance]:
    """The utterances, sorted by id."""
    recordings = read_table(folder / "wav.scp")
    text, speakers = _optional(folder / "text"), _optional(folder / "utt2spk")
    if (folder / "segments").exists():
        rows = read_table(folder / "segments")
        spans = {key: _span(row, recordings) for key, row in rows.items()}
    else:
        spans = {key: (row, 0.0, None) for key, row in recordings.items()}
    sources = {key: _source(*span, folder, allow_pipes) for key, span in spans.items()}
    for key in sorted(sources):
        yield Utterance(
            key,
            sources[key],
            words=tuple(text[key].value.split()) if key in text else None,
            speaker=speakers[key].value if key in speakers else None,
            place=text[key].place if key in text else str(folder),
        )


def _optional(path: Path) -> dict[str, Row]:
    return read_table(path) if path.exists() else {}


def _span(segment: Row, recordings: dict[str, Row]) -> tuple[Row, float, float | None]:
    try:
        recording, start_text, end_text = segment.value.split()
        start, end = float(start_text), float(end_text)
    except ValueError:
        raise InputError(
            f"{segment.place}: expected `utterance recording start end`, with times such as 1.25"
        ) from None
    require(recording in recordings, f"{segment.place}: {recording!r} is not in wav.scp")
    to_the_end = end == -1
    require(
        0 <= start < math.inf and (to_the_end or start < end < math.inf),
        f"{segment.place}: {start_text} to {end_text} is not a stretch of time",
    )
    return recordings[recording], start, None if to_the_end else end


def _source(row: Row, start: float, end: float | None, folder: Path, allow_pipes: bool) -> Source:
    require(row.value, f"{row.place}: expected `id path`, but found only {row.key!r}")
    if row.value.endswith("|"):
        require(allow_pipes, f"{row.place}: this is a command, and pipes are turned off")
        return PipeSource(row.value[:-1].strip(), start, end)
    quoted = len(row.value) > 1 and row.value[0] == row.value[-1] in "'\""
    path = Path(row.value[1:-1] if quoted else row.value)
    # Kaldi reads a relative path from the working directory; the data dir is the next guess.
    if not path.is_absolute() and not path.exists() and (folder / path).exists():
        path = folder / path
    return FileSource(path.absolute(), start, end)
