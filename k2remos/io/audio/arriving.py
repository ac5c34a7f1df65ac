"""Streaming audio from a pipe as it arrives. Only WAV and headerless PCM can be streamed."""

import io
import logging
import re
import tempfile
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import soundfile

from k2remos.errors import InputError, require
from k2remos.io.audio.blocking import read_some
from k2remos.io.audio.containers import certain_format_of, format_of, id3_size
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.joined import STARTS
from k2remos.io.audio.layouts import stated_layout
from k2remos.io.audio.raw import RawFormat, require_headerless
from k2remos.io.audio.stream import MAX_CHANNELS, MAX_RATE, MIN_RATE, AudioStream, joined
from k2remos.runtime.arrays import Samples

logger = logging.getLogger(__name__)

_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4}
_SIGNATURE, _MOST_HEADER, _MOST_READ = 12, 1 << 20, 1 << 14  # In bytes.
_ID3V1 = 128
_WAV_START = re.compile(STARTS["wav"], re.DOTALL)
_INCOMPLETE_WAV_START = re.compile(rb"R[IF]?\Z|R(IF|F6).{0,8}\Z", re.DOTALL)


class _Layout(NamedTuple):
    """The format of the samples in a pipe.

    Attributes:
        claimed: the samples' size in bytes according to the header, or 0.
        claims_more: whether the header says that other RIFF chunks follow the samples.
    """

    rate: int
    channels: int
    subtype: str = "PCM_16"
    claimed: int = 0
    claims_more: bool = False


@dataclass(frozen=True)
class ArrivingSource:
    """Audio in a named pipe or on a descriptor. It can be read only once, and may have no end."""

    pipe: Path | int
    name: str
    raw: RawFormat | None

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        try:
            file = io.FileIO(self.pipe, closefd=isinstance(self.pipe, Path))
        except OSError as error:
            raise InputError(f"{self.name}: can't be read: {error.strerror}") from None
        with file:
            pipe = _Pipe(file)
            require(head := pipe.peek(_SIGNATURE), f"{self.name}: holds no samples")
            if self.raw:
                require_headerless(head, self.name)
                yield AudioStream(self.raw.rate, self._chunks(_Layout(*self.raw), pipe.rest()))
            else:
                with closing(self._parts(pipe)) as parts:
                    yield joined(parts, self.name)

    def _parts(self, pipe: "_Pipe") -> Generator[AudioStream, None, None]:
        """Yield a stream for each of the files that follow each other in the pipe."""
        while pipe.peek(1):
            header, layout = _wav_header(pipe)
            if layout is None:
                break
            if surround := stated_layout(header, "wav", layout.channels):
                advice = f"if it is a film, --channel {surround.centre} has the dialogue"
                logger.warning("%s is taken for an array's microphones; %s", self.name, advice)
            yield AudioStream(layout.rate, self._chunks(layout, _samples(pipe, layout)))
        else:
            return
        logger.warning("%s is neither WAV nor --raw, so it is read to its end first", self.name)
        with tempfile.TemporaryFile() as kept:
            kept.write(header)
            kept.writelines(pipe.rest())
            with open_audio(kept, name=self.name, complete=True) as stream:
                yield stream

    def _chunks(self, layout: _Layout, contents: Iterable[bytes]) -> Iterator[Samples]:
        block, count, waiting = layout.channels * _BYTES[layout.subtype], 0, b""
        for content in contents:
            waiting, count = waiting + content, count + len(content)
            if whole := len(waiting) // block * block:
                file, waiting = io.BytesIO(waiting[:whole]), waiting[whole:]
                stated = layout.rate, layout.channels, layout.subtype, "LITTLE", "RAW"
                with soundfile.SoundFile(file, "r", *stated) as sound:
                    yield sound.read(dtype="float32", always_2d=True).T
        require(count >= block, f"{self.name}: holds no samples")
        if waiting:
            logger.warning("%s ends within a sample; is its format right?", self.name)


