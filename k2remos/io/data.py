"""Read DATA: any of the forms in which commands and functions take speech."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.audio.arrays import ArrayFileSource, is_array_file, measurements
from k2remos.io.audio.folders import find_audio, is_audio
from k2remos.io.audio.stdin import StdinSource
from k2remos.io.audio.stream import MAX_CHANNELS
from k2remos.io.kaldi.data_dir import is_kaldi_dir, read_kaldi_dir
from k2remos.io.kaldi.fbank_settings import FbankSettings
from k2remos.io.listing import Listed, with_unique_ids
from k2remos.io.output_dir import SIMULATED_AUDIO, without_our_output
from k2remos.io.shard import Catalogue, Shard
from k2remos.io.utterance import ArraySource, FileSource, Utterance
from k2remos.io.words import fields
from k2remos.runtime.arrays import Samples, floats

Data: TypeAlias = PathLike | Mapping[str, tuple[Any, ...]] | Iterable[Any]
"""A path, a lhotse `CutSet` or `RecordingSet`, or `{id: (samples, rate[, text])}`."""

_MANIFEST_SUFFIXES = {".jsonl", ".json", ".yaml", ".yml"}


class Options(NamedTuple):
    """The arguments of `read_data`.

    Attributes:
        by_supervision: if false, each cut is one utterance, whatever supervisions it has.
    """

    channel: int | None = None
    track: int | None = None
    allow_pipes: bool = True
    fbank: FbankSettings | None = None
    job: tuple[int, int] = (1, 1)
    by_supervision: bool = True


class _Read(Iterator[Utterance]):
    """The utterances that `read` gives. `by_cut` reads the data again, one utterance per cut."""

    by_cut: Callable[[], Iterator[Utterance]]

    def __init__(self, utterances: Iterator[Utterance]) -> None:
        self._own = utterances

    def __next__(self) -> Utterance:
        return next(self._own)


class _ReadShard(Shard, _Read):
    """The utterances that `read` gives for one job."""


def read(data: Data, options: Options) -> Iterator[Utterance]:
    """Read the utterances of DATA. The public `read_data` describes the forms and the options."""
    channel, (job, jobs) = options.channel, options.job
    require(channel is None or channel >= 0, f"channels are counted from 0, not {channel}")
    require(None in (channel, options.fbank), "stored features have no channels to choose from")
    require(1 <= job <= jobs, f"there is no job {job}/{jobs}: jobs are counted from 1")
    name = data if isinstance(data, str | os.PathLike) else "the data"
    parts = list(data) if isinstance(data, list | tuple) else [data]
    if not options.by_supervision:
        parts = [part.by_cut() if isinstance(part, _Read) else part for part in parts]

    def load(listed: Listed) -> Utterance:
        utterance = listed.load()
        has_features = options.fbank is None or utterance.fbank
        require(has_features, f"{name}: is audio, and has no stored features")
        utterance = utterance if options.track is None else utterance.on_track(options.track)
        return utterance if channel is None else utterance.on_channel(channel)

    def counted(given: list[Any]) -> Iterator[Listed]:
        count = 0
        for count, listed in enumerate(_listing(given, options), 1):  # noqa: B007
            yield listed
        require(count, f"{name}: holds no utterances")
        require(count >= job, f"{name}: {count} utterances are too few for {jobs} jobs")

    found: _Read
    if jobs > 1:
        catalogue = Catalogue(counted(parts), load, job, jobs)
        found = _ReadShard(catalogue.own(), catalogue.whole, job, catalogue)
    elif any(isinstance(part, Shard) for part in parts):
        shards = [part if isinstance(part, Shard) else _as_shard(part, options) for part in parts]
        is_unchanged = len(shards) == 1 and (channel, options.track) == (None, None)
        found = _ReadShard(
            map(load, counted(shards)),
            lambda: list(map(load, counted([shard.whole() for shard in shards]))),
            max(shard.job or 0 for shard in shards) or None,
            shards[0].catalogue if is_unchanged else None,
        )
    else:
        found = _Read(load(listed) for listed in counted(parts))
    found.by_cut = partial(read, data, options._replace(by_supervision=False))
    return found


def _as_shard(data: Data, options: Options) -> Shard:
    """Wrap data that every job reads in full, so that it can be joined with sharded data."""
    catalogue = Catalogue(_listing(data, options), Listed.load, 1, 1)
    return Shard(catalogue.own(), catalogue.whole, None)


def read_responses(rirs: Data, options: Options) -> Iterator[Utterance]:
    """Read room impulse responses. Unlike speech, they may also be array files in a folder."""
    if isinstance(rirs, list | tuple):
        for part in rirs:
            yield from read_responses(part, options)
    elif isinstance(rirs, str | os.PathLike) and _is_plain_folder(Path(rirs)):
        found = find_responses(Path(rirs))
        require(found, f"{rirs}: holds no responses")
        yield from with_unique_ids(
            each for file in found for each in _from_file(file, file.relative_to(rirs))
        )
    else:
        yield from read(rirs, options)


def find_responses(folder: Path) -> list[Path]:
    """List the files of room impulse responses in a folder: audio files and arrays."""
    files = find_audio(folder, lambda path: is_array_file(path) or is_audio(path))
    return without_our_output(files, folder)


def may_name_a_manifest(data: Data) -> bool:
    """Whether reading DATA may open a lhotse manifest. An unknown iterator is assumed to."""
    if isinstance(data, str | os.PathLike):
        return is_manifest(Path(data)) or _is_shar(Path(data))
    if isinstance(data, list | tuple):
        return any(map(may_name_a_manifest, data))
    return not isinstance(data, Utterance | Mapping | _Read | Shard)


def _listing(data: Any, options: Options) -> Iterator[Listed]:
    if isinstance(data, str) and data == "-":
        yield Listed.of(Utterance("stdin", StdinSource(), place="standard input"))
    elif isinstance(data, str | os.PathLike):
        try:
            yield from with_unique_ids(_from_path(data, options))
        except OSError as error:
            raise InputError(f"{data}: can't be read: {error.strerror}") from None
    elif isinstance(data, Utterance):
        yield Listed.of(data)
    elif isinstance(data, Mapping):
        yield from (Listed.of(_from_array(key, value)) for key, value in data.items())
    elif options.job[1] > 1 and getattr(data, "is_lazy", False):
        from k2remos.io.cuts import manifest_behind

        yield from _from_cuts(manifest_behind(data) or data, options)
    else:
        require(not isinstance(data, np.ndarray), "pass arrays as {id: (samples, rate)}")
        items = [data] if _is_lhotse_item(data) else data
        require(isinstance(items, Iterable), f"a {type(data).__name__} is not speech data")
        for are_cuts, run in groupby(items, _is_lhotse_item):
            if are_cuts:
                yield from _from_cuts(run, options)
            else:
                for item in run:
                    yield from _listing(item, options)


def _from_cuts(cuts: Iterable[Any] | Path, options: Options) -> Iterator[Listed]:
    # Importing lhotse takes over a second, which other forms of data don't need to spend.
    from k2remos.io.cuts import CutOptions, CutReader

    own = CutOptions(options.allow_pipes, options.fbank, options.channel, options.by_supervision)
    return CutReader(cuts, own).listing()


def _is_lhotse_item(item: Any) -> bool:
    """Whether an item is a lhotse cut or recording. The test doesn't import lhotse."""
    return hasattr(item, "id") and hasattr(item, "load_audio")


