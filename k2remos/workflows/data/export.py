"""`export`: write speech in any form as a Kaldi data dir."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from k2remos.data import read_data
from k2remos.errors import OnError, some_of, stop
from k2remos.io.atomic import PathLike, replacing
from k2remos.io.audio import wav
from k2remos.io.data import Data
from k2remos.io.early_checks import fitting_wav
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import (
    Entry,
    Named,
    data_dir_kind,
    each_written,
    sorts_by_speaker,
    write_kaldi_dir,
)
from k2remos.io.kaldi.fields import with_data_dir_fields
from k2remos.io.kaldi.table_writers import table_key
from k2remos.io.output_dir import OutputDir, output_dir
from k2remos.io.shard import job_of, on_own, unique
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Samples
from k2remos.runtime.workers import Workers

AUDIO_FOLDER = "exported-audio"
logger = logging.getLogger(__name__)

_KIND = data_dir_kind("export", AUDIO_FOLDER)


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

    The folder also gets `cuts.jsonl.gz`, which keeps the fields that Kaldi has no table for.

    Args:
        data: the speech, in any form that `read_data` takes.
        out: a new or empty folder, or one that an earlier export wrote.
        speaker_prefix: put `<speaker>-` before each id, so that ids sort by speaker.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Example:
        >>> k2remos.export(k2remos.simulate("data/test", rirs="rirs"), "data/reverberant")
    """
    utterances = with_data_dir_fields(unique(read_data(data)))
    if speaker_prefix:
        utterances = unique(on_own(partial(map, _with_speaker_prefix), utterances))
    with output_dir(out, _KIND, job_of(utterances)) as folder:
        work, workers = partial(_copy, folder), Workers(nj, executor, on_error)
        utterances = fitting_wav(
            utterances, lambda channels: 2 * channels, folder.journal.noting(on_error)
        )
        finished = each_written(work, utterances, None, workers, folder, "Exporting")
        entries = [Entry.of(folder, *each) for each in finished]
        write_kaldi_dir(folder, entries)
    lacking = [entry.utterance.id for entry in entries if entry.utterance.words is None]
    if 0 < len(lacking) < len(entries):
        logger.warning(
            "%s: Kaldi's scripts need transcripts for all utterances or none; these lack one: %s",
            *(out, some_of(lacking)),
        )
    if not sorts_by_speaker(entries):
        logger.warning(
            "%s: Kaldi's scripts need ids that sort by speaker; export them with --speaker-prefix",
            out,
        )


def _with_speaker_prefix(utterance: Utterance) -> Utterance:
    speaker = utterance.speaker
    return replace(utterance, id=f"{speaker}-{utterance.id}") if speaker else utterance


def _copy(folder: OutputDir, named: Named) -> Done:
    utterance, name, peak = named.utterance, f"{AUDIO_FOLDER}/{named.name}.wav", 1.0
    table_key(utterance.id)

    def scaled(chunks: Iterable[Samples], gain: float) -> Iterator[Samples]:
        nonlocal peak
        for chunk in chunks:
            peak = max(peak, float(np.abs(chunk).max(initial=0)))
            yield chunk * gain

    def write(gain: float) -> dict[str, object]:
        with utterance.open(every_channel=True) as stream, temporary.open("wb") as file:
            shape = wav.write(file, scaled(stream.chunks, gain), stream.rate, np.int16)
        return {"shape": shape, "rate": stream.rate}

    with replacing(folder.staging / name) as temporary:
        facts = write(1.0)
        if peak > 1:  # Simulated audio can exceed full scale, and must not be clipped.
            write(1 / peak)
    return Done([name], facts)
