"""DATA: the forms in which commands and functions take speech."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from k2remos.errors import InputError, reading_ahead, require
from k2remos.io.atomic import PathLike
from k2remos.io.audio.arrays import ArrayFileSource, is_array_file, measurements
from k2remos.io.audio.folders import find_audio, is_audio
from k2remos.io.audio.stdin import StdinSource
from k2remos.io.audio.stream import MAX_CHANNELS
from k2remos.io.kaldi.data_dir import is_kaldi_dir, read_kaldi_dir
from k2remos.io.kaldi.fbank_settings import FbankSettings, read_fbank_settings
from k2remos.io.shard import Shard, on_own
from k2remos.io.utterance import ArraySource, FileSource, Utterance
from k2remos.io.words import as_field, fields
from k2remos.runtime.arrays import Samples, floats

Data: TypeAlias = PathLike | Mapping[str, tuple[Any, ...]] | Iterable[Any]
"""A path, a lhotse `CutSet` or `RecordingSet`, or `{id: (samples, rate[, text])}`."""

_MANIFEST_SUFFIXES = {".jsonl", ".json", ".yaml", ".yml"}


class _Reading(NamedTuple):
    allow_pipes: bool
    fbank: FbankSettings | None
    channel: int | None


def read_data(
    data: Data,
    *,
    channel: int | None = None,
    track: int | None = None,
    allow_pipes: bool = True,
    fbank: Any = None,
    job: tuple[int, int] | None = None,
) -> Iterator[Utterance]:
    """The utterances of DATA, without loading their audio. The result is itself DATA.

    Args:
        data: a Kaldi data dir, lhotse cuts, their manifest or Shar folder, an audio file, a
            folder of them, `{id: (samples, rate[, text])}`, or a list of these. "-" is audio on
            standard input.
        channel: keep only the microphone with this id in the recording. A file's count from 0.
        track: of files with several sound tracks, the one to read, from 0, if not the default.
        allow_pipes: whether a `wav.scp` or a manifest may hold commands to run.
        fbank: use the stored features of a data dir or of cuts. This says how they were made:
            a Kaldi conf file, a lhotse `Fbank`, or its YAML file.
        job: `(i, n)` keeps every n-th utterance, from the i-th. Jobs are counted from 1.
            Pass the result on as it is, and rooms and speakers are estimated from all jobs' data.
            A list that is made of it is a data set of its own.

    Returns:
        An iterator over the utterances, in order.

    Example:
        >>> ids = [utterance.id for utterance in k2remos.read_data("data/test")]
        >>> [utterance.id for utterance in k2remos.read_data("data/test", job=(2, 2))] == ids[1::2]
        True
    """
    require(channel is None or channel >= 0, f"channels are counted from 0, not {channel}")
    require(channel is None or fbank is None, "stored features have no channels to choose from")
    index, jobs = job or (1, 1)
    require(1 <= index <= jobs, f"there is no job {index}/{jobs}: jobs are counted from 1")
    reading = _Reading(allow_pipes, None if fbank is None else read_fbank_settings(fbank), channel)
    name = data if isinstance(data, str | os.PathLike) else "the data"

    def checked(given: Any) -> Iterator[Utterance]:
        count = 0
        for utterance in _utterances(given, reading):
            require(
                fbank is None or utterance.fbank, f"{name}: is audio, and has no stored features"
            )
            count += 1
            utterance = utterance if track is None else utterance.on_track(track)
            yield utterance if channel is None else utterance.on_channel(channel)
        require(count, f"{name}: holds no utterances")
        require(count >= index, f"{name}: {count} utterances are too few for {jobs} jobs")

    if jobs > 1:
        return Shard.of(checked(data), index, jobs)
    parts = data if isinstance(data, list | tuple) else [data]
    if not any(isinstance(part, Shard) for part in parts):
        return checked(data)
    shards = [p if isinstance(p, Shard) else Shard.of(_utterances(p, reading), 1, 1) for p in parts]
    own = max(shard.job or 0 for shard in shards) or None
    return Shard(checked(shards), lambda: list(checked([shard.whole() for shard in shards])), own)


def read_responses(rirs: Data, allow_pipes: bool = True) -> Iterator[Utterance]:
    """`read_data` for impulse responses, which a folder may also hold as arrays."""
    if isinstance(rirs, list | tuple):
        for part in rirs:
            yield from read_responses(part, allow_pipes)
    elif isinstance(rirs, str | os.PathLike) and _is_plain_folder(Path(rirs)):
        found = find_responses(Path(rirs))
        require(found, f"{rirs}: holds no responses")
        yield from unique(u for file in found for u in _from_file(file, file.relative_to(rirs)))
    else:
        yield from read_data(rirs, allow_pipes=allow_pipes)


def find_responses(folder: Path) -> list[Path]:
    return find_audio(folder, lambda path: is_array_file(path) or is_audio(path))


def with_whole(
    utterances: Iterable[Utterance],
) -> tuple[Iterator[Utterance], list[Utterance], list[Utterance]]:
    """The utterances again, a list of them, and one that has those of any other jobs too.

    What is estimated from the last doesn't depend on the sharding.
    """
    pending = ExitStack()
    own = list(pending.enter_context(reading_ahead(utterances)))

    def again() -> Iterator[Utterance]:
        yield from own
        pending.close()

    if not own:
        pending.close()
    if isinstance(utterances, Shard):
        return Shard(again(), utterances.whole, utterances.job), own, utterances.whole()
    return again(), own, own


def unique(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    """Refuse an id that comes twice."""
    return on_own(_unique, utterances)


def _unique(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    seen: dict[str, str] = {}
    for utterance in utterances:
        key, place = utterance.id, utterance.place
        other = seen.get(written := as_field(key))
        require(other != key, f"{place}: the id {key!r} comes twice")
        require(
            other is None, f"{place}: the ids {other!r} and {key!r} are written alike in tables"
        )
        seen[written] = key
        yield utterance


def _utterances(data: Any, reading: _Reading) -> Iterator[Utterance]:
    if isinstance(data, str) and data == "-":
        yield Utterance("stdin", StdinSource(), place="standard input")
    elif isinstance(data, str | os.PathLike):
        try:
            yield from unique(_from_path(data, reading))
        except OSError as error:
            raise InputError(f"{data}: can't be read: {error.strerror}") from None
    elif isinstance(data, Utterance):
        yield data
    elif isinstance(data, Mapping):
        yield from (_from_array(key, value) for key, value in data.items())
    else:
        require(not isinstance(data, np.ndarray), "pass arrays as {id: (samples, rate)}")
        items = [data] if _is_lhotse_item(data) else data
        require(isinstance(items, Iterable), f"a {type(data).__name__} is not speech data")
        for are_cuts, run in groupby(items, _is_lhotse_item):
            if are_cuts:
                yield from _from_cuts(run, "the cuts", reading)
            else:
                yield from (each for item in run for each in _utterances(item, reading))


def _from_cuts(cuts: Iterable[Any] | Path, place: str, reading: _Reading) -> Iterator[Utterance]:
    # Importing lhotse takes over a second, which other forms of data don't need to spend.
    from k2remos.io.cuts import CutReader
    from k2remos.io.manifests import read_manifest, read_shar

    if isinstance(cuts, Path):
        cuts = read_shar(cuts) if cuts.is_dir() else read_manifest(cuts)
    return CutReader(place, *reading).utterances(cuts)


def _is_lhotse_item(item: Any) -> bool:
    """A cut or a recording, told without importing lhotse."""
    return hasattr(item, "id") and hasattr(item, "load_audio")


def is_manifest(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in _MANIFEST_SUFFIXES


def _from_path(name: PathLike, reading: _Reading) -> Iterator[Utterance]:
    path = Path(name)
    require(name and path.exists(), f"{name or repr(name)}: no such file or folder")
    require(path.suffix != ".scp", f"{path}: give the data dir that holds it")
    if is_kaldi_dir(path):
        yield from read_kaldi_dir(path, reading.allow_pipes, reading.fbank)
    elif _is_plain_folder(path):
        for file in find_audio(path):
            yield from _from_file(file, file.relative_to(path))
    elif path.is_dir() or is_manifest(path):
        yield from _from_cuts(path, str(path), reading)
    else:
        yield from _from_file(path, Path(path.name))


def _is_plain_folder(path: Path) -> bool:
    """Neither Kaldi's, nor one of lhotse's Shar format."""
    return path.is_dir() and not is_kaldi_dir(path) and not any(path.glob("cuts.[0-9]*.jsonl*"))


def _from_file(path: Path, name: Path) -> Iterator[Utterance]:
    """The id is the name without its suffix, and with `_` for a space."""
    key = re.sub(r"\s", "_", "-".join(name.with_suffix("").parts))
    key = os.fsencode(key).decode(errors="backslashreplace")
    if not is_array_file(path):
        yield Utterance(key, FileSource(path.absolute()), place=str(path))
        return
    count = measurements(path)
    for number in range(count):
        own = key + f"-{number:0{len(str(count))}}" * (count > 1)
        yield Utterance(own, ArrayFileSource(path.absolute(), number), place=str(path))


def _from_array(key: str, value: Any) -> Utterance:
    if not isinstance(value, tuple) or len(value) not in (2, 3):
        raise InputError(f"{key}: expected (samples, rate) or (samples, rate, text)")
    words = fields(value[2]) if len(value) == 3 else None
    return Utterance(key, ArraySource(as_samples(value[0]), int(value[1])), words, place=key)


def as_samples(values: Any) -> Samples:
    """Audio given as (samples,) or (microphones, samples), in floats or signed integers."""
    array = np.atleast_2d(np.asarray(values))
    require(
        array.ndim == 2 and 0 < len(array) <= MAX_CHANNELS,
        f"audio must be (samples,) or (microphones, samples), not {array.shape}",
    )
    require(array.dtype.kind in "fi", f"audio must be floats or signed integers, not {array.dtype}")
    if array.dtype.kind == "f":
        return floats(array)
    # Python's integers have no width of their own, and become 64-bit ones. Audio has 16.
    is_narrow = array.itemsize == 8 and np.abs(array).max(initial=0) <= 2**31
    return floats(array / -float(np.iinfo(np.int16 if is_narrow else array.dtype).min))
