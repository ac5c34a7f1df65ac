"""Writing Kaldi data dirs."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from k2remos.arrays import Samples
from k2remos.errors import OnError, require, stop
from k2remos.io import wav
from k2remos.io.atomic import PathLike, file_name, replacing, write_lines
from k2remos.io.data import Data, read_data, unique
from k2remos.io.utterance import Utterance
from k2remos.parallel import Workers

logger = logging.getLogger(__name__)

AUDIO_FOLDER = "exported-audio"


class Entry(NamedTuple):
    """An utterance that is a whole file."""

    id: str
    path: Path
    seconds: float
    words: tuple[str, ...] | None = None
    speaker: str | None = None


def export(
    data: Data,
    out: PathLike,
    *,
    speaker_prefix: bool = False,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> None:
    """Write DATA as a Kaldi data dir, with a 16-bit WAV file per utterance, as Kaldi needs.

    Args:
        out: a folder that is not a data dir yet.
        speaker_prefix: put `<speaker>-` before each id, so that ids sort by speaker.
    """
    folder = Path(out)
    for name in "wav.scp", "segments", "feats.scp":
        require(
            not (folder / name).exists(), f"{folder}: already has a {name}; choose a new folder"
        )
    copy = partial(_copy, folder.absolute() / AUDIO_FOLDER, speaker_prefix)
    workers = Workers(nj, executor, on_error)
    write_kaldi_dir(folder, workers.map(copy, unique(read_data(data)), "Exporting"))


def _copy(folder: Path, speaker_prefix: bool, utterance: Utterance) -> Entry:
    speaker = "_".join((utterance.speaker or "").split())
    key = f"{speaker}-{utterance.id}" if speaker_prefix and speaker else utterance.id
    require(key.split() == [key], f"{key!r}: Kaldi's ids can't be empty or hold spaces")
    path, peak = folder / f"{file_name(key)}.wav", 1.0

    def scaled(chunks: Iterable[Samples], gain: float) -> Iterator[Samples]:
        nonlocal peak
        for chunk in chunks:
            peak = max(peak, float(np.abs(chunk).max(initial=0)))
            yield chunk * gain

    def write(gain: float) -> float:
        with utterance.open() as stream, temporary.open("wb") as file:
            length = wav.write(file, scaled(stream.chunks, gain), stream.rate, np.int16)[1]
        return length / stream.rate

    with replacing(path) as temporary:
        seconds = write(1.0)
        if peak > 1:  # Simulated audio can exceed full scale, and must not be clipped.
            write(1 / peak)
    return Entry(key, path, seconds, utterance.words, speaker or None)


def write_kaldi_dir(folder: Path, entries: Iterable[Entry]) -> None:
    """Write the sorted tables. `wav.scp` comes last, so a folder that has one is complete."""
    rows = sorted(entries, key=lambda entry: entry.id)
    require(rows, f"{folder}: not written, since no utterance could be used")
    pairs = [(row.speaker or row.id, row.id) for row in rows]
    if pairs != sorted(pairs):
        logger.warning(
            "%s: Kaldi's scripts need ids that sort by speaker; export them with --speaker-prefix",
            folder,
        )
    write_lines(folder / "utt2spk", (f"{key} {speaker}" for speaker, key in pairs))
    speakers = groupby(sorted(pairs), key=lambda pair: pair[0])
    write_lines(
        folder / "spk2utt", (" ".join([name, *(key for _, key in own)]) for name, own in speakers)
    )
    for name in "utt2dur", "reco2dur":
        write_lines(folder / name, (f"{row.id} {round(row.seconds, 7)}" for row in rows))
    if said := [" ".join([row.id, *row.words]) for row in rows if row.words is not None]:
        write_lines(folder / "text", said)
    write_lines(folder / "wav.scp", (f"{row.id} {row.path.absolute()}" for row in rows))
