"""Find neighbours: nearby utterances of one speaker or recording, which may share an RIR."""

import functools
import os
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TypeAlias, TypeVar

from k2remos.io.signature import signature
from k2remos.io.utterance import Utterance

_REACH = 100  # How many utterances apart two neighbours may be, in the order of the data.
_NEAREST = 6
_GROUP_SIZE = 24
_LARGEST_GROUP = 36  # A group grows up to this size rather than leave a few utterances over.

Item = TypeVar("Item")
Neighbours: TypeAlias = dict[str, tuple[Utterance, ...]]


@dataclass(frozen=True)
class Group:
    """Neighbours that may share a room. `name` is the first member's id."""

    name: str
    members: tuple[Utterance, ...] = field(compare=False)

    @functools.cached_property
    def identity(self) -> object:
        return signature(self.members)


def nearest_neighbours(utterances: list[Utterance]) -> Neighbours:
    """Map each id to the utterance's neighbours, nearest first. Ids without any are left out."""
    steps = [side * gap for gap in range(1, _REACH + 1) for side in (-1, 1)]
    found = {}
    for at, own in enumerate(utterances):
        near = (utterances[at + step] for step in steps if 0 <= at + step < len(utterances))
        if nearest := tuple(islice((other for other in near if _together(own, other)), _NEAREST)):
            found[own.id] = nearest
    return found


def _together(a: Utterance, b: Utterance) -> bool:
    same = (a.speaker and a.speaker == b.speaker) or (a.recording and a.recording == b.recording)
    return bool(same) and can_be_read_again(a) and can_be_read_again(b)


def groups(
    items: Iterable[tuple[Item, Hashable, Hashable]],
) -> Iterator[tuple[Item, tuple[Item, ...]]]:
    """Divide a data set into groups of neighbours, and yield each item in order with its group.

    An item that is in no group yet starts one, with the next free items of its speaker or its
    recording. The work for an item doesn't grow with `_REACH`, since each job runs this on all.

    Args:
        items: triples (item, speaker, recording). An unknown speaker or recording is None or 0.
    """
    ahead: deque[tuple[int, tuple[Item, Hashable, Hashable]]] = deque()
    by_speaker: dict[Hashable, dict[int, Item]] = {}  # The items ahead, by their indices.
    by_recording: dict[Hashable, dict[int, Item]] = {}
    group_of: dict[int, tuple[Item, ...]] = {}
    for index, newest in enumerate(chain(items, [None] * _REACH)):
        if newest is not None:
            ahead.append((index, newest))
            item, speaker, recording = newest
            if speaker:
                by_speaker.setdefault(speaker, {})[index] = item
            if recording:
                by_recording.setdefault(recording, {})[index] = item
        if not ahead or (newest is not None and len(ahead) <= _REACH):
            continue
        first, (item, speaker, recording) = ahead.popleft()
        if first not in group_of:
            near = {first: item, **by_speaker.get(speaker, {}), **by_recording.get(recording, {})}
            free = sorted(near.keys() - group_of.keys())
            members = free[:_GROUP_SIZE] if len(free) > _LARGEST_GROUP else free
            group_of |= dict.fromkeys(members, tuple(map(near.__getitem__, members)))
        for table, key in (by_speaker, speaker), (by_recording, recording):
            if key:
                del table[key][first]
                if not table[key]:
                    del table[key]
        yield item, group_of.pop(first)


def can_be_read_again(utterance: Utterance) -> bool:
    """Whether the audio can be read twice. False for a named pipe."""
    path = getattr(utterance.source, "path", None)
    return path is None or os.path.isfile(path)  # noqa: PTH113 - pathlib raises on a long name.
