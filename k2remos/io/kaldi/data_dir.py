"""Read Kaldi data dirs: `wav.scp` or `feats.scp`, and any `segments`, `text` and `utt2spk`."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.audio.pipes import PipeSource, Shell
from k2remos.io.kaldi.fbank_settings import FbankSettings
from k2remos.io.kaldi.tables import StoredMatrix
from k2remos.io.text import Row, as_written, listed_path, read_table
from k2remos.io.utterance import ArkSource, FileSource, NoSource, Source, StoredFbank, Utterance
from k2remos.io.words import from_field

logger = logging.getLogger(__name__)


class _Span(NamedTuple):
    recording: str
    start: float = 0.0
    end: float | None = None
    channels: tuple[int, ...] | None = None


def is_kaldi_dir(folder: Path) -> bool:
    return (folder / "wav.scp").exists() or (folder / "feats.scp").exists()


def read_kaldi_dir(
    folder: Path, allow_pipes: bool, fbank: FbankSettings | None = None
) -> Iterator[Utterance]:
    """Yield a data dir's utterances, sorted by id, after checking the syntax of all its tables."""
    require(
        fbank or (folder / "wav.scp").exists(),
        f"{folder}: has no wav.scp; to use its feats.scp, give the settings with --fbank",
    )
    recordings, text = _optional(folder / "wav.scp"), _optional(folder / "text")
    speakers = _optional(folder / "utt2spk")
    for row in recordings.values():
        require(row.value, f"{row.place}: expected `id path`, but found only {row.key!r}")
        require(
            allow_pipes or not row.value.endswith("|"),
            f"{row.place}: this is a command, and pipes are turned off",
        )
    for row in speakers.values():
        require(row.value, f"{row.place}: expected `id speaker`, but found only {row.key!r}")
    if (folder / "segments").exists():
        spans = {key: _span(row) for key, row in read_table(folder / "segments").items()}
    else:
        spans = {key: _Span(key) for key in recordings}
    rows = read_table(folder / "feats.scp") if fbank else {}
    matrices = {key: StoredMatrix.listed(row, folder) for key, row in rows.items()}
    keys, shell, home = sorted(spans.keys() | matrices.keys()), Shell(), folder.absolute()
    for table in text, speakers:
        if table and keys and table.keys().isdisjoint(keys):
            row = next(iter(table.values()))
            logger.warning(
                "%s: the ids here, such as %r, match no utterance's, such as %r",
                *(row.place, row.key, keys[0]),
            )
    for key in keys:
        span = spans.get(key) or _Span(key)
        source: Source = NoSource(f"{span.recording!r} is not in {folder / 'wav.scp'}")
        if entry := span.recording in recordings and recordings[span.recording].value:
            source = _source(entry, span, folder, shell)
        yield Utterance(
            key,
            source,
            words=text[key].fields if key in text else None,
            speaker=from_field(speakers[key].value) if key in speakers else None,
            place=text[key].place if key in text else str(folder),
            channels=span.channels,
            fbank=StoredFbank(matrices.get(key), fbank) if fbank else None,
            data_dir=home,
            recording=entry or None,
        )


def _optional(path: Path) -> dict[str, Row]:
    return read_table(path) if path.exists() else {}


def _span(segment: Row) -> _Span:
    try:
        recording, start_text, end_text, *rest = segment.fields
        start, end = float(start_text), float(end_text)
        channels = (int(" ".join(rest)),) if rest else None
    except ValueError:
        raise InputError(
            f"{segment.place}: expected `utterance recording start end`, with times such as 1.25"
        ) from None
    to_the_end = end == -1
    require(
        0 <= start < math.inf and (to_the_end or start < end < math.inf),
        f"{segment.place}: {start_text} to {end_text} is not a stretch of time",
    )
    require(not channels or channels[0] >= 0, f"{segment.place}: channels are counted from 0")
    return _Span(from_field(recording), start, None if to_the_end else end, channels)


def _source(entry: str, span: _Span, folder: Path, shell: Shell) -> Source:
    if entry.endswith("|"):
        return PipeSource(as_written(entry[:-1].strip()), span.start, span.end, shell)
    if in_ark := re.fullmatch(r"(.+):(\d{1,18})", entry):
        return ArkSource(listed_path(in_ark[1], folder), int(in_ark[2]), span.start, span.end)
    return FileSource(listed_path(entry, folder), span.start, span.end)
