"""Writing a front end's mono audio to a file of any kind, or to standard output."""

import logging
import sys
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from k2remos.errors import InputError, OutputError, require
from k2remos.io.atomic import PathLike, replacing, require_writable
from k2remos.io.audio import wav
from k2remos.io.audio.blocking import write_all
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.folders import MEDIA_SUFFIXES
from k2remos.io.audio.original import Original
from k2remos.io.audio.raw import pcm
from k2remos.io.audio.sndfile import sndfile_name
from k2remos.io.audio.stream import AudioStream
from k2remos.io.audio.tags import Tags
from k2remos.io.audio.vorbis import write_vorbis
from k2remos.runtime.arrays import Samples

logger = logging.getLogger(__name__)

_PEAK_RANGE = 0.03, 0.99  # Outside it, 16 bits would lose a quiet recording or clip a loud one.
# FFmpeg's names for each suffix's container and codec.
_COMPRESSED = {".mp3": ("mp3", "libmp3lame"), ".m4a": ("ipod", "aac"), ".opus": ("opus", "libopus")}
_VIDEO = {
    ".mp4": ("mp4", "aac"),
    ".m4v": ("mp4", "aac"),
    ".mov": ("mov", "aac"),
    ".mkv": ("matroska", "flac"),
    ".webm": ("webm", "libopus"),
    ".avi": ("avi", "pcm_s16le"),
}
_ENCODED = _COMPRESSED | _VIDEO
_WRITTEN = ".wav", ".flac", ".ogg", *_ENCODED
_RAW = ".raw", ".pcm"


class Written(NamedTuple):
    """The length and rate of written audio, and the gain that fitted it into 16 bits."""

    length: int
    rate: int
    gain: float


