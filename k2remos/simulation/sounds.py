"""The RIRs and noise recordings that scenes are drawn from.

A `Sound` describes one as plain data, so that a manifest can refer to it. Its audio is loaded only
when it is needed.
"""

import copy
import io
import os
import threading
from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import cachetools

from k2remos.io.audio.arrays import ArrayFileSource
from k2remos.io.audio.files import open_audio, wav_bytes
from k2remos.io.audio.pipes import PipeSource, Shell
from k2remos.io.audio.stream import AudioStream
from k2remos.io.cut_sources import CutSource
from k2remos.io.manifests import deserialised, nodes
from k2remos.io.utterance import ArkSource, FileSource, Source, Utterance

Sound: TypeAlias = dict[str, Any]
"""A sound's `id`, with a `type` and a `source` like those of lhotse's `AudioSource`."""

Function = TypeVar("Function", bound=Callable[..., Any])
_IN_FILES = {"file": FileSource, "arrays": ArrayFileSource, "ark": ArkSource}
_FEWEST_KEPT = 8  # A cache has room for at least this many sounds, however long they are.


class Pool:
    """The sounds to draw from, sorted by id. Indexing it gives a `Sound`."""

    def __init__(self, utterances: Iterable[Utterance]) -> None:
        self.utterances = sorted(utterances, key=lambda utterance: utterance.id)
        self._sounds: dict[int, Sound] = {}

    def __len__(self) -> int:
        return len(self.utterances)

    def __getitem__(self, index: Any) -> Sound:
        if index not in self._sounds:
            self._sounds[index] = _described(self.utterances[index])
        return self._sounds[index]

    @property
    def identity(self) -> object:
        return self.utterances, [utterance.place for utterance in self.utterances]


def _described(utterance: Utterance) -> Sound:
    source, channels = utterance.source, utterance.channels
    sound = {"id": utterance.id} | ({"channels": list(channels)} if channels else {})
    for kind, source_type in _IN_FILES.items():
        if type(source) is source_type:
            more = {name: value for name, value in vars(source).items() if value is not None}
            return sound | {"type": kind, "source": str(more.pop("path"))} | more
    if isinstance(source, PipeSource):
        more = {"start": source.start, "end": source.end, "folder": str(source.shell.folder)}
        return sound | {"type": "command", "source": source.command} | more
    if isinstance(source, CutSource):
        return sound | {"type": "cut", "source": source.cut.to_dict()}
    return {"id": utterance.id, "type": "memory", "source": wav_bytes(*utterance.read())}


def utterance_of(sound: Sound) -> Utterance:
    """Turn a `Sound` back into an utterance whose audio can be read."""
    more = dict(sound)
    key, kind, where = (more.pop(name) for name in ("id", "type", "source"))
    channels = tuple(more.pop("channels", ())) or None
    source: Source
    if kind in _IN_FILES:
        source = _IN_FILES[kind](Path(where), **more)
    elif kind == "command":
        source = PipeSource(where, more["start"], more["end"], Shell(Path(more["folder"])))
    elif kind == "cut":
        source = CutSource(deserialised(copy.deepcopy(where), key))
    else:
        source = _WavBytes(where, key)
    return Utterance(key, source, place=where if kind in _IN_FILES else key, channels=channels)


@dataclass(frozen=True)
class _WavBytes:
    content: bytes
    name: str

    def open(self) -> AbstractContextManager[AudioStream]:
        return open_audio(io.BytesIO(self.content), name=self.name)


def cached(megabytes: int, size: Callable[[Any], int]) -> Callable[[Function], Function]:
    """An LRU cache for a function whose first argument is a `Sound`.

    A result is no longer used once one of the sound's files has changed. The cache belongs to the
    process and not to a transform, since each cut of a manifest has a transform of its own.

    Args:
        size: gives a result's size in bytes.
    """
    most = megabytes << 20
    cache: Any = cachetools.LRUCache(most, lambda value: min(size(value), most // _FEWEST_KEPT))
    return cachetools.cached(cache, _key, threading.Lock())  # type: ignore[return-value]


def _key(sound: Sound, *arguments: Hashable) -> Hashable:
    files = [node["source"] for _, node in nodes(sound) if node.get("type") in _IN_FILES]
    changed = [os.path.isfile(file) and os.path.getmtime(file) for file in files]  # noqa: PTH113, PTH204
    return _frozen([sound, changed, *arguments])


def _frozen(plain: Any) -> Hashable:
    if isinstance(plain, dict):
        plain = list(plain.items())
    return tuple(map(_frozen, plain)) if isinstance(plain, list | tuple) else plain
