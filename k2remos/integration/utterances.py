"""The front end on utterances. Their dry audio is made as it is read."""

import functools
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from k2remos.enhancement.clips import CLIP_SECONDS, Clips, Excerpt
from k2remos.enhancement.enhancer import enhance_chunks
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.passes import Prior
from k2remos.errors import InputError, require
from k2remos.io.audio.stream import MAX_CHANNELS, AudioStream
from k2remos.io.neighbours import Group, can_be_read_again
from k2remos.io.shard import on_groups
from k2remos.io.signature import signature
from k2remos.io.utterance import Utterance, files_of
from k2remos.runtime.arrays import Samples
from k2remos.runtime.workers import warn_once

_GROUPS_KEPT = 8


def enhanced(utterance: Utterance, prior: Prior) -> Utterance:
    """The same with dry mono audio, from its own sound alone. Its timing stays."""
    return utterance.with_audio(DrySource(utterance, prior))


def each_enhanced(utterances: Iterable[Utterance], prior: Prior) -> Iterator[Utterance]:
    """As `enhanced`, but short utterances share their room with their neighbours, in any job."""
    return on_groups(functools.partial(_in_shared_room, prior, uuid.uuid4()), utterances)


def group_of(utterance: Utterance) -> object:
    """The workers' `affinity` for what `each_enhanced` gives: a process learns a room once."""
    return getattr(utterance.source, "group", None) or utterance.id


def _in_shared_room(prior: Prior, run: uuid.UUID, utterance: Utterance, near: Group) -> Utterance:
    require(utterance.fbank is None, "the front end needs audio, not stored features")
    members = tuple(filter(can_be_read_again, near)) if can_be_read_again(utterance) else ()
    group = _Group(run, members[0].id, members, prior) if len(members) > 1 else None
    return utterance.with_audio(DrySource(utterance, prior, group))


@dataclass(frozen=True)
class _Group:
    """Its copies in one process are equal, and so share their `_clips`."""

    run: uuid.UUID
    first_id: str
    members: Group = field(compare=False)
    prior: Prior = field(compare=False)

    @functools.cached_property
    def identity(self) -> object:
        return signature(self.members)


@functools.lru_cache(_GROUPS_KEPT)
def _clips(group: _Group) -> Clips:
    excerpts = {}
    for member in group.members:
        # A fault is reported when that utterance's own turn comes.
        with suppress(InputError), member.open_talkers() as stream:
            excerpts[member.id] = Excerpt(stream.peek(CLIP_SECONDS), stream.rate)
    return Clips(excerpts, group.prior)


@dataclass(frozen=True)
class FrontEndSource(ABC):
    """An utterance's audio after a front end."""

    recorded: Utterance

    @property
    def is_in_memory(self) -> bool:
        return getattr(self.recorded.source, "is_in_memory", False)

    @property
    def files(self) -> list[Path]:
        return files_of(self.recorded.source)

    @contextmanager
    def open(self, findings: Findings | None = None) -> Iterator[AudioStream]:
        """`findings` is filled in as the audio is read."""
        with self.recorded.open_talkers() as stream:
            chunks = self._chunks(stream, findings or Findings())
            yield AudioStream(stream.rate, chunks, stream.length)

    @abstractmethod
    def _chunks(self, stream: AudioStream, findings: Findings) -> Iterator[Samples]: ...


@dataclass(frozen=True)
class DrySource(FrontEndSource):
    prior: Prior
    group: _Group | None = None

    @property
    def identity(self) -> object:
        """Without the prior, which is the same for a whole run."""
        return self.recorded, self.group

    def _chunks(self, stream: AudioStream, findings: Findings) -> Iterator[Samples]:
        name, group = self.recorded.id, self.group
        is_clip = Excerpt(stream.peek(CLIP_SECONDS), stream.rate).is_clip
        if group and is_clip and (clips := _clips(group)).shares_a_room(name):
            yield clips.enhance(name, findings)
        else:
            yield from enhance_chunks(stream.chunks, stream.rate, self.prior, findings)
        ids = self.recorded.channel_ids or self.recorded.channels or range(MAX_CHANNELS)
        used = [str(ids[row]) for row in sorted(findings.main_channels)]
        if len(used) > 1:
            warn_once(
                "sources",
                f"{name}: channels {' and '.join(used)} hold different talkers. "
                "Each is enhanced by itself, and the output is their sum; --channel picks one",
            )
        elif used and 0 not in findings.main_channels:
            warn_once(
                "dead",
                f"{name}: channel {ids[0]} is silent or weak, and channel {used[0]} stands for it",
            )
