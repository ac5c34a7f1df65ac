"""The test speech in each condition, as a Kaldi data dir."""

import io
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

import k2remos
from k2remos.errors import stop
from k2remos.evaluation.wer import aligned
from k2remos.io.atomic import write_lines
from k2remos.io.audio.files import open_audio, wav_bytes
from k2remos.io.manifests import read_manifest
from k2remos.io.utterance import ArraySource, Utterance
from k2remos.recipe.live import Live
from k2remos.recipe.long_recording import join
from k2remos.recipe.steps import Given
from local.far_field.wav2vec2 import Wav2Vec2

_ROOMS = "office", "lab", "lecture"
_RATE = 16_000
_PAUSE_SECONDS, _MOST_COMMAND_SECONDS, _COMMAND_WORDS = 0.2, 3, 600
Speech = list[Utterance]


@dataclass
class Bench:
    """Attributes:
    part: `test`, at the rooms' test positions, or `tune`, at their training positions.
    """

    data: Path
    home: Path
    part: str
    aligner: Wav2Vec2 = field(repr=False)

    def data_dir(self, condition: str) -> Path:
        folder = self.home / "data" / condition
        if not (folder / "wav.scp").exists():
            speech = CONDITIONS[condition](self)
            if speech is not None:
                k2remos.export(speech, folder)
        return folder

    @cached_property
    def whole(self) -> Speech:
        corpus = self.data / "librispeech"
        parts = k2remos.prepare("librispeech", corpus, out=self.home / "corpus", subset=self.part)
        return list(k2remos.read_data(parts["test"]))

    @property
    def half(self) -> Speech:
        return self.whole[::2]

    @property
    def noise(self) -> Path:
        return self.data / "noise"

    @property
    def music(self) -> list[Path]:
        """The fifth that the shipped prior is not trained on."""
        return sorted((self.data / "training-noise/music").iterdir())[::5]

    @property
    def voices(self) -> Path:
        return self.data / "librispeech" / ("tune" if self.part == "test" else "test")

    def in_rooms(self, speech: Speech, rooms: tuple[str, ...] = _ROOMS, **options: Any) -> Speech:
        """The rooms take turns. Noise with a place comes from the positions of the other part."""
        own, other = ("test", "train") if self.part == "test" else ("train", "test")
        heard = []
        for turn, room in enumerate(self.data / "rooms" / name for name in rooms):
            places = {"noise_rirs": room / other} if "noise_field" in options else {}
            heard += self.heard(speech[turn :: len(rooms)], room / own, **places, **options)
        return heard

    def heard(self, speech: Speech, rirs: Path, microphones: int = 1, **options: Any) -> Speech:
        seed = int(self.part == "tune")
        cuts = k2remos.simulate(speech, rirs=rirs, microphones=microphones, seed=seed, **options)
        return list(k2remos.read_data(cuts))

    def at_array(self, noise_field: str) -> Speech:
        noise = {"noise": self.noise, "snr": 5, "noise_field": noise_field}
        return self.heard(self.half, self.data / "array", 4, **noise)

    @cached_property
    def commands(self) -> Speech:
        """Pieces under 3 s, from all speakers."""
        pieces = [piece for each in self.whole for piece in _at_pauses(each, self.aligner)]
        words = sum(len(piece.transcript()) for piece in pieces)
        return pieces[:: max(1, words // _COMMAND_WORDS)]

    def long_recording(self) -> None:
        """Its turns are in `turns` and not in `segments`, so that no front end is told of them."""
        folder = self.home / "data/long"
        rooms: list[Any] = [self.in_rooms(self.half, (room,)) for room in _ROOMS]
        join(folder / "joined.jsonl", stop, rooms, seed=0)
        [cut] = read_manifest(folder / "joined.jsonl")
        turns = (f"{t.id} long {t.start} {t.end} {t.speaker} {t.text}" for t in cut.supervisions)
        write_lines(folder / "turns", turns)
        write_lines(folder / "wav.scp", [f"long {folder / 'joined.wav'}"])

    def streams(self) -> None:
        """Each speaker's utterances, three at a time, from one place and with noise at 20 dB."""
        folder, joined, turns = self.home / "data/streams", [], []
        for _, group in groupby(self.half, lambda each: each.speaker):
            own = list(group)
            for three in (own[at : at + 3] for at in range(0, len(own), 3)):
                sounds, key = [each.read(_RATE)[0] for each in three], three[0].id
                times = pairwise(np.cumsum([0, *(sound.size / _RATE for sound in sounds)]))
                for each, (start, end) in zip(three, times, strict=True):
                    words = " ".join(each.transcript())
                    turns.append(f"{each.id} {key} {start} {end} {each.speaker} {words}")
                joined.append(three[0].with_audio(ArraySource(np.hstack(sounds), _RATE)))
        k2remos.export(self.in_rooms(joined, noise=self.noise, snr=20), folder)
        write_lines(folder / "turns", turns)

    def in_language(self, language: str) -> Speech:
        """The corpus names no speakers, so each sentence counts as one."""
        said = Live(Given(self.data / "fleurs" / language))
        return self.in_rooms([replace(each, speaker=each.id) for each in said])


def _at_pauses(utterance: Utterance, aligner: Wav2Vec2) -> Iterator[Utterance]:
    """Cuts lie between words that wav2vec 2.0 gets right in the dry speech."""
    found, said = aligner.words(utterance), [word.upper() for word in utterance.transcript()]
    samples, cuts, counts = utterance.read(_RATE)[0], [(0, 0)], [0, 0]
    for before, after in pairwise(aligned(said, [word.text for word in found])):
        counts = [count + bool(word) for count, word in zip(counts, before, strict=True)]
        if before[0] == before[1] and after[0] == after[1]:
            end, start = found[counts[1] - 1].end, found[counts[1]].start
            if start - end >= _PAUSE_SECONDS:
                cuts.append((counts[0], round((start + end) / 2 * _RATE)))
    for number, (first, last) in enumerate(pairwise([*cuts, (len(said), samples.shape[1])])):
        if last[1] - first[1] < _MOST_COMMAND_SECONDS * _RATE:
            piece = utterance.with_audio(ArraySource(samples[:, first[1] : last[1]], _RATE))
            words = utterance.transcript()[first[0] : last[0]]
            yield replace(piece, id=f"{utterance.id}-{number}", words=words)


def _after_opus(utterance: Utterance) -> Utterance:
    samples, rate = utterance.read()
    command = "ffmpeg -v error -i - -c:a libopus -b:a 24k -f opus -"
    wav = wav_bytes(samples / (2 * abs(samples).max()), rate)
    coded = subprocess.run(command.split(), input=wav, stdout=subprocess.PIPE, check=True).stdout
    with open_audio(io.BytesIO(coded), name=utterance.id) as stream:
        return utterance.with_audio(ArraySource(stream.at_rate(rate).read(), rate))


CONDITIONS: dict[str, Callable[[Bench], Speech | None]] = {
    "dry": lambda b: b.whole,
    "rooms": lambda b: b.in_rooms(b.whole),
    "noise-20": lambda b: b.in_rooms(b.whole, noise=b.noise, snr=20),
    "noise-5": lambda b: b.in_rooms(b.whole, noise=b.noise, snr=5),
    "music": lambda b: b.in_rooms(b.half, noise=b.music, snr=5, noise_field="directional"),
    "second-voice": lambda b: b.in_rooms(b.half, noise=b.voices, snr=10, noise_field="directional"),
    "sway": lambda b: b.in_rooms(b.half, noise=b.noise, snr=20, movement="sway"),
    "walk": lambda b: b.in_rooms(b.half, noise=b.noise, snr=20, movement="walk"),
    "array-directional": lambda b: b.at_array("directional"),
    "array-diffuse": lambda b: b.at_array("diffuse"),
    "array-of-two": lambda b: b.in_rooms(
        b.half, microphones=2, noise=b.noise, snr=5, noise_field="directional"
    ),
    "halls": lambda b: b.heard(b.half, b.data / "halls"),
    "opus": lambda b: list(map(_after_opus, b.in_rooms(b.half))),
    "commands-dry": lambda b: b.commands,
    "commands": lambda b: b.in_rooms(b.commands),
    "long": Bench.long_recording,
    "streams": Bench.streams,
    "voices": lambda b: list(Live(Given(b.data / "voices"))),
    "de": lambda b: b.in_language("de"),
    "fr": lambda b: b.in_language("fr"),
}