def is_manifest(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in _MANIFEST_SUFFIXES


def _from_path(name: PathLike, options: Options) -> Iterator[Listed]:
    path = Path(name)
    require(name and path.exists(), f"{name or repr(name)}: no such file or folder")
    require(path.suffix != ".scp", f"{path}: give the data dir that holds it")
    if is_kaldi_dir(path):
        return map(Listed.of, read_kaldi_dir(path, options.allow_pipes, options.fbank))
    if _is_plain_folder(path):
        files = without_our_output(find_audio(path), path)
        return (Listed.of(u) for file in files for u in _from_file(file, file.relative_to(path)))
    if path.is_dir() or is_manifest(path):
        return _from_cuts(path, options)
    return map(Listed.of, _from_file(path, Path(path.name)))


def _is_plain_folder(path: Path) -> bool:
    """Whether a path is a folder that is neither a Kaldi data dir nor in lhotse's Shar format."""
    return path.is_dir() and not is_kaldi_dir(path) and not _is_shar(path)


def _is_shar(path: Path) -> bool:
    """Whether a folder holds numbered manifests, as lhotse's Shar format does.

    A folder of audio into which jobs of `simulate` have written such manifests doesn't count.
    """
    if not (os.path.isdir(path) and any(path.glob("cuts.[0-9]*.jsonl*"))):  # noqa: PTH112
        return False
    files = find_audio(path) if (path / SIMULATED_AUDIO).is_dir() else ()
    return all(file.parent.name == SIMULATED_AUDIO for file in files)


def _from_file(path: Path, name: Path) -> Iterator[Utterance]:
    """The utterances of one file. The id is `name` without its suffix, with `_` for a space."""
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
    """Convert floats or signed integers, (samples,) or (microphones, samples), to float32 audio."""
    array = np.atleast_2d(np.asarray(values))
    require(
        array.ndim == 2 and 0 < len(array) <= MAX_CHANNELS,
        f"audio must be (samples,) or (microphones, samples), not {array.shape}",
    )
    require(array.dtype.kind in "fi", f"audio must be floats or signed integers, not {array.dtype}")
    if array.dtype.kind == "f":
        return floats(array)
    # NumPy makes 64-bit integers of Python's, whatever their range. They are taken as 16-bit audio.
    is_narrow = array.itemsize == 8 and np.abs(array).max(initial=0) <= 2**31
    return floats(array / -float(np.iinfo(np.int16 if is_narrow else array.dtype).min))
