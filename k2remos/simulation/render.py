"""Compute simulated audio, and store it in files or in memory.

The resulting cuts need no transform of ours, so lhotse can load them without k2remos.
"""

import io
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from k2remos.io.atomic import beside
from k2remos.io.audio import wav
from k2remos.io.fields import Plain
from k2remos.io.journal import Done
from k2remos.io.new_cuts import new_cut
from k2remos.io.signature import file_digest
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Samples
from k2remos.simulation.conditions import Conditions, Copy
from k2remos.simulation.excerpts import Excerpt, RecordedNoise, read_excerpt
from k2remos.simulation.flac import write_flac
from k2remos.simulation.scene import with_notes

AUDIO_FORMATS = "wav", "flac"
_Write = Callable[[BinaryIO], Any]
_Store = Callable[[_Write, str], tuple[Any, Any]]
"""A function that stores what a writer writes, as a new file with the given suffix.

It returns the file's name (or, in memory, its content), and the writer's result.
"""


class Task(NamedTuple):
    utterance: Utterance
    copy: Copy


@dataclass(frozen=True)
class Renderer:
    conditions: Conditions
    audio_format: str

    def in_memory(self, task: Task) -> Plain:
        """Simulate an utterance, and return a serialised cut that holds the audio."""
        return rendered_cut(task, *self._render(task, _in_memory))

    def write(self, folder: Path, task: Task) -> Done:
        """Simulate an utterance, and write its files into `folder`.

        The audio is the first of the result's files. `rendered_cut` makes a cut of its facts.
        """
        name, facts = self._render(task, partial(_in_file, folder))
        return Done([name, *(each[0] for each in facts["attachments"] if each)], facts)

    def _render(self, task: Task, store: _Store) -> tuple[Any, dict[str, Any]]:
        utterance, excerpts = task.utterance, list[Excerpt]()

        def recorded_noise(random: Any, shape: tuple[int, ...], rate: int) -> Samples:
            assert isinstance(self.conditions.noise, RecordedNoise)
            excerpts.append(self.conditions.noise.draw(random, shape, rate))
            return read_excerpt(excerpts[-1], shape, rate)

        with utterance.open() as speech:
            scene = self.conditions.draw(task.copy.names(utterance.id), speech.rate)
            blocks = scene.render(speech, utterance.open, recorded_noise)
            write = partial(self._write_audio, blocks, speech.rate)
            audio, (shape, gain) = store(write, f".{self.audio_format}")
        notes = scene.notes(excerpts) | task.copy.notes | ({} if gain == 1 else {"gain": gain})
        attachments = utterance.fields.store_attachments(
            lambda content, suffix: store(lambda file: file.write(content), suffix)[0]
        )
        return audio, {
            "shape": shape,
            "rate": scene.rate,
            "notes": notes,
            "attachments": attachments,
        }

    def _write_audio(
        self, blocks: Iterable[Samples], rate: int, file: BinaryIO
    ) -> tuple[tuple[int, int], float]:
        """Write the audio, and return its shape and the gain that it was written with."""
        if self.audio_format == "wav":
            return wav.write(file, blocks, rate, np.float32), 1.0
        folder = Path(file.name).parent if hasattr(file, "name") else None
        with tempfile.TemporaryFile(dir=folder) as waiting:
            return write_flac(file, blocks, rate, waiting)


def rendered_cut(task: Task, audio: Path | bytes, facts: dict[str, Any]) -> Plain:
    folder = audio.parent if isinstance(audio, Path) else Path()
    fields = task.utterance.fields.with_attachments(facts["attachments"], folder)
    fields = replace(fields, custom=with_notes(fields.custom, facts["notes"]))
    own = replace(task.utterance, id=task.utterance.id + task.copy.suffix, fields=fields)
    return new_cut(own, audio, facts["shape"], facts["rate"])


def _in_memory(write: _Write, suffix: str) -> tuple[bytes, Any]:
    result = write(memory := io.BytesIO())
    return memory.getvalue(), result


def _in_file(folder: Path, write: _Write, suffix: str) -> tuple[str, Any]:
    """Write a file that is named by a hash of its content.

    So no run can change a file that another run's manifest points at.
    """
    with beside(folder / f"*{suffix}") as temporary:
        with temporary.open("wb") as file:
            result = write(file)
        return temporary.replace(folder / f"{file_digest(temporary)[:32]}{suffix}").name, result
