"""The one way out for a front end's audio: mono, to a file of any kind or to standard output."""

import logging
import os
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from k2remos.errors import InputError, OutputError, require
from k2remos.io.atomic import PathLike, replacing, require_writable
from k2remos.io.audio import wav
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.folders import AUDIO_SUFFIXES
from k2remos.io.audio.raw import pcm
from k2remos.io.audio.stream import AudioStream
from k2remos.io.audio.vorbis import write_vorbis
from k2remos.runtime.arrays import Samples

logger = logging.getLogger(__name__)

_PEAK_RANGE = 0.03, 0.99  # Outside it, 16 bits would lose a quiet recording or clip a loud one.
# The container and the codec, by FFmpeg's names.
_COMPRESSED = {".mp3": ("mp3", "libmp3lame"), ".m4a": ("ipod", "aac"), ".opus": ("opus", "libopus")}
_VIDEO = {
    ".mp4": ("mp4", "aac"),
    ".m4v": ("mp4", "aac"),
    ".mov": ("mov", "aac"),
    ".mkv": ("matroska", "flac"),
    ".webm": ("webm", "libopus"),
    ".avi": ("avi", "pcm_s16le"),
}
_WRITTEN = ".wav", ".flac", ".ogg", *_COMPRESSED, *_VIDEO
_RAW = ".raw", ".pcm"
_NOT_WRITTEN = AUDIO_SUFFIXES | {".3gp", ".flv", ".m2ts", ".mpeg", ".mpg", ".ogv", ".ts", ".wmv"}


class Original(NamedTuple):
    """The file that the sound came from. `file` opens it anew with each call."""

    file: Callable[[], BinaryIO]
    name: str
    track: int | None = None


class Written(NamedTuple):
    """`gain` is what fitted the samples into 16 bits."""

    length: int
    rate: int
    gain: float


