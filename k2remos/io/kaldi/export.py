"""Writing Kaldi data dirs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import require
from k2remos.io.atomic import FileNames, file_name, write_lines
from k2remos.io.early_checks import read_through
from k2remos.io.journal import Done
from k2remos.io.kaldi.other_tables import other_tables
from k2remos.io.output_dir import Kind, OutputDir
from k2remos.io.text import read_table
from k2remos.io.utterance import NoSource, Utterance, files_of
from k2remos.io.words import as_field
from k2remos.runtime.workers import Workers

_TABLES = "wav.scp", "text", "utt2spk", "spk2utt", "utt2dur", "reco2dur"
_DEPENDENT = *_TABLES, "segments", "feats.scp", "cmvn.scp"


class Entry(NamedTuple):
    """An utterance that is a whole file."""

    id: str
    path: Path
    seconds: float
    words: tuple[str, ...] | None = None
    speaker: str | None = None


def data_dir_kind(name: str, audio: str, last: tuple[str, ...] = ()) -> Kind:
    """For a data dir whose files lie in the folder `audio`."""
    return Kind(name, ("wav.scp", *last), partial(_unlisted, audio, last), _DEPENDENT)


def _unlisted(audio: str, last: tuple[str, ...], folder: Path) -> set[str]:
    """It is ours if each file of `wav.scp` lies where we would put it."""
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
    """With the name that its files get."""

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
    """Write each utterance's files, unless an unfinished run with these settings has.

    The utterances come back without their audio, which may be in memory.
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
    for (utterance, _), done in folder.journal.map(work, named, settings, workers, label):
        written.update(done.files)
        yield replace(utterance, source=NoSource("it is written"), fbank=None), done
    folder.keep_only(written)


def _as_written(entries: Iterable[Entry]) -> list[Entry]:
    keyed = (
        e._replace(id=as_field(e.id), speaker=e.speaker and as_field(e.speaker)) for e in entries
    )
    return sorted(keyed, key=lambda entry: entry.id)


def sorts_by_speaker(entries: Iterable[Entry]) -> bool:
    """Whether `utt2spk` is in the order of its speakers too, as Kaldi's scripts need."""
    speakers = [row.speaker or row.id for row in _as_written(entries)]
    return speakers == sorted(speakers)


def write_kaldi_dir(out: OutputDir, entries: Iterable[Entry]) -> None:
    """Write the sorted tables."""
    rows, folder = _as_written(entries), out.staging
    pairs = [(row.speaker or row.id, row.id) for row in rows]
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


def write_other_tables(out: OutputDir, utterances: Iterable[Utterance]) -> None:
    """Those of the data dirs that the utterances came from. One that the user put there stays."""
    for name, lines in other_tables(utterances).items():
        if name not in out.foreign:
            write_lines(out.staging / name, lines)
