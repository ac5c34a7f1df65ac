"""The types that all corpora share, and helpers that turn audio files into lhotse cuts."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import soundfile
from lhotse import AudioSource, CutSet, Recording, SupervisionSegment
from lhotse.cut import Cut

from k2remos.errors import OnError
from k2remos.io.atomic import file_name, replacing
from k2remos.io.audio.files import read_audio
from k2remos.runtime.workers import Workers

Parts = dict[str, CutSet]
"""A corpus's cuts by part: `train` and `test`, or `fold0_train`, `fold0_test` and so on."""

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "oh")


@dataclass(frozen=True)
class Request:
    """The arguments of `prepare`. `subset` is one of the subsets that the corpus offers."""

    corpus_dir: Path
    out: Path
    subset: str
    seed: int
    on_error: OnError


class Entry(NamedTuple):
    """One utterance of a corpus, which fills one audio file."""

    id: str
    path: Path
    text: str
    speaker: str


def file_cuts(entries: list[Entry], request: Request) -> list[Cut]:
    workers = Workers(on_error=request.on_error)
    return list(workers.map(partial(_file_cut, request.out), entries, "Reading the corpus"))


def _file_cut(out: Path, entry: Entry) -> Cut:
    """Make a cut that plain lhotse can load. Audio that it can't is copied to `out` as FLAC."""
    key, path, text, speaker = entry
    info = _info_for_lhotse(path)
    if info is None:
        samples, rate = read_audio(path)
        path = out / "audio" / f"{file_name(key)}.flac"
        with replacing(path) as temporary:
            soundfile.write(temporary, samples.T, rate, "PCM_16")
        info = soundfile.info(path)
    source = AudioSource("file", list(range(info.channels)), str(path.absolute()))
    cut = Recording(key, [source], info.samplerate, info.frames, info.duration).to_cut()
    span = (key, key, 0.0, cut.duration, cut.channel)
    cut.supervisions = [SupervisionSegment(*span, text=text, language="English", speaker=speaker)]
    return cut


def _info_for_lhotse(path: Path) -> "soundfile._SoundFileInfo | None":
    """The file's header as soundfile reads it, or None if lhotse can't load the file by itself."""
    if path.suffix.lower() == ".sph":  # lhotse would call sph2pipe.
        return None
    try:
        info = soundfile.info(path)
    except soundfile.LibsndfileError:
        return None
    return info if info.frames else None


def speaker_folds(cuts: list[Cut], folds: int) -> Parts:
    """Split the cuts for cross-validation by speaker.

    Fold k tests the speakers whose index in sorted order is k modulo `folds`, and trains on the
    others.
    """
    speakers = sorted({cut.supervisions[0].speaker for cut in cuts})
    parts = {}
    for fold in range(folds):
        held_out = set(speakers[fold::folds])
        for part, tested in ("train", False), ("test", True):
            chosen = [cut for cut in cuts if (cut.supervisions[0].speaker in held_out) == tested]
            parts[f"fold{fold}_{part}"] = CutSet.from_cuts(chosen)
    return parts
