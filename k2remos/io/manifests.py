"""lhotse manifests in and out."""

import gzip
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lhotse
from lhotse import AudioSource, CutSet, MonoCut, MultiCut, Recording, SupervisionSegment
from lhotse.cut import Cut
from lhotse.serialization import deserialize_item

from k2remos.arrays import Samples, floats
from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike, replacing
from k2remos.io.audio import AudioStream, checked, wav_bytes
from k2remos.io.text import read_text
from k2remos.io.utterance import FileSource, Source, Utterance


@dataclass(frozen=True)
class CutSource:
    """Audio that only lhotse can make: a mix, a padded cut, a recording with transforms."""

    cut: Cut

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        require(self.cut.has_recording, "the cut has no recording")
        try:
            samples = self.cut.load_audio()
        except Exception as error:  # lhotse passes on whatever its back ends raise.
            raise InputError(f"lhotse can't load it: {str(error).splitlines()[0]}") from error
        yield checked("the cut", self.cut.sampling_rate, [floats(samples)])


def read_manifest(path: Path) -> Iterator[Any]:
    """The cuts or recordings of a manifest. JSON Lines are parsed one at a time."""
    place = str(path)
    try:
        if ".jsonl" not in path.suffixes:
            yield from lhotse.load_manifest(path)
            return
        for number, line in enumerate(read_text(path).split("\n"), 1):
            place = f"{path}:{number}"
            if line.strip():
                yield deserialize_item(json.loads(line))
    except InputError:
        raise
    except Exception as error:  # lhotse reports a bad manifest with many kinds of error.
        raise InputError(f"{place}: not a lhotse manifest: {error}") from error


def utterances_of(items: Iterable[Any], place: str, allow_pipes: bool) -> Iterator[Utterance]:
    """One utterance per cut, or per supervision where a cut has several."""
    for item in items:
        cut = item.to_cut() if isinstance(item, Recording) else item
        require(isinstance(cut, Cut), f"{place}: holds a {type(cut).__name__}, not cuts")
        require(allow_pipes or not _runs_a_command(cut), f"{place}: {cut.id}: pipes are turned off")
        if len(cut.supervisions) <= 1:
            yield _utterance(cut, place)
            continue
        for part in cut.trim_to_supervisions(keep_overlapping=False):
            yield replace(_utterance(part, place), id=part.supervisions[0].id)


def _runs_a_command(cut: Cut) -> bool:
    def search(node: Any) -> bool:
        if isinstance(node, dict):
            return node.get("type") == "command" or any(map(search, node.values()))
        if isinstance(node, str):
            return node.startswith("pipe:")
        return isinstance(node, list) and any(map(search, node))

    return search(cut.to_dict())


def _utterance(cut: Cut, place: str) -> Utterance:
    source, channels = _source(cut)
    said = cut.supervisions[0] if cut.supervisions else None
    words = tuple(said.text.split()) if said and said.text is not None else None
    return Utterance(cut.id, source, words, said.speaker if said else None, place, channels)


def _source(cut: Cut) -> tuple[Source, tuple[int, ...] | None]:
    """Plain files go through our own reader, which streams them and knows shorten."""
    if isinstance(cut, MonoCut | MultiCut) and cut.has_recording and not cut.recording.transforms:
        wanted = [cut.channel] if isinstance(cut.channel, int) else cut.channel
        for stored in cut.recording.sources:
            if stored.type == "file" and set(wanted) <= set(stored.channels):
                end = cut.start + cut.duration
                channels = tuple(stored.channels.index(channel) for channel in wanted)
                return FileSource(Path(stored.source).absolute(), cut.start, end), channels
    return CutSource(cut), None


def cut_of(utterance: Utterance, samples: Samples, rate: int, path: Path | None) -> Cut:
    """A cut with the utterance's id and transcript, for `samples` in `path` or else in memory."""
    channels = list(range(len(samples)))
    if path is None:
        source = AudioSource("memory", channels, wav_bytes(samples, rate))
    else:
        source = AudioSource("file", channels, str(path.absolute()))
    length = samples.shape[1]
    cut = Recording(utterance.id, [source], rate, length, length / rate).to_cut()
    if utterance.words is not None or utterance.speaker is not None:
        text = None if utterance.words is None else " ".join(utterance.words)
        span = (cut.id, cut.id, 0.0, cut.duration, cut.channel)
        cut.supervisions = [SupervisionSegment(*span, text=text, speaker=utterance.speaker)]
    return cut


def write_manifest(path: PathLike, items: Iterable[Any]) -> None:
    """Write JSON Lines. The same items give the same bytes: lhotse's gzip holds a time stamp."""
    check_manifest_name(path)
    with replacing(path) as temporary, temporary.open("wb") as file:
        zipped = str(path).endswith(".gz")
        with gzip.GzipFile("", "wb", fileobj=file, mtime=0) if zipped else file as out:
            for item in items:
                out.write(json.dumps(item.to_dict(), ensure_ascii=False).encode() + b"\n")


def check_manifest_name(path: PathLike) -> None:
    fits = str(path).endswith((".jsonl", ".jsonl.gz"))
    require(fits, f"{path}: a manifest's name must end in .jsonl or .jsonl.gz")


def write_part(folder: Path, corpus: str, part: str, cuts: CutSet) -> None:
    """Write a corpus part's three manifests under the names that lhotse's recipes use."""
    kinds = {
        "recordings": [cut.recording for cut in cuts],
        "supervisions": [said for cut in cuts for said in cut.supervisions],
        "cuts": cuts,
    }
    for kind, items in kinds.items():
        write_manifest(folder / f"{corpus}_{kind}_{part}.jsonl.gz", items)