@dataclass(frozen=True)
class AudioOutput:
    """Attributes:
    path: None for standard output.
    suffix: names the format.
    """

    path: Path | None
    suffix: str = ".wav"

    @staticmethod
    def named(out: PathLike, raw: bool = False) -> "AudioOutput | None":
        """None where `out` names a folder. What can't be written is refused now."""
        if isinstance(out, str) and out == "-":
            require(sys.stdout and not sys.stdout.isatty(), "--out - writes audio: give it a pipe")
            return AudioOutput(None, ".raw" if raw else ".wav")
        path, suffix = Path(out), Path(out).suffix.lower()
        if not raw and (path.is_dir() or suffix not in {*_WRITTEN, *_NOT_WRITTEN, *_RAW}):
            return None
        require(raw or suffix not in _RAW, f"{out}: headerless audio needs --raw")
        require(
            suffix in _WRITTEN or suffix not in _NOT_WRITTEN,
            f"{out}: only these files are written: {' '.join(_WRITTEN)}",
        )
        if path.parent.is_dir():  # Or the trial would leave a new folder behind.
            require_writable(path)
        return AudioOutput(path, suffix if suffix in _WRITTEN else ".raw")

    def write(self, sound: AudioStream, original: Original | None = None) -> Written:
        """Whole or not at all. A video gets the pictures of `original`."""
        if self.suffix == ".wav":
            wav.require_fits(2 * sound.length)
        with ExitStack() as stack:
            if self.path is None:
                levelled = _Levelled(sound, stack.enter_context(tempfile.TemporaryFile()))
                self._write_pcm(sys.stdout.buffer, levelled)
                sys.stdout.buffer.flush()
                return Written(levelled.length, sound.rate, levelled.gain)
            temporary = stack.enter_context(replacing(self.path))
            waiting = stack.enter_context(tempfile.TemporaryFile(dir=temporary.parent))
            levelled = _Levelled(sound, waiting)
            rate = self._write_file(temporary, levelled, original)
            return Written(round(levelled.length * rate / sound.rate), rate, levelled.gain)

    def pass_on(self, sound: AudioStream) -> Written:
        """To standard output, each chunk as it comes and at its own level, until no one reads."""
        header = wav.header_of_unknown_length(sound.rate) if self.suffix == ".wav" else b""
        out, length, has_clipped = sys.stdout.buffer, 0, False
        try:
            for chunk in sound.chunks:
                if not has_clipped and (has_clipped := np.abs(chunk).max(initial=0) > 1):
                    logger.warning("The output is clipped; turn the input down")
                out.write(header + pcm(chunk))
                out.flush()
                header, length = b"", length + chunk.size
        except BrokenPipeError:
            with Path(os.devnull).open("wb") as nowhere:  # Or the flush at exit would fail too.
                os.dup2(nowhere.fileno(), out.fileno())
        return Written(length, sound.rate, 1.0)

    def _write_file(self, path: Path, levelled: "_Levelled", original: Original | None) -> int:
        """Returns the file's rate."""
        sound = AudioStream(levelled.rate, levelled)
        if self.suffix in _COMPRESSED | _VIDEO:
            return self._encode(path, sound, original)
        if self.suffix in (".ogg", ".flac"):
            return self._compress(path, sound)
        with path.open("wb") as file:
            self._write_pcm(file, levelled)
        return sound.rate

    def _compress(self, path: Path, sound: AudioStream) -> int:
        """libsndfile doesn't report a failure in closing a file, so that is read back."""
        fault = f"{self.path}: can't be written: is the disk full?"
        try:
            rate = (write_vorbis if self.suffix == ".ogg" else _write_flac)(path, sound)
        except soundfile.LibsndfileError:
            raise OutputError(fault) from None
        try:
            with open_audio(path) as written:
                deque(written.chunks, 0)
        except InputError:
            raise OutputError(fault) from None
        return rate

    def _write_pcm(self, file: BinaryIO, levelled: "_Levelled") -> None:
        chunks = levelled.chunks()
        if self.suffix == ".wav":
            file.write(wav.header(np.int16, levelled.rate, 1, levelled.length))
        file.writelines(map(pcm, chunks))

    def _encode(self, path: Path, sound: AudioStream, original: Original | None) -> int:
        import av

        from k2remos.io.audio.encoding import Encoding, write_encoded
        from k2remos.io.audio.video import Video

        video = Video(*original) if original and self.suffix in _VIDEO else None
        video = video if video and video.has_pictures() else None
        if self.suffix in _VIDEO and video is None:
            logger.warning("%s gets only sound: the input is no whole video file", self.path)
        try:
            return write_encoded(path, Encoding(*(_COMPRESSED | _VIDEO)[self.suffix]), sound, video)
        except av.FFmpegError as error:
            advice = "; give --out the input's suffix" * bool(
                video and isinstance(error, ValueError)
            )
            raise OutputError(f"{self.path}: can't be written: {error.strerror}{advice}") from None


def _write_flac(path: Path, sound: AudioStream) -> int:
    with soundfile.SoundFile(path, "w", sound.rate, 1, "PCM_16") as flac:
        for chunk in sound.chunks:
            flac.write(chunk[0])
    return sound.rate


class _Levelled(Iterable[Samples]):
    """Audio with a gain that fits it into 16 bits. Until its peak is known, it waits on disk."""

    def __init__(self, sound: AudioStream, waiting: BinaryIO) -> None:
        self._sound, self._waiting = sound, waiting
        self.rate, self.length, self.gain = sound.rate, 0, 1.0

    def __iter__(self) -> Iterator[Samples]:
        yield from self.chunks()

    def chunks(self) -> Iterator[Samples]:
        """The call reads all of the audio, and sets `length` and `gain`."""
        peak = 0.0
        for chunk in self._sound.chunks:
            peak = max(peak, float(np.abs(chunk).max(initial=0)))
            self.length += chunk.size
            self._waiting.write(chunk.astype(np.float32).tobytes())
        self._waiting.seek(0)
        self.gain = float(np.clip(peak, *_PEAK_RANGE)) / peak if peak > 1e-10 else 1.0
        blocks = iter(partial(self._waiting.read, 1 << 20), b"")
        return (np.frombuffer(block, np.float32)[None] * self.gain for block in blocks)
