"""An utterance: an id, perhaps a transcript, and a way to reach its audio."""

from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from k2remos.errors import BatchError, InputError, require
from k2remos.io.audio.dead_channels import DeadChannelCheck
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.layouts import SourceCheck, dialogue_channel
from k2remos.io.audio.stdin import StdinSource
from k2remos.io.audio.stream import CHUNK, MAX_CHANNELS, AudioStream, checked
from k2remos.io.audio.view import View
from k2remos.io.fields import Fields
from k2remos.io.kaldi.fbank_settings import FbankSettings
from k2remos.runtime.arrays import Frames, Samples
from k2remos.runtime.workers import warn_once


class Source(Protocol):
    def open(self) -> AbstractContextManager[AudioStream]: ...


def files_of(source: object) -> list[Path]:
    """The files that a source is known to read: its `path`, or else its `files`."""
    path = getattr(source, "path", None)
    return [path] if path else list(getattr(source, "files", ()))


@dataclass(frozen=True)
class FileSource:
    path: Path
    start: float = 0.0
    end: float | None = None
    track: int | None = None

    def open(self) -> AbstractContextManager[AudioStream]:
        return open_audio(self.path, self.start, self.end, track=self.track)


@dataclass(frozen=True)
class ArkSource:
    """A WAV file inside a Kaldi archive."""

    path: Path
    offset: int
    start: float = 0.0
    end: float | None = None

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        name = f"{self.path}:{self.offset}"
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: can't be read: {error.strerror}") from None
        with file:
            size = 8 + int.from_bytes(View.of(file, self.offset).read(8)[4:], "little")
            with open_audio(View.of(file, self.offset, size), self.start, self.end, name) as stream:
                yield stream


@dataclass(frozen=True)
class NoSource:
    """A source for missing audio. It raises when it is opened, so only its utterance fails."""

    reason: str

    def open(self) -> AbstractContextManager[AudioStream]:
        raise InputError(self.reason)


@dataclass(frozen=True, eq=False)
class ArraySource:
    samples: Samples
    rate: int
    is_in_memory = True

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        starts = range(0, self.samples.shape[1], CHUNK)
        yield checked("the array", self.rate, (self.samples[:, at : at + CHUNK] for at in starts))


class Matrix(Protocol):
    def read(self) -> Frames: ...


@dataclass(frozen=True)
class StoredFbank:
    """Precomputed features, which stand in for the audio. `matrix` is None if they are missing."""

    matrix: Matrix | None
    settings: FbankSettings

    def read(self) -> Frames:
        if self.matrix is None:
            raise InputError("has no stored features")
        return self.matrix.read()