@dataclass(frozen=True)
class AudioOutput:
    """The file or pipe that audio is written to.

    Attributes:
        path: the file, or None for standard output.
        suffix: the suffix that names the format.
    """

    path: Path | None
    suffix: str = ".wav"

    @staticmethod
    def named(out: PathLike, raw: bool = False) -> "AudioOutput | None":
        """Parse `--out`, and refuse a file that can't be written. A folder gives None."""
        if isinstance(out, str) and out == "-":
            require(sys.stdout and not sys.stdout.isatty(), "--out - writes audio: give it a pipe")
            return AudioOutput(None, ".raw" if raw else ".wav")
        path, suffix = Path(out), Path(out).suffix.lower()
        if not raw and (path.is_dir() or suffix not in {*MEDIA_SUFFIXES, *_RAW}):
            return None
        require(raw or suffix not in _RAW, f"{out}: headerless audio needs --raw")
        require(
            suffix in _WRITTEN or suffix not in MEDIA_SUFFIXES,
            f"{out}: only these files are written: {' '.join(_WRITTEN)}",
        )
        if path.parent.is_dir():  # Otherwise the trial would leave a new folder behind.
            require_writable(path)
        return AudioOutput(path, suffix if suffix in _WRITTEN else ".raw")

    def write(self, sound: AudioStream, original: Original | None = None) -> Written:
        """Write all of the sound, or nothing. A file gets the tags and pictures of `original`."""
        if self.suffix == ".wav":
            wav.require_fits(2 * sound.length)
        with ExitStack() as stack:
            if self.path is None:
                levelled = _Levelled(sound, stack.enter_context(tempfile.TemporaryFile()))
                for content in self._pcm(levelled):
                    write_all(sys.stdout.buffer, content)
                return Written(levelled.length, sound.rate, levelled.gain)
            temporary = stack.enter_context(replacing(self.path))
            waiting = stack.enter_context(tempfile.TemporaryFile(dir=temporary.parent))
            levelled = _Levelled(sound, waiting)
            rate = self._write_file(temporary, levelled, original)
            return Written(round(levelled.length * rate / sound.rate), rate, levelled.gain)

    def pass_on(self, sound: AudioStream) -> Written:
        """Stream the sound to standard output at its own level, until the reader closes it."""
        header = wav.header_of_unknown_length(sound.rate) if self.suffix == ".wav" else b""
        out, length, has_clipped = sys.stdout.buffer, 0, False
        with suppress(BrokenPipeError):
            for chunk in sound.chunks:
                if not has_clipped and (has_clipped := np.abs(chunk).max(initial=0) > 1):
                    logger.warning("The output is clipped; turn the input down")
                write_all(out, header + pcm(chunk))
                header, length = b"", length + chunk.size
        return Written(length, sound.rate, 1.0)

    def _write_file(self, path: Path, levelled: "_Levelled", original: Original | None) -> int:
        """Write the sound with all that it inherits from `original`, and return the file's rate."""
        tags = original.tags() if original and self.suffix != ".raw" else Tags()
        if not tags and self.suffix not in _ENCODED:
            return self._write_plain(path, levelled)
        import av

        try:
            if self.suffix in _ENCODED:
                rate = self._encode(path, AudioStream(levelled.rate, levelled), tags, original)
            else:
                rate = self._write_tagged(path, levelled, tags)
        except av.FFmpegError as error:
            is_misfit = self.suffix in _VIDEO and not isinstance(error, OSError)
            advice = "; give --out the input's suffix" * is_misfit
            raise OutputError(f"{self.path}: can't be written: {error.strerror}{advice}") from None
        written = Original(lambda: path.open("rb"), str(path))
        if tags and (missing := tags.missing_from(written.tags())):
            logger.warning("%s doesn't keep the input's %s", self.path, ", ".join(missing))
        return rate

    def _encode(self, path: Path, sound: AudioStream, tags: Tags, original: Original | None) -> int:
        from k2remos.io.audio.encoding import Encoding, write_encoded

        encoding, track = Encoding(*_ENCODED[self.suffix]), original.track if original else None
        with original.video() if original and self.suffix in _VIDEO else nullcontext() as video:
            if self.suffix in _VIDEO and video is None:
                logger.warning("%s gets only sound: the input is not a whole video file", self.path)
            return write_encoded(path, encoding, sound, tags, video, track)

    def _write_tagged(self, path: Path, levelled: "_Levelled", tags: Tags) -> int:
        """Write a plain file and copy it with tags, so that its sound is the same as without."""
        from k2remos.io.audio.encoding import copy_with_tags

        plain = path.with_stem(f"{path.stem}-plain")
        try:
            rate = self._write_plain(plain, levelled)
            copy_with_tags(plain, path, tags)
        finally:
            plain.unlink(missing_ok=True)
        return rate

    def _write_plain(self, path: Path, levelled: "_Levelled") -> int:
        """Write a WAV, raw, FLAC or Vorbis file without tags, and return its rate."""
        if self.suffix in (".ogg", ".flac"):
            return self._compress(path, AudioStream(levelled.rate, levelled))
        with path.open("wb") as file:
            file.writelines(self._pcm(levelled))
        return levelled.rate

    def _compress(self, path: Path, sound: AudioStream) -> int:
        fault = f"{self.path}: can't be written: is the disk full?"
        try:
            rate = (write_vorbis if self.suffix == ".ogg" else _write_flac)(path, sound)
        except soundfile.LibsndfileError:
            raise OutputError(fault) from None
        try:  # libsndfile doesn't report a failure in closing a file, so the file is read back.
            with open_audio(path) as written:
                deque(written.chunks, 0)
        except InputError:
            raise OutputError(fault) from None
        return rate

    def _pcm(self, levelled: "_Levelled") -> Iterator[bytes]:
        chunks = levelled.chunks()
        if self.suffix == ".wav":
            yield wav.header(np.int16, levelled.rate, 1, levelled.length)
        yield from map(pcm, chunks)


def _write_flac(path: Path, sound: AudioStream) -> int:
    with soundfile.SoundFile(sndfile_name(path), "w", sound.rate, 1, "PCM_16") as flac:
        for chunk in sound.chunks:
            flac.write(chunk[0])
    return sound.rate


class _Levelled(Iterable[Samples]):
    """Audio with a gain that fits it into 16 bits. It is kept on disk until its peak is known."""

    def __init__(self, sound: AudioStream, waiting: BinaryIO) -> None:
        self._sound, self._waiting = sound, waiting
        self.rate, self.length, self.gain = sound.rate, 0, 1.0

    def __iter__(self) -> Iterator[Samples]:
        yield from self.chunks()

    def chunks(self) -> Iterator[Samples]:
        """Read all of the audio now, set `length` and `gain`, and return the scaled chunks."""
        peak = 0.0
        for chunk in self._sound.chunks:
            peak = max(peak, float(np.abs(chunk).max(initial=0)))
            self.length += chunk.size
            self._waiting.write(chunk.astype(np.float32).tobytes())
        self._waiting.seek(0)
        self.gain = float(np.clip(peak, *_PEAK_RANGE)) / peak if peak > 1e-10 else 1.0
        blocks = iter(partial(self._waiting.read, 1 << 20), b"")
        return (np.frombuffer(block, np.float32)[None] * self.gain for block in blocks)
