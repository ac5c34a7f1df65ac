"""DATA: the forms in which commands and functions take speech."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from k2remos.arrays import Samples, floats
from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.audio import find_audio
from k2remos.io.kaldi_dir import read_kaldi_dir
from k2remos.io.utterance import ArraySource, FileSource, Utterance

Data: TypeAlias = PathLike | Mapping[str, tuple[Any, ...]] | Iterable[Any]
"""A path, a lhotse `CutSet` or `RecordingSet`, or `{id: (samples, rate[, text])}`."""

_MANIFEST_SUFFIXES = {".jsonl", ".json", ".yaml", ".yml"}


def read_data(
    data: Data, *, channel: int | None = None, allow_pipes: bool = True
) -> Iterator[Utterance]:
    """The utterances of DATA, without loading their audio. The result is itself DATA.

    Args:
        channel: keep only this microphone, counted from 0.
        allow_pipes: whether a `wav.scp` or a manifest may hold commands to run.
    """
    require(channel is None or channel >= 0, f"channels are counted from 0, not {channel}")
    empty = True
    for utterance in _utterances(data, allow_pipes):
        empty = False
        yield utterance if channel is None else _one_channel(utterance, channel)
    name = data if isinstance(data, str | os.PathLike) else "the data"
    require(not empty, f"{name}: holds no utterances")


def unique(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    seen: set[str] = set()
    for utterance in utterances:
        require(utterance.id not in seen, f"{utterance.place}: the id {utterance.id!r} comes twice")
        seen.add(utterance.id)
        yield utterance


def _one_channel(utterance: Utterance, channel: int) -> Utterance:
    if utterance.channels is None:
        return replace(utterance, channels=(channel,))
    count = len(utterance.channels)
    require(channel < count, f"{utterance.id}: no channel {channel}: it has {count}, from 0")
    return replace(utterance, channels=(utterance.channels[channel],))


def _utterances(data: Data, allow_pipes: bool) -> Iterator[Utterance]:
    if isinstance(data, str | os.PathLike):
        yield from unique(_from_path(Path(data), allow_pipes))
    elif isinstance(data, Mapping):
        yield from (_from_array(key, value) for key, value in data.items())
    else:
        require(not isinstance(data, np.ndarray), "pass arrays as {id: (samples, rate)}")
        for item in [data] if _is_lhotse_item(data) else data:
            if isinstance(item, Utterance):
                yield item
            elif _is_lhotse_item(item):
                from k2remos.io.manifests import utterances_of

                yield from utterances_of([item], "the cuts", allow_pipes)
            else:
                require(isinstance(item, Iterable | os.PathLike), f"{item!r} is not speech data")
                yield from _utterances(item, allow_pipes)


def _is_lhotse_item(item: Any) -> bool:
    """A cut or a recording, told without importing lhotse."""
    return hasattr(item, "id") and hasattr(item, "load_audio")


def is_manifest(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in _MANIFEST_SUFFIXES


def _from_path(path: Path, allow_pipes: bool) -> Iterator[Utterance]:
    require(path.exists(), f"{path}: no such file or folder")
    if (path / "wav.scp").exists():
        yield from read_kaldi_dir(path, allow_pipes)
    elif path.is_dir():
        for file in find_audio(path):
            yield _from_file(file, file.relative_to(path))
    elif is_manifest(path):
        # Importing lhotse takes over a second, which other forms of data don't need to spend.
        from k2remos.io.manifests import read_manifest, utterances_of

        yield from utterances_of(read_manifest(path), str(path), allow_pipes)
    else:
        yield _from_file(path, Path(path.name))


def _from_file(path: Path, name: Path) -> Utterance:
    """The id is the name without its suffix. Kaldi's text forms allow no spaces in it."""
    key = re.sub(r"\s", "_", "-".join(name.with_suffix("").parts))
    printable = os.fsencode(key).decode(errors="backslashreplace")
    return Utterance(printable, FileSource(path.absolute()), place=str(path))


def _from_array(key: str, value: Any) -> Utterance:
    if not isinstance(value, tuple) or len(value) not in (2, 3):
        raise InputError(f"{key}: expected (samples, rate) or (samples, rate, text)")
    words = tuple(value[2].split()) if len(value) == 3 else None
    return Utterance(key, ArraySource(as_samples(value[0]), int(value[1])), words, place=key)


def as_samples(values: Any) -> Samples:
    """Audio given as (samples,) or (microphones, samples), in floats or signed integers."""
    array = np.atleast_2d(np.asarray(values))
    require(array.ndim == 2, f"audio must be (samples,) or (microphones, samples): {array.shape}")
    return floats(array / -float(np.iinfo(array.dtype).min) if array.dtype.kind == "i" else array)
