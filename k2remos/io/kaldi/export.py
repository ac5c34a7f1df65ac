"""Write a Kaldi data dir: an audio file for each utterance, and then the tables."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import require
from k2remos.io.atomic import FileNames, file_name, replacing, write_json_lines, write_lines
from k2remos.io.early_checks import read_through
from k2remos.io.fields import Plain
from k2remos.io.journal import Done
from k2remos.io.kaldi.fields import field_tables
from k2remos.io.kaldi.other_tables import other_tables, scoring_tables
from k2remos.io.new_cuts import CUTS, as_line, new_cut
from k2remos.io.output_dir import Kind, OutputDir
from k2remos.io.text import read_table
from k2remos.io.utterance import NoSource, Utterance, files_of
from k2remos.io.words import as_field
from k2remos.runtime.workers import Workers

logger = logging.getLogger(__name__)

_TABLES = "wav.scp", "text", "utt2spk", "spk2utt", "utt2dur", "reco2dur"
_DEPENDENT = *_TABLES, "segments", "feats.scp", "cmvn.scp"
_ATTACHMENTS = "custom"  # The folder for the audio and arrays of the cuts' custom fields.


class Entry(NamedTuple):
    """An utterance and the file with its new audio.

    Attributes:
        shape: the file's channels and samples.
        more: further keys for the utterance's lhotse cut.
    """

    utterance: Utterance
    path: Path
    shape: tuple[int, int]
    rate: int
    more: Plain

    @staticmethod
    def of(folder: OutputDir, utterance: Utterance, done: Done) -> "Entry":
        """The entry for a result of `each_written`, whose first file is the audio."""
        facts, path = done.facts, folder.final / done.files[0]
        return Entry(utterance, path, facts["shape"], facts["rate"], facts.get("cut", {}))

    @property
    def id(self) -> str:
        return as_field(self.utterance.id)

    @property
    def speaker(self) -> str:
        return as_field(self.utterance.speaker or self.utterance.id)


def data_dir_kind(name: str, audio: str, last: tuple[str, ...] = ()) -> Kind:
    """The `Kind` of a data dir whose audio files are in the subfolder `audio`."""
    return Kind(name, ("wav.scp", *last), partial(_unlisted, audio, last), _DEPENDENT)


def _unlisted(audio: str, last: tuple[str, ...], folder: Path) -> set[str]:
    """Our files in a data dir without a listing: none, unless `wav.scp` has our file names."""
    listed = {
        key: Path(row.value).parts[-2:] for key, row in read_table(folder / "wav.scp").items()
    }
    if not all((folder / name).exists() for name in last) or any(
        parts != (audio, f"{file_name(key)}.wav") for key, parts in listed.items()
    ):
        return set()
    own = {*_TABLES, *last, *("/".join(parts) for parts in listed.values())}
    features = {f"features/{file_name(key)}.npy" for key in listed}
    if all((folder / name).exists() for name in features):
        own |= {*features, "feats.ark", "feats.scp", "conf/fbank.conf"}
    return own


class Named(NamedTuple):
    """An utterance, and the name that its files get."""

    utterance: Utterance
    name: str


def each_written(
    work: Callable[[Named], Done],
    utterances: Iterable[Utterance],
    settings: object,
    workers: Workers,
    folder: OutputDir,
    label: str,
) -> Iterator[tuple[Utterance, Done]]:
    """Write each utterance's files, unless an unfinished run with these settings wrote them.

    The utterances are yielded without their old audio, so that any in memory can be freed.

    Args:
        work: writes the audio. The facts that it returns hold that file's `shape` and `rate`, and
            may hold more keys for the lhotse cut, under `cut`.
        settings: everything that the audio depends on, apart from its utterance.
    """
    names, place, written = FileNames(), str(folder.final), set()
    require(place.splitlines() == [place], f"{place!r}: wav.scp can't hold a line break in a path")
    if affinity := workers.affinity:
        workers = replace(workers, affinity=lambda named: affinity(named.utterance))

    def elsewhere(utterance: Utterance) -> Utterance:
        for path in files_of(utterance.source):
            folder.require_elsewhere(path)
        return utterance

    named = (
        Named(each, names(each.id or "-")) for each in read_through(map(elsewhere, utterances))
    )
    work = partial(_with_attachments, work, folder)
    for (utterance, _), done in folder.journal.map(work, named, settings, workers, label):
        written.update(done.files)
        fields = utterance.fields.with_attachments(done.facts["attachments"], folder.final)
        yield replace(utterance.with_audio(NoSource("it is written")), fields=fields), done
    folder.keep_only(written)


def _with_attachments(work: Callable[[Named], Done], folder: OutputDir, named: Named) -> Done:
    """Do the work, and also write the audio and arrays of the cut's custom fields."""
    done, names = work(named), list[str]()

    def save(content: bytes, suffix: str) -> str:
        names.append(f"{_ATTACHMENTS}/{named.name}.{len(names)}{suffix}")
        with replacing(folder.staging / names[-1]) as temporary:
            temporary.write_bytes(content)
        return names[-1]

    attachments = named.utterance.fields.store_attachments(save)
    return done._replace(files=done.files + names, facts=done.facts | {"attachments": attachments})


def sorts_by_speaker(entries: Iterable[Entry]) -> bool:
    """Whether sorting by id also sorts by speaker, as Kaldi's scripts require."""
    speakers = [entry.speaker for entry in sorted(entries, key=lambda entry: entry.id)]
    return speakers == sorted(speakers)


def write_kaldi_dir(out: OutputDir, entries: list[Entry]) -> None:
    """Write the sorted tables, and a lhotse manifest of the same utterances.

    The other tables of the data dirs that the utterances came from are carried over. If the user
    has put such a table or a manifest into the folder, the user's file is kept.
    """
    rows, utterances = sorted(entries, key=lambda row: row.id), [e.utterance for e in entries]
    speakers = groupby(sorted((row.speaker, row.id) for row in rows), key=lambda pair: pair[0])
    seconds = {row.id: round(row.shape[1] / row.rate, 7) for row in rows}
    durations = [f"{key} {length}" for key, length in seconds.items()]
    said = ((row.id, row.utterance.words) for row in rows)
    tables = {
        "utt2spk": [f"{row.id} {row.speaker}" for row in rows],
        "spk2utt": [" ".join([name, *(key for _, key in own)]) for name, own in speakers],
        "utt2dur": durations,
        "reco2dur": durations,
        "text": [" ".join([key, *words]) for key, words in said if words is not None],
        "wav.scp": [f"{row.id} {row.path.absolute()}" for row in rows],
    }
    others = other_tables(utterances)
    others |= scoring_tables(others, seconds)
    others |= field_tables(utterances, without=others.keys() | out.foreign)
    for name, lines in (tables | others).items():
        if lines and (name in tables or name not in out.foreign):
            write_lines(out.staging / name, lines)
    if CUTS in out.foreign:
        logger.warning("%s is not ours, so it stays, and may be out of date", out.final / CUTS)
    else:
        cuts = (new_cut(e.utterance, e.path, e.shape, e.rate) | e.more for e in entries)
        write_json_lines(out.staging / CUTS, map(as_line, cuts))