@dataclass(frozen=True)
class Utterance:
    """One utterance of a data set. Its audio is read only when it is opened.

    Attributes:
        words: the transcript, or None where there is none.
        place: the file and line that list it, for messages.
        channels: the source's channels to keep, or None for all. The first is the main microphone.
        fbank: the precomputed features, if the user asked for them.
        channel_ids: the recording's own numbers for `channels`, if they differ from the source's.
        data_dir: the Kaldi data dir that lists it.
        recording: equal for the segments of one recording, and None where that is unknown.
        fields: the other fields of its lhotse cut, such as the language.
        cut: the lhotse cut itself, if the data was read cut by cut.
        group: its `Group` of neighbours, if a front end has grouped the data.
    """

    id: str
    source: Source
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    place: str = ""
    channels: tuple[int, ...] | None = None
    fbank: StoredFbank | None = None
    channel_ids: tuple[int, ...] | None = None
    data_dir: Path | None = None
    recording: Hashable = None
    fields: Fields = field(default=Fields(), compare=False)
    cut: Any = field(default=None, compare=False)
    group: Any = field(default=None, compare=False)

    @property
    def identity(self) -> object:
        """Everything that the files made from this utterance depend on, for `signature`."""
        return self.id, self.source, self.channels, self.fields.attachments, self.group

    @contextmanager
    def open(self, every_channel: bool = False) -> Iterator[AudioStream]:
        """Open the audio. An `InputError` raised while it is open gets this utterance's id.

        Args:
            every_channel: whether the caller uses all channels. Then they keep their order, and a
                silent first channel gives only a warning. Otherwise that is an error, and the
                dialogue channel of surround sound is moved to the front.
        """
        with self.named_in_errors(), self.source.open() as stream:
            own = self if every_channel else self._dialogue_first(stream)
            yield AudioStream(stream.rate, own._watched(stream, every_channel), stream.length)

    @contextmanager
    def open_talkers(self) -> Iterator[AudioStream]:
        """Open the audio for a front end: all channels, or only the dialogue of surround sound."""
        with self.named_in_errors(), self.source.open() as stream:
            own = self._dialogue_first(stream)
            chunks = own._watched(stream, every_channel=own is self)
            chunks = chunks if own is self else (chunk[:1] for chunk in chunks)
            yield AudioStream(stream.rate, chunks, stream.length)

    def _dialogue_first(self, stream: AudioStream) -> "Utterance":
        if (self.channels and len(self.channels) == 1) or not stream.surround:
            return self
        rows = self.channels or range(len(stream.peek(1)))
        if (centre := dialogue_channel(stream)) not in rows:
            return self
        ids = dict(zip(rows, self.channel_ids or rows, strict=True))
        order = sorted(rows, key=lambda row: row != centre)
        warn_once(
            "surround",
            f"{self.id}: is surround sound, so the dialogue is taken from its centre, channel "
            f"{ids[order[0]]}, and the rest is left out; --channel picks another",
        )
        return replace(self, channels=tuple(order), channel_ids=tuple(ids[row] for row in order))

    def on_channel(self, channel: int) -> "Utterance":
        """A copy with one channel, which is given by the recording's own number for it."""
        if self.channels is None:
            return replace(self, channels=(channel,))
        ids = self.channel_ids or self.channels
        if channel not in ids:
            has = ", ".join(map(str, sorted(ids)))
            return replace(self, source=NoSource(f"no channel {channel}: it has only {has}"))
        return replace(self, channels=(self.channels[ids.index(channel)],), channel_ids=(channel,))

    def on_track(self, track: int) -> "Utterance":
        """A copy that reads the given sound track of its file."""
        if isinstance(self.source, StdinSource):
            return replace(self, source=StdinSource(track))
        require(
            isinstance(self.source, FileSource), f"{self.id}: --track is for files, not for this"
        )
        return replace(self, source=replace(self.source, track=track))  # type: ignore[type-var]

    def start(self, seconds: float) -> "Utterance":
        """A copy that holds the main microphone's first `seconds`, or a little more, in memory."""
        with self.open() as stream:
            chunks, length = [], 0
            for chunk in stream.chunks:
                chunks.append(chunk[:1])
                if (length := length + chunk.shape[1]) >= seconds * stream.rate:
                    break
        return self.with_audio(ArraySource(np.hstack(chunks), stream.rate))

    def with_audio(self, source: Source) -> "Utterance":
        """A copy with other audio, which belongs to no recording or group."""
        return replace(
            self, source=source, channels=None, channel_ids=None, recording=None, group=None
        )

    def read(self, rate: int | None = None) -> tuple[Samples, int]:
        with self.open() as stream:
            return stream.at_rate(rate or stream.rate).read(), rate or stream.rate

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put this utterance's id before the message of any `InputError` in the block."""
        try:
            yield
        except InputError as error:
            if isinstance(error, BatchError) or str(error).startswith(f"{self.id}: "):
                raise
            raise InputError(f"{self.id}: {error}") from None

    def transcript(self) -> tuple[str, ...]:
        if self.words is None:
            raise InputError(f"{self.id}: has no transcript")
        return self.words

    def _watched(self, stream: AudioStream, every_channel: bool) -> Iterator[Samples]:
        """Yield the chosen channels, and then report a dead main channel or a missed talker."""
        dead, sources = DeadChannelCheck(), SourceCheck(stream.rate)
        chunks = map(dead.note, map(self._select, stream.chunks))
        yield from chunks if every_channel else map(sources.note, chunks)
        ids = self.channel_ids or self.channels or range(MAX_CHANNELS)
        if complaint := dead.complaint(ids):
            require(every_channel, f"{complaint}; choose one with --channel")
            warn_once("dead", f"{self.id}: {complaint}")
        if others := [str(ids[row]) for row in sources.others()]:
            warn_once(
                "surround" if stream.surround and ids[0] else "sources",
                f"{self.id}: channel {ids[0]} is used, and lacks what is heard on channel "
                f"{' and '.join(others)}; --channel picks another, and enhance keeps all talkers",
            )

    def _select(self, chunk: Samples) -> Samples:
        if self.channels is None:
            return chunk
        wanted = max(self.channels)
        require(wanted < len(chunk), f"no channel {wanted}: it has {len(chunk)}, numbered from 0")
        return chunk[list(self.channels)]
