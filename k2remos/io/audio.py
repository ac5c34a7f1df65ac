"""The one way in for audio files. The content decides the format, never the suffix."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
import soxr

from k2remos.arrays import Samples, floats
from k2remos.errors import InputError, require
from k2remos.io import sphere
from k2remos.io.atomic import PathLike, replacing

logger = logging.getLogger(__name__)

CHUNK = 1 << 18  # Samples read at a time.
MAX_CHANNELS = 256
MIN_RATE, MAX_RATE = 1_000, 768_000
MAX_HOURS = 100
AUDIO_SUFFIXES = {
    ".wav",
    ".wave",
    ".flac",
    ".mp3",
    ".ogg",
    ".oga",
    ".opus",
    ".sph",
    ".aif",
    ".aiff",
}
_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"OggS", b"ID3", b"NIST_1A", b"\xff\xfb")


@dataclass
class AudioStream:
    """Audio that is read once, in chunks of shape (microphones, samples)."""

    rate: int
    chunks: Iterable[Samples]

    def read(self) -> Samples:
        return np.concatenate(list(self.chunks), axis=1)

    def at_rate(self, rate: int) -> "AudioStream":
        return self if rate == self.rate else AudioStream(rate, self._resampled(rate))

    def _resampled(self, rate: int) -> Iterator[Samples]:
        resampler = None
        for chunk in self.chunks:
            resampler = resampler or soxr.ResampleStream(self.rate, rate, len(chunk))
            yield resampler.resample_chunk(floats(chunk.T)).T
        if resampler is not None:
            yield resampler.resample_chunk(floats(chunk.T[:0]), last=True).T


def checked(name: str, rate: int, chunks: Iterable[Samples]) -> AudioStream:
    """A stream that refuses a wild rate, non-finite samples and emptiness."""
    require(MIN_RATE <= rate <= MAX_RATE, f"{name}: {rate} Hz is outside {MIN_RATE}-{MAX_RATE} Hz")

    def verified() -> Iterator[Samples]:
        length = 0
        for chunk in chunks:
            require(len(chunk) <= MAX_CHANNELS, f"{name}: more than {MAX_CHANNELS} channels")
            require(np.isfinite(chunk).all(), f"{name}: holds NaN or infinite samples")
            length += chunk.shape[1]
            require(length <= MAX_HOURS * 3600 * rate, f"{name}: longer than {MAX_HOURS} hours")
            yield chunk
        require(length > 0, f"{name}: holds no samples")

    return AudioStream(rate, verified())


@contextmanager
def open_audio(
    source: PathLike | BinaryIO, start: float = 0.0, end: float | None = None, name: str = ""
) -> Iterator[AudioStream]:
    """Open a file, or the part of it between two times in seconds."""
    name = name or str(source)
    with ExitStack() as stack:
        try:
            file = source if isinstance(source, io.IOBase) else Path(str(source)).open("rb")  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise InputError(
                f"{name}: can't be read: {getattr(error, 'strerror', error)}"
            ) from None
        stack.callback(file.close)
        sound = stack.enter_context(_sound_file(file, name))
        yield checked(name, sound.samplerate, _chunks(sound, name, start, end))


def _sound_file(file: BinaryIO, name: str) -> soundfile.SoundFile:
    head = file.read(sphere.HEADER_BYTES)
    file.seek(0)
    require(head, f"{name}: the file is empty")
    if sphere.is_shorten(head):
        file = sphere.expand_shorten(file, head, name)
    elif head.startswith(b"RIFF"):
        file = _with_true_length(file, head, name)
    try:
        # A descriptor spares libsndfile a call into Python for each read.
        target = file if isinstance(file, io.BytesIO) else _rewound_descriptor(file)
        sound = soundfile.SoundFile(target, closefd=False)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name}: not readable as audio: {error.error_string}") from None
    if sound.channels > MAX_CHANNELS:
        sound.close()
        raise InputError(f"{name}: claims {sound.channels} channels; the limit is {MAX_CHANNELS}")
    return sound


def _rewound_descriptor(file: BinaryIO) -> int:
    file.raw.seek(0)  # type: ignore[attr-defined]
    return file.fileno()


def _with_true_length(file: BinaryIO, head: bytes, name: str) -> BinaryIO:
    """Mend a WAV whose writer couldn't go back to fill in the length, as in a pipe."""
    at = 12
    while at + 8 <= len(head) and head[at : at + 4] != b"data":
        size = int.from_bytes(head[at + 4 : at + 8], "little")
        at += 8 + size + size % 2
    if at + 8 > len(head):
        return file
    claimed = int.from_bytes(head[at + 4 : at + 8], "little")
    present = file.seek(0, io.SEEK_END) - at - 8
    file.seek(0)
    if claimed == 0 and present > 0:
        data = bytearray(file.read())
        data[4:8] = data[at + 4 : at + 8] = b"\xff\xff\xff\xff"
        return io.BytesIO(data)
    if present < claimed < 0x7FFF0000:  # Larger values are the usual ways to say "unknown".
        logger.warning(
            "%s: holds %d of the %d bytes that its header claims; it may be truncated",
            *(name, present, claimed),
        )
    return file


def _chunks(
    sound: soundfile.SoundFile, name: str, start: float, end: float | None
) -> Iterator[Samples]:
    first = round(start * sound.samplerate)
    left = sound.frames - first if end is None else round(end * sound.samplerate) - first
    require(first == 0 or first < sound.frames, f"{name}: ends before {start} s")
    try:
        if first:
            sound.seek(first)
        while left > 0 and len(chunk := sound.read(min(left, CHUNK), "float32", always_2d=True)):
            left -= len(chunk)
            yield chunk.T
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name}: damaged or truncated: {error.error_string}") from None


def read_audio(path: PathLike) -> tuple[Samples, int]:
    with open_audio(path) as stream:
        return stream.read(), stream.rate


def resample(samples: Samples, rate: int, new_rate: int) -> Samples:
    return AudioStream(rate, [samples]).at_rate(new_rate).read()


def wav_bytes(samples: Samples, rate: int, dtype: type = np.float32) -> bytes:
    """A WAV file, the same for the same samples: libsndfile would add a time stamp."""
    from scipy.io import wavfile

    if dtype is np.int16:
        samples = np.clip(np.rint(samples * 32768.0), -32768, 32767)
    file = io.BytesIO()
    wavfile.write(file, rate, samples.T.astype(dtype))
    return file.getvalue()


def write_wav(path: PathLike, samples: Samples, rate: int, dtype: type = np.float32) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(wav_bytes(samples, rate, dtype))


def is_audio(path: Path) -> bool:
    """Whether a file looks like audio, or claims to be and should be reported if it isn't."""
    if path.suffix.lower() in AUDIO_SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(8).startswith(_SIGNATURES)


def find_audio(folder: Path) -> list[Path]:
    """The audio files at any depth, without hidden ones such as macOS's `._name.wav`."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.is_file()
        and is_audio(path)
    ]
