"""Build the benchmarks' data folder, with its RIRs and speech, from the published downloads.

Files are found by name, so it doesn't matter how the downloads were unpacked.
"""

import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from k2remos.errors import InputError, OnError, require, some_of
from k2remos.io.atomic import PathLike, replacing, write_lines
from k2remos.io.audio.arrays import ArrayFileSource, is_array_file
from k2remos.io.audio.files import read_audio, resample, write_wav
from k2remos.io.audio.folders import find_audio
from k2remos.io.text import read_rows
from k2remos.runtime.arrays import Samples

_AIR = "the Aachen Impulse Response database"
_R3VIVAL = "R3VIVAL (GitHub facebookresearch/R3VIVAL)"
_LIBRISPEECH = "LibriSpeech's test-clean (OpenSLR 12)"
_POSITIONS = {
    "meeting": {"train": "135", "test": "24"},
    "office": {"train": "13", "test": "2"},
    "lecture": {"train": "246", "test": "35"},
}
_SOURCES = {  # R3VIVAL's source positions, as the angle in degrees and the distance in cm.
    "train": "000-200 030-200 060-200 120-200 270-200 330-200 150-300 180-300 210-300",
    "test": "090-200 150-200 180-200 210-200 240-200 300-200 000-300 030-300 330-300",
    "array": "090-200 180-200 240-200 030-300",
}
_CHAPTERS = {  # By part, and by the number of utterances to take from each chapter.
    ("test", 12): "1089-134686 1320-122617 2300-131720 237-134500 3575-170457 4507-16021 "
    "5142-33396 6930-76324 7729-102255 8463-294828",
    ("tune", 8): "1221-135767 1995-1837 2961-960 4077-13751 4992-41797 5683-32866 61-70968 "
    "672-122797 7127-75947 8230-279154",
}
_SUFFIXES = ".mat", ".wav", ".flac", ".txt"


class Piece(NamedTuple):
    """One file of the data folder, and how it is made.

    Attributes:
        target: its path within the data folder.
        download: the name of the download that it comes from, for messages.
        stems: the names of the files that it needs, without their suffixes.
        write: makes the target from those files.
    """

    target: str
    download: str
    stems: list[str]
    write: Callable[[Path, list[Path]], None]


def lay_out(downloads: PathLike, out: PathLike, on_error: OnError) -> int:
    """Write each missing piece of `out` whose files are found under `downloads`.

    Args:
        on_error: called with each piece that fails, and with the files that each download lacks.

    Returns:
        The number of pieces that `out` then has.
    """
    downloads, out = Path(downloads), Path(out)
    require(downloads.is_dir(), f"{downloads}: no such folder")
    found = {
        path.stem.lower(): path
        for path in find_audio(downloads, lambda path: path.suffix.lower() in _SUFFIXES)
        if out.resolve() not in path.resolve().parents or out.resolve() == downloads.resolve()
    }
    missing: dict[str, dict[str, None]] = {}
    for piece in pieces():
        if (out / piece.target).exists():
            continue
        if lacking := [stem for stem in piece.stems if stem.lower() not in found]:
            missing.setdefault(piece.download, {}).update(dict.fromkeys(lacking))
            continue
        try:
            piece.write(out / piece.target, [found[stem.lower()] for stem in piece.stems])
        except InputError as error:
            on_error(error)
    for download, stems in missing.items():
        on_error(InputError(f"{downloads} lacks, of {download}: {some_of(list(stems))}"))
    return sum((out / piece.target).exists() for piece in pieces())


def pieces() -> Iterator[Piece]:
    for room, parts in _POSITIONS.items():
        for part, positions in parts.items():
            for position in positions:
                stems = [f"air_binaural_{room}_{channel}_0_{position}" for channel in (0, 1)]
                yield Piece(f"rooms/{room}/{part}/position{position}.wav", _AIR, stems, _joined)
    for part, sources in _SOURCES.items():
        for source in sources.split():
            stems = [f"RLRVarAcLab_Absorptive_000_S{source}_R1_FRL10cm"]
            if part == "array":
                yield Piece(f"array/lab-S{source}.wav", _R3VIVAL, stems, partial(_array, 7, 16000))
            else:
                target = f"rooms/lab/{part}/S{source}.wav"
                yield Piece(target, _R3VIVAL, stems, partial(_array, 2, None))
    for (part, count), chapters in _CHAPTERS.items():
        for chapter in chapters.split():
            stems = [f"{chapter}.trans", *(f"{chapter}-{number:04}" for number in range(count))]
            target = f"librispeech/{part}/{chapter.replace('-', '/')}/{chapter}.trans.txt"
            yield Piece(target, _LIBRISPEECH, stems, _chapter)


def _read(path: Path) -> tuple[Samples, int]:
    if not is_array_file(path):
        return read_audio(path)
    with ArrayFileSource(path).open() as stream:
        return stream.read(), stream.rate


def _joined(target: Path, paths: list[Path]) -> None:
    """Join two mono RIRs into one file with two channels."""
    (left, rate), (right, other_rate) = map(_read, paths)
    require(
        len(left) == 1 and (left.shape, rate) == (right.shape, other_rate),
        f"{paths[0]} and {paths[1]} are not the two channels of one response",
    )
    write_wav(target, np.vstack([left, right]), rate)


def _array(microphones: int, new_rate: int | None, target: Path, paths: list[Path]) -> None:
    """Write the first `microphones` channels of an RIR, resampled to any `new_rate`."""
    taps, rate = _read(paths[0])
    require(len(taps) >= microphones, f"{paths[0]}: has {len(taps)} channels, not {microphones}")
    write_wav(target, resample(taps[:microphones], rate, new_rate or rate), new_rate or rate)


def _chapter(target: Path, paths: list[Path]) -> None:
    """Copy a chapter's recordings, and then its transcripts, which mark it as complete."""
    listing, *recordings = paths
    said = {row.key: row.value for row in read_rows(listing)}
    for path in recordings:
        require(path.stem in said, f"{listing}: has no line for {path.stem}")
        with replacing(target.with_name(path.name)) as temporary:
            shutil.copyfile(path, temporary)
    write_lines(target, (f"{path.stem} {said[path.stem]}" for path in recordings))
