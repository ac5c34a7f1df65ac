"""An utterance: an id, perhaps a transcript, and a way to reach its audio."""

import io
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from k2remos.arrays import Samples
from k2remos.errors import InputError, require
from k2remos.io.audio import AudioStream, checked, open_audio


class Source(Protocol):
    def open(self) -> AbstractContextManager[AudioStream]: ...


@dataclass(frozen=True)
class FileSource:
    path: Path
    start: float = 0.0
    end: float | None = None

    def open(self) -> AbstractContextManager[AudioStream]:
        return open_audio(self.path, self.start, self.end)


@dataclass(frozen=True)
class PipeSource:
    """A `wav.scp` command, run by the shell as Kaldi runs it."""

    command: str
    start: float = 0.0
    end: float | None = None

    def open(self) -> AbstractContextManager[AudioStream]:
        done = subprocess.run(
            self.command, shell=True, capture_output=True, stdin=subprocess.DEVNULL
        )
        complaint = done.stderr.decode(errors="replace").strip()
        require(
            done.returncode == 0, f"`{self.command}` exited with {done.returncode}: {complaint}"
        )
        name = f"the output of `{self.command}`"
        return open_audio(io.BytesIO(done.stdout), self.start, self.end, name)


@dataclass(frozen=True, eq=False)
class ArraySource:
    samples: Samples
    rate: int

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        yield checked("the array", self.rate, [self.samples])


@dataclass(frozen=True)
class Utterance:
    """Attributes:
    words: the transcript, or None where there is none.
    place: where the transcript stands, for messages.
    channels: the source's channels to keep, or None for all. The first is the main microphone.
    """

    id: str
    source: Source
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    place: str = ""
    channels: tuple[int, ...] | None = None

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        """The audio. An `InputError` raised while it is open gets this utterance's id."""
        with self.named_in_errors(), self.source.open() as stream:
            yield AudioStream(stream.rate, map(self._select, stream.chunks))

    def read(self, rate: int | None = None) -> tuple[Samples, int]:
        with self.open() as stream:
            return stream.at_rate(rate or stream.rate).read(), rate or stream.rate

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.id}: "):
                raise
            raise InputError(f"{self.id}: {error}") from None

    def transcript(self) -> tuple[str, ...]:
        if self.words is None:
            raise InputError(f"{self.id}: has no transcript")
        return self.words

    def _select(self, chunk: Samples) -> Samples:
        if self.channels is None:
            return chunk
        wanted = max(self.channels)
        require(wanted < len(chunk), f"no channel {wanted}: it has {len(chunk)}, numbered from 0")
        return chunk[list(self.channels)]
