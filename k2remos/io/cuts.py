"""Read lhotse cuts as utterances: each supervision once, with its own span and channel."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from lhotse import MonoCut, MultiCut, Recording
from lhotse.cut import Cut, MixedCut, MixTrack, PaddingCut
from lhotse.lazy import LazyManifestIterator
from lhotse.utils import fastcopy

from k2remos.errors import InputError, require
from k2remos.io.cut_fields import fields_of
from k2remos.io.cut_parts import WHOLE_CUT, Part, parts_of, without_padding
from k2remos.io.cut_sources import CutFeatures, channel_ids, listed, source_of
from k2remos.io.kaldi.fbank_settings import FbankSettings
from k2remos.io.listing import Listed
from k2remos.io.manifests import (
    deserialised,
    lhotse_errors,
    nodes,
    read_items,
    require_numbers,
)
from k2remos.io.utterance import NoSource, StoredFbank, Utterance
from k2remos.io.words import fields


class CutOptions(NamedTuple):
    """The options for reading cuts. The first three are arguments of `read_data`.

    Attributes:
        by_supervision: if false, each cut is one utterance, whatever supervisions it has.
    """

    allow_pipes: bool
    fbank: FbankSettings | None
    channel: int | None
    by_supervision: bool


class CutReader:
    """The `Reader` of a manifest, of a Shar folder, or of cuts in memory."""

    def __init__(self, cuts: Path | Iterable[Any], options: CutOptions) -> None:
        self._cuts, self._options = cuts, options
        self.place = str(cuts) if isinstance(cuts, Path) else "the cuts"
        self.can_be_read_again = isinstance(cuts, Path) and not cuts.is_fifo()
        self._latest: tuple[Any, Cut, list[Part]] | None = None

    def items(self) -> Iterator[tuple[int, Any]]:
        cuts = self._cuts
        return read_items(cuts) if isinstance(cuts, Path) else enumerate(cuts)

    def listing(self) -> Iterator[Listed]:
        """List each supervision once, from the first cut whose audio covers all of it.

        Windowed or overlapping cuts can hold the same supervision several times.
        """
        done: set[int | None] = set()
        incomplete: dict[int | None, Listed] = {}
        by_supervision = self._options.by_supervision
        for number, item in self.items():
            try:
                parts = parts_of(json.loads(item) if type(item) is str else item, by_supervision)
            except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError):
                _, parts = self._checked(number, item)  # This raises a clear error for a bad item.
            for index, (key, speaker, recording, _, mark, has_cut_id, span) in enumerate(parts):
                if not has_cut_id and mark in done:
                    continue
                found = Listed(key, speaker, recording, self, number, item, index)
                if span is None:
                    incomplete.setdefault(mark, found)
                else:
                    done.add(mark)
                    yield found
        yield from (found for mark, found in incomplete.items() if mark not in done)

    def utterance(self, number: int, item: Any, part: int) -> Utterance:
        cut, parts = self._checked(number, item)
        with lhotse_errors(f"{self.place}: {cut.id}"):
            if (own := parts[part]).supervision == WHOLE_CUT:
                return self._whole(cut, own)
            return self._supervised(without_padding(cut), own)

    def _checked(self, number: int, item: Any) -> tuple[Cut, list[Part]]:
        """The item as a cut, and its parts. A cut with many parts is checked only once."""
        if self._latest is None or self._latest[0] is not item:
            is_line = isinstance(item, str)
            built = deserialised(item, f"{self.place}:{number}") if is_line else item
            kind = type(built).__name__
            require(isinstance(built, Cut | Recording), f"{self.place}: holds a {kind}, not cuts")
            with lhotse_errors(place := f"{self.place}: {built.id}"):
                plain = json.loads(item) if is_line else built.to_dict()
                if not is_line:
                    require_numbers(plain, place)
                if not self._options.allow_pipes and any(_runs_a_command(plain)):
                    raise InputError(f"{place}: this runs a command, and pipes are turned off")
                cut = built.to_cut() if isinstance(built, Recording) else built
                self._latest = item, cut, parts_of(built, self._options.by_supervision)
        return self._latest[1:]

    def _whole(self, cut: Cut, part: Part) -> Utterance:
        utterance = self._utterance(part, cut, _own_channels(cut))
        kept = None if self._options.by_supervision else cut
        return replace(utterance, fields=fields_of(cut, None), cut=kept)

    def _supervised(self, cut: Cut, part: Part) -> Utterance:
        """Make the utterance of one supervision.

        If the cut holds this supervision alone, the cut's other channels count as more microphones.
        """
        said, own = cut.supervisions[part.supervision], _own_channels(cut)
        kept = fields_of(cut, part.supervision)
        wanted = [channel for channel in listed(said.channel) if channel in own]
        if not wanted and isinstance(cut, MonoCut | MultiCut) and cut.has_recording:
            wanted = [c for c in listed(said.channel) if c in cut.recording.channel_ids]
            cut = fastcopy(cut, channel=wanted, features=None) if wanted else cut
            own = wanted or own
        if part.has_cut_id or not wanted:
            wanted += [channel for channel in own if channel not in wanted]
        if part.span is None:
            missing = NoSource("its supervision reaches beyond the audio of every cut that has it")
            stored = StoredFbank(None, self._options.fbank) if self._options.fbank else None
            utterance = Utterance(part.id, missing, place=self.place, fbank=stored)
        else:
            utterance = self._utterance(part, _between(cut, *part.span), wanted)
        words = None if said.text is None else fields(said.text)
        return replace(
            utterance, words=words, speaker=part.speaker, recording=part.recording, fields=kept
        )

    def _utterance(self, part: Part, cut: Cut, wanted: list[int]) -> Utterance:
        fbank, channel = self._options.fbank, self._options.channel
        if channel is not None:  # A channel that the cut lacks is refused later, by its id.
            own = _own_channels(cut)
            wanted = [channel] if channel in own else own
        source, rows = source_of(cut, wanted)
        stored = None
        if fbank is not None:
            stored = StoredFbank(CutFeatures(cut, fbank) if cut.has_features else None, fbank)
        return Utterance(
            part.id,
            source,
            place=self.place,
            channels=rows,
            fbank=stored,
            channel_ids=tuple(wanted),
            recording=part.recording,
        )


def manifest_behind(cuts: Any) -> Path | None:
    """The file of a lazy `CutSet` that does nothing but read that file."""
    lazy = cuts.data
    if type(lazy) is LazyManifestIterator and str(lazy.path).endswith((".jsonl", ".jsonl.gz")):
        return Path(lazy.path) if Path(lazy.path).is_file() else None
    return None


def _own_channels(cut: Cut) -> list[int]:
    return (
        sorted(channel_ids(cut)) if isinstance(cut, MixedCut | PaddingCut) else listed(cut.channel)
    )


def _between(cut: Cut, first: float, last: float) -> Cut:
    """Trim a cut to two times. They count from its recording's start, or from a mix's start."""
    if (first, last) == (cut.start, cut.start + cut.duration):
        return cut
    if not isinstance(cut, MixedCut):
        return fastcopy(cut, start=first, duration=round(last - first, 8), supervisions=[])
    part = cut.truncate(offset=first, duration=last - first, preserve_id=True)
    if not cut.transforms:
        return part
    tracks = part.tracks if isinstance(part, MixedCut) else [MixTrack(part)]
    return fastcopy(cut, tracks=tracks)  # lhotse drops a mix's transforms when it is cut.


def _runs_a_command(plain: dict[str, Any]) -> Iterator[bool]:
    """For each part of a serialised cut, whether loading it would start a shell."""
    for _, node in nodes(plain):
        names = [node.get(key) for key in ("source", "storage_path", "storage_key")]
        # Any line of an scp file may be a command.
        yield node.get("storage_type") == "kaldiio" and str(names[1]).endswith(".scp")
        yield node.get("type") == "command"
        yield any(isinstance(n, str) and (n.startswith("pipe:") or "|" in n[-2:]) for n in names)
