"""The Free Spoken Digit Dataset: `recordings/<digit>_<speaker>_<take>.wav`, trimmed of pauses."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut

from k2remos.corpora.common import DIGITS, Entry, Parts, Request, file_cuts
from k2remos.errors import require
from k2remos.io.audio.files import read_audio, resample, write_wav
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import generator
from k2remos.runtime.workers import Workers, batched

RATE = 8000
STRING_WORDS = 7
# The shortest and the longest pause before, between and after the words, in seconds.
_BEFORE, _BETWEEN, _AFTER = (0.3, 0.5), (0.0, 0.15), (0.25, 0.4)
_BACKGROUND_DB = -50  # Real pauses are not digitally silent.
_PEAK = 0.9
_NAME = re.compile(r"(\d)_([^_\s]+)_(\d+)\.wav")


class Take(NamedTuple):
    """One recording of one digit. `number` counts the speaker's repetitions of that digit."""

    speaker: str
    number: int
    digit: int
    path: Path


def prepare_fsdd(request: Request) -> Parts:
    """Prepare one fold per speaker, each with a train, an adapt and a test part.

    Fold k adapts and tests on speaker k. With the subset `strings`, it trains on all other
    speakers. With `words`, it trains on other takes of speaker k.
    """
    takes = _takes(request.corpus_dir)
    speakers = sorted({take.speaker for take in takes})
    strings = request.subset == "strings"
    require(len(speakers) > strings, f"{request.corpus_dir}: strings need two speakers or more")
    groups: dict[tuple[str, str], list[Take]] = {}
    for take in takes:
        groups.setdefault((take.speaker, _part(take.number, strings)), []).append(take)
    cuts = {key: _cuts(request, *key, group) for key, group in groups.items()}
    parts = {}
    for fold, speaker in enumerate(speakers):
        for part in "train", "adapt", "test":
            others = strings and part == "train"
            keys = [key for key in cuts if key[0] != speaker] if others else [(speaker, part)]
            chosen = [cut for key in keys for cut in cuts.get(key, [])]
            require(chosen, f"{request.corpus_dir}: {speaker} has no takes for the {part} part")
            parts[f"fold{fold}_{part}"] = CutSet.from_cuts(chosen)
    return parts


def _takes(corpus_dir: Path) -> list[Take]:
    folder = corpus_dir / "recordings" if (corpus_dir / "recordings").is_dir() else corpus_dir
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    takes = [Take(name[2], int(name[3]), int(name[1]), path) for name, path in matches if name]
    require(takes, f"{corpus_dir}: no FSDD files such as recordings/7_theo_12.wav")
    return sorted(takes)


def _part(take: int, strings: bool) -> str:
    """Assign a take to train, adapt or test by its number.

    The parts interleave, since a speaker's voice and microphone drift from take to take.
    """
    if take % 5 in (1, 3):
        return "test"
    return "adapt" if strings or take == 0 else "train"


def _cuts(request: Request, speaker: str, part: str, takes: list[Take]) -> list[Cut]:
    read = Workers(on_error=request.on_error).map(_read, takes)
    return file_cuts(list(_entries(request, f"{speaker}-{part}", list(read))), request)


def _read(take: Take) -> tuple[Take, Array]:
    samples = resample(*read_audio(take.path), RATE)[0]
    return take, samples - samples.mean()


def _entries(request: Request, name: str, sounds: list[tuple[Take, Array]]) -> Iterator[Entry]:
    """Write one WAV file per utterance: a single word, or a string of shuffled takes."""
    draw = partial(generator, request.seed, request.subset)
    if request.subset == "strings":
        sounds = [sounds[index] for index in draw(name).permutation(len(sounds))]
    for number, said in enumerate(
        batched(sounds, STRING_WORDS if request.subset == "strings" else 1)
    ):
        key = f"{name}-{number:03}"
        path = request.out / "audio" / f"fsdd-{request.subset}-{request.seed}" / f"{key}.wav"
        write_wav(path, _joined([samples for _, samples in said], draw(key))[None], RATE, np.int16)
        text = " ".join(DIGITS[take.digit] for take, _ in said)
        yield Entry(key, path, text, said[0][0].speaker)


def _joined(words: list[Array], random: np.random.Generator) -> Array:
    """Join words with pauses, and add faint noise. The peak is raised so that 16 bits keep it."""
    pauses = [_BEFORE, *[_BETWEEN] * (len(words) - 1), _AFTER]
    first, *rest = (np.zeros(int(random.uniform(*limits) * RATE)) for limits in pauses)
    samples = np.concatenate([first, *(x for pair in zip(words, rest, strict=True) for x in pair)])
    background = np.concatenate(words).std() * 10 ** (_BACKGROUND_DB / 20)
    samples += random.normal(0, background, len(samples))
    return samples * (_PEAK / max(np.abs(samples).max(), 1e-9))
