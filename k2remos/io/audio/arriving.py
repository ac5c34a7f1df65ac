"""Audio in a pipe, passed on as it arrives. Only WAV and headerless PCM can be."""

import io
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import soundfile

from k2remos.errors import InputError, require
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.layouts import stated_layout
from k2remos.io.audio.raw import RawFormat, require_headerless
from k2remos.io.audio.stream import MAX_CHANNELS, MAX_RATE, MIN_RATE, AudioStream
from k2remos.runtime.arrays import Samples

logger = logging.getLogger(__name__)

_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4}
_SIGNATURE, _MOST_HEADER, _MOST_READ = 12, 1 << 20, 1 << 14  # In bytes.


class _Layout(NamedTuple):
    """`claimed` is the length that a header states, in bytes. It may claim more after that."""

    rate: int
    channels: int
    subtype: str = "PCM_16"
    claimed: int = 0
    claims_more: bool = False


@dataclass(frozen=True)
class ArrivingSource:
    """A named pipe or a descriptor. It can be read once, and for any length of time."""

    pipe: Path | int
    name: str
    raw: RawFormat | None

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        try:
            file = io.FileIO(self.pipe, closefd=isinstance(self.pipe, Path))
        except OSError as error:
            raise InputError(f"{self.name}: can't be read: {error.strerror}") from None
        with io.BufferedReader(file) as pipe, _Reader(pipe, self.name, self.raw).open() as stream:
            yield stream


@dataclass(frozen=True)
class _Reader:
    pipe: "io.BufferedReader[io.FileIO]"
    name: str
    raw: RawFormat | None

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        head = self.pipe.read(_SIGNATURE)
        require(head, f"{self.name}: holds no samples")
        if self.raw:
            require_headerless(head, self.name)
            yield AudioStream(self.raw.rate, self._chunks(_Layout(*self.raw), head))
            return
        head, layout = self._wav_header(head)
        if layout:
            if surround := stated_layout(head, "wav", layout.channels):
                advice = f"if it is a film, --channel {surround.centre} has the dialogue"
                logger.warning("%s is taken for an array's microphones; %s", self.name, advice)
            yield AudioStream(layout.rate, self._chunks(layout, b""))
            return
        logger.warning("%s is neither WAV nor --raw, so it is read to its end first", self.name)
        with tempfile.TemporaryFile() as kept:
            kept.write(head)
            shutil.copyfileobj(self.pipe, kept)
            with open_audio(kept, name=self.name, complete=True) as stream:
                yield stream

    def _wav_header(self, head: bytes) -> tuple[bytes, _Layout | None]:
        """All that was read, and the layout of plain samples, if those come next."""
        while head.startswith(b"RIFF") and len(head) < _MOST_HEADER:
            head += (chunk := self.pipe.read(8))
            size = int.from_bytes(chunk[4:], "little")
            if chunk[:4] == b"data":
                return head, _layout_of(head, size)
            if len(chunk) < 8:
                break
            head += self.pipe.read(min(size + size % 2, _MOST_HEADER))
        return head, None

    def _chunks(self, layout: _Layout, first: bytes) -> Iterator[Samples]:
        block, count, waiting = layout.channels * _BYTES[layout.subtype], 0, b""
        for content in chain([first], self._samples(layout)):
            waiting, count = waiting + content, count + len(content)
            if whole := len(waiting) // block * block:
                file, waiting = io.BytesIO(waiting[:whole]), waiting[whole:]
                stated = layout.rate, layout.channels, layout.subtype, "LITTLE", "RAW"
                with soundfile.SoundFile(file, "r", *stated) as sound:
                    yield sound.read(dtype="float32", always_2d=True).T
        require(count >= block, f"{self.name}: holds no samples")
        if waiting:
            logger.warning("%s ends within a sample; is its format right?", self.name)

    def _samples(self, layout: _Layout) -> Iterator[bytes]:
        """A writer to a pipe may state any length. It counts if metadata follows."""
        left = layout.claimed
        while left and (content := self.pipe.read1(min(left, _MOST_READ))):
            left -= len(content)
            yield content
        if layout.claimed:
            after = self.pipe.read(layout.claimed % 2 + 4)
            tag = rb"\0?[\w ]{4}" if layout.claims_more else rb"\0?(LIST|[iI][dD]3|TAG)"
            if after == b"\0" * (layout.claimed % 2) or re.match(tag, after):
                return
            yield after
        while content := self.pipe.read1(_MOST_READ):
            yield content


def _layout_of(header: bytes, claimed: int) -> _Layout | None:
    try:
        found = soundfile.info(io.BytesIO(header))
    except soundfile.LibsndfileError:
        return None
    is_usual = MIN_RATE <= found.samplerate <= MAX_RATE and found.channels <= MAX_CHANNELS
    more = int.from_bytes(header[4:8], "little") >= len(header) + claimed
    layout = _Layout(found.samplerate, found.channels, found.subtype, claimed, more)
    return layout if is_usual and found.subtype in _BYTES else None
