"""The folder that a front end writes: a Kaldi data dir, with lhotse cuts in it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from k2remos.io.audio.output import AudioOutput, Written
from k2remos.io.audio.stream import AudioStream
from k2remos.io.early_checks import fitting_wav
from k2remos.io.journal import Done
from k2remos.io.json_lines import write_json_lines
from k2remos.io.kaldi.export import Entry, Named, data_dir_kind, write_kaldi_dir, write_other_tables
from k2remos.io.kaldi.table_writers import table_key
from k2remos.io.output_dir import OutputDir
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers

if TYPE_CHECKING:
    from lhotse import CutSet

CUTS, REPORT = "cuts.jsonl.gz", "report.tsv"
_DATA_DIR = data_dir_kind("front end", "audio", (CUTS,))


def _unlisted(folder: Path) -> set[str]:
    own, report = _DATA_DIR.unlisted(folder), folder / REPORT
    has_ours = own and report.is_file() and report.read_bytes().startswith(b"id\tseconds\t")
    return own | {REPORT} if has_ours else own


FRONT_END = replace(_DATA_DIR, unlisted=_unlisted)


class Listed(NamedTuple):
    """An utterance's audio file, as Kaldi's tables and lhotse's manifest list it."""

    entry: Entry
    cut: dict[str, Any]

    @staticmethod
    def of(utterance: Utterance, path: Path, written: Written) -> "Listed":
        """The cut is a `MonoCut` in plain data, since importing lhotse takes seconds."""
        key, path, seconds = utterance.id, path.absolute(), written.length / written.rate
        span: dict[str, Any] = {"start": 0.0, "duration": seconds, "channel": 0}
        text = None if utterance.words is None else " ".join(utterance.words)
        said = {k: v for k, v in (("text", text), ("speaker", utterance.speaker)) if v is not None}
        supervisions = [{"id": key, "recording_id": key, **span, **said}] if said else []
        recording = {
            "id": key,
            "sources": [{"type": "file", "channels": [0], "source": str(path)}],
            "sampling_rate": written.rate,
            "num_samples": written.length,
            "duration": seconds,
            "channel_ids": [0],
        }
        cut = {"id": key, **span, "supervisions": supervisions, "recording": recording}
        entry = Entry(key, path, seconds, utterance.words, utterance.speaker)
        return Listed(entry, cut | {"type": "MonoCut"})


def checked(
    utterances: Iterable[Utterance], workers: Workers, folder: OutputDir
) -> Iterator[Utterance]:
    """After all that can be refused before any work."""
    return fitting_wav(utterances, lambda channels: 2, folder.journal.noting(workers.on_error))


def write_audio(folder: OutputDir, named: Named, sound: AudioStream) -> Done:
    table_key(named.utterance.id)
    path = f"audio/{named.name}.wav"
    return Done([path], {"audio": AudioOutput(folder.staging / path).write(sound)})


def write_tables(folder: OutputDir, finished: list[tuple[Utterance, Done]]) -> None:
    """Each `Done` is from `write_audio`. Its facts may hold more of the `cut`."""
    listed = [
        Listed.of(utterance, folder.final / done.files[0], Written(*done.facts["audio"]))
        for utterance, done in finished
    ]
    more = (done.facts.get("cut", {}) for _, done in finished)
    write_json_lines(folder.staging / CUTS, map(or_, (each.cut for each in listed), more))
    write_kaldi_dir(folder, (each.entry for each in listed))
    write_other_tables(folder, (utterance for utterance, _ in finished))


def cuts_in(folder: Path) -> "CutSet":
    from lhotse import CutSet

    return CutSet.from_jsonl_lazy(folder.absolute() / CUTS)
