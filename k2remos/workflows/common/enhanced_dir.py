"""The folder that a front end writes: a Kaldi data dir, with lhotse cuts in it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from k2remos.io.audio.output import AudioOutput
from k2remos.io.audio.stream import AudioStream
from k2remos.io.early_checks import fitting_wav
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import Entry, Named, data_dir_kind, write_kaldi_dir
from k2remos.io.kaldi.fields import with_data_dir_fields
from k2remos.io.kaldi.table_writers import table_key
from k2remos.io.new_cuts import CUTS
from k2remos.io.output_dir import OutputDir
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers

if TYPE_CHECKING:
    from lhotse import CutSet

REPORT = "report.tsv"
_DATA_DIR = data_dir_kind("front end", "audio", (CUTS,))


def _unlisted(folder: Path) -> set[str]:
    own, report = _DATA_DIR.unlisted(folder), folder / REPORT
    has_ours = own and report.is_file() and report.read_bytes().startswith(b"id\tseconds\t")
    return own | {REPORT} if has_ours else own


FRONT_END = replace(_DATA_DIR, unlisted=_unlisted)


def checked(
    utterances: Iterable[Utterance], workers: Workers, folder: OutputDir
) -> Iterator[Utterance]:
    """After all that can be refused before any work."""
    utterances = with_data_dir_fields(utterances)
    return fitting_wav(utterances, lambda channels: 2, folder.journal.noting(workers.on_error))


def write_audio(folder: OutputDir, named: Named, sound: AudioStream) -> Done:
    table_key(named.utterance.id)
    path = f"audio/{named.name}.wav"
    length, rate, gain = AudioOutput(folder.staging / path).write(sound)
    return Done([path], {"shape": (1, length), "rate": rate, "gain": gain})


def write_tables(folder: OutputDir, finished: list[tuple[Utterance, Done]]) -> None:
    """Write the tables and the cuts for the results of `write_audio`."""
    write_kaldi_dir(folder, [Entry.of(folder, *each) for each in finished])


def cuts_in(folder: Path) -> "CutSet":
    from lhotse import CutSet

    return CutSet.from_jsonl_lazy(folder.absolute() / CUTS)