class _Pipe:
    """A pipe whose next bytes can be looked at before they are read."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._waiting = file, b""

    def peek(self, size: int) -> bytes:
        while len(self._waiting) < size and (content := read_some(self._file, _MOST_READ)):
            self._waiting += content
        return self._waiting[:size]

    def read(self, size: int) -> bytes:
        content = self.peek(size)
        self._waiting = self._waiting[size:]
        return content

    def rest(self) -> Iterator[bytes]:
        while self.peek(1):
            yield self.read(len(self._waiting))

    def before_next_wav(self, most: float = float("inf")) -> Iterator[bytes]:
        """Yield up to `most` bytes as they arrive, and stop where another WAV file begins."""
        while most and self.peek(1) and not self._is_at_wav():
            found = _WAV_START.search(self._waiting) or _INCOMPLETE_WAV_START.search(self._waiting)
            size = int(min(most, max(found.start(), 1) if found else len(self._waiting)))
            most -= size
            yield self.read(size)

    def _is_at_wav(self) -> bool:
        if _INCOMPLETE_WAV_START.match(self._waiting):
            self.peek(_SIGNATURE)
        return bool(_WAV_START.match(self._waiting))


def _wav_header(pipe: _Pipe) -> tuple[bytes, _Layout | None]:
    """Read a WAV header. Return its bytes, and the layout if uncompressed samples follow."""
    header = pipe.read(_SIGNATURE)
    while header.startswith(b"RIFF") and len(header) < _MOST_HEADER:
        header += (chunk := pipe.read(8))
        size = int.from_bytes(chunk[4:], "little")
        if chunk[:4] == b"data":
            return header, _layout_of(header, size)
        if len(chunk) < 8:
            break
        header += pipe.read(min(size + size % 2, _MOST_HEADER))
    return header, None


def _samples(pipe: _Pipe, layout: _Layout) -> Iterator[bytes]:
    """Yield the bytes of one WAV file's samples, and skip the metadata after them.

    A writer to a pipe may state any length. So the stated length counts only if metadata, another
    file or nothing follows it.
    """
    if layout.claimed:
        yield from pipe.before_next_wav(layout.claimed)
        if _skip_metadata(pipe, layout):
            return
    yield from pipe.before_next_wav()


def _skip_metadata(pipe: _Pipe, layout: _Layout) -> bool:
    """Skip to the next file or to the pipe's end. Return False if more samples follow instead."""
    size, has_skipped = layout.claimed, False
    while True:
        padding = int(size % 2 == 1 and pipe.peek(1) == b"\0")
        head = pipe.peek(padding + _SIGNATURE)[padding:]
        if not (size := _metadata_size(head, layout.claims_more or has_skipped)):
            break
        deque(pipe.before_next_wav(padding + size), 0)
        has_skipped = True
    if not head or (format_of if has_skipped else certain_format_of)(head):
        pipe.read(padding)
        return True
    if has_skipped:
        deque(pipe.before_next_wav(), 0)
    return has_skipped


def _metadata_size(head: bytes, is_expected: bool) -> int:
    """The size of the tag or RIFF chunk that starts with these bytes, or 0 if there is none."""
    if re.match(rb"ID3[\2-\4]|TAG", head):
        return id3_size(head) or _ID3V1
    if re.match(rb"LIST|id3 |ID3 ", head) or (
        is_expected and re.match(rb"[\w ]{4}", head) and not format_of(head)
    ):
        return 8 + int.from_bytes(head[4:8], "little")
    return 0


def _layout_of(header: bytes, claimed: int) -> _Layout | None:
    try:
        found = soundfile.info(io.BytesIO(header))
    except soundfile.LibsndfileError:
        return None
    is_usual = MIN_RATE <= found.samplerate <= MAX_RATE and found.channels <= MAX_CHANNELS
    more = int.from_bytes(header[4:8], "little") >= len(header) + claimed
    layout = _Layout(found.samplerate, found.channels, found.subtype, claimed, more)
    return layout if is_usual and found.subtype in _BYTES else None
