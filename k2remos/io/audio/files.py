"""The one way in for audio files. The content decides the format, never the suffix."""

import io
import os
import shutil
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike, replacing
from k2remos.io.audio import containers, ffmpeg, sphere, wav
from k2remos.io.audio.callbacks import GuardedFile
from k2remos.io.audio.joined import mp3_end, parts_of
from k2remos.io.audio.layouts import stated_layout
from k2remos.io.audio.stream import CHUNK, MAX_CHANNELS, MAX_HOURS, AudioStream, checked, joined
from k2remos.runtime.arrays import Samples

_NOT_AUDIO = b"MATLAB ", b"\x93NUMPY", b"\x89HDF"
_UNKNOWN_LENGTH = 1 << 62
OVERSHOOT_SECONDS = 0.5  # By which a segment may end after its recording, as in Kaldi.


@contextmanager
def open_audio(
    source: PathLike | BinaryIO,
    start: float = 0.0,
    end: float | None = None,
    name: str = "",
    complete: bool = False,
    track: int | None = None,
) -> Iterator[AudioStream]:
    """Open a file, or the part of it between two times in seconds.

    Args:
        complete: the writer is known to have finished, so a WAV header's length doesn't count.
        track: which sound track, from 0. By default the one that the file marks so, or its first.
    """
    name = name or str(source)
    require(
        0 <= start <= (end or start) <= MAX_HOURS * 3600, f"{name}: has no such stretch of time"
    )
    with ExitStack() as stack:
        try:
            file, was_piped = _seekable(stack, source, name)
            stream = _opened(stack, _Request(name, complete or was_piped, track), file, start, end)
        except OSError as error:
            raise InputError(f"{name}: can't be read: {error.strerror or error}") from None
        yield stream


class _Request(NamedTuple):
    name: str
    complete: bool
    track: int | None


def _seekable(stack: ExitStack, source: Any, name: str) -> tuple[BinaryIO, bool]:
    """The open file, and whether it is a copy of what came through a pipe."""
    if isinstance(source, str | os.PathLike):
        require("\0" not in name, f"{name!r} is no file name")
        source = io.FileIO(source)
    if (file := stack.enter_context(source)).seekable():
        return file, False
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(source, file)
    return file, True


def _opened(
    stack: ExitStack, request: _Request, file: BinaryIO, start: float, end: float | None
) -> AudioStream:
    parts, name = parts_of(file), request.name
    if len(parts) == 1:
        return _one_part(stack, request, file, start, end)

    def each() -> Generator[AudioStream, None, None]:
        for part in parts:
            with ExitStack() as own:
                yield _one_part(own, request, part, 0.0, None)

    whole = joined(stack.enter_context(closing(each())), name)
    return checked(name, whole.rate, _between(whole.chunks, 0, start, end, whole.rate, 0, name))


def _one_part(
    stack: ExitStack, request: _Request, file: BinaryIO, start: float, end: float | None
) -> AudioStream:
    name, complete, track = request
    file.seek(0)
    head = file.read(sphere.HEADER_BYTES)
    require(head, f"{name}: the file is empty")
    require(not head.startswith(_NOT_AUDIO), f"{name}: holds arrays of numbers, and is not audio")
    kind = containers.format_of(head)
    if head.startswith(b"RIFF"):
        file = wav.with_true_length(file, name, complete)
    elif not complete:
        containers.require_whole(file, head, name)
    guarded, sound = GuardedFile(file, name), None
    if not _needs_ffmpeg(file, head, kind):
        sound = _sound_file(guarded, name)
    if sound is None:
        opened = stack.enter_context(ffmpeg.opened(file, head, name, track))
        rate, chunks, claimed, length, surround = opened
        position = 0
    else:
        stack.enter_context(sound)
        ffmpeg.require_track(track or 0, 1, name)
        rate, position = sound.samplerate, min(round(start * sound.samplerate), sound.frames)
        stop = sound.frames if end is None else min(round(end * rate), sound.frames)
        chunks = _chunks(sound, guarded, name, position, stop)
        claimed = _claimed_samples(sound, head, kind)
        length = sound.frames if sound.frames < _UNKNOWN_LENGTH else 0
        surround = stated_layout(head, kind, sound.channels)
    stream = checked(name, rate, _between(chunks, position, start, end, rate, claimed, name))
    too_long = max(claimed, length) > MAX_HOURS * 3600 * rate
    require(not too_long, f"{name}: claims more than {MAX_HOURS} hours")
    length = length if end is None else min(length, round(end * rate))
    return replace(stream, length=max(length - round(start * rate), 0), surround=surround)


def _needs_ffmpeg(file: BinaryIO, head: bytes, kind: str | None) -> bool:
    """Where libsndfile would open the file, and then read only some of it."""
    if kind == "mp3":  # It guesses a length that no header states.
        return mp3_end(file) is None and not _is_tagged_flac(file)
    return head.count(b"OggS\0\x02") > 1 if kind == "ogg" else sphere.is_shorten(head)


def _is_tagged_flac(file: BinaryIO) -> bool:
    file.seek(containers.after_id3(file, 0))
    return file.read(4) == b"fLaC"


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Or soundfile would seek after each read, which garbles MP3 and fails in piped FLAC."""
        return False


def _sound_file(file: GuardedFile, name: str) -> soundfile.SoundFile | None:
    """None for what only FFmpeg may be able to read."""
    try:
        # A view has no name to guess the format from, and no descriptor, which Windows can't pass.
        with file.calling():
            sound = _Sound(file)
    except soundfile.LibsndfileError:
        return None
    if sound.format.startswith("MAT"):  # libsndfile takes any two variables for a rate and sound.
        sound.close()
        raise InputError(f"{name}: is a MATLAB file, and is not audio")
    if sound.channels > MAX_CHANNELS:
        sound.close()
        raise InputError(f"{name}: claims {sound.channels} channels; the limit is {MAX_CHANNELS}")
    return sound


def _claimed_samples(sound: soundfile.SoundFile, head: bytes, kind: str | None) -> int:
    """The length that the file states, or 0 where it doesn't, or where that is only a guess."""
    if head.startswith(b"NIST_1A"):
        return sphere.claimed_samples(head)
    exact = kind in ("flac", "mp3")
    return sound.frames if exact and sound.frames < _UNKNOWN_LENGTH else 0


def _chunks(
    sound: soundfile.SoundFile, file: GuardedFile, name: str, first: int, stop: int
) -> Iterator[Samples]:
    left, most = stop - first, CHUNK // sound.channels
    try:
        if first and left:
            with file.calling():
                sound.seek(first)
        while left > 0:
            with file.calling():
                chunk = sound.read(min(left, most), "float32", always_2d=True)
            if not len(chunk):
                return
            left -= len(chunk)
            yield chunk.T
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name}: damaged or truncated: {error.error_string}") from None


def _between(
    chunks: Iterable[Samples],
    position: int,
    start: float,
    end: float | None,
    rate: int,
    claimed: int,
    name: str,
) -> Iterator[Samples]:
    """The part from `start` to `end` of chunks that begin at the sample `position`."""
    first, stop = round(start * rate), _UNKNOWN_LENGTH if end is None else round(end * rate)
    for chunk in chunks:
        if position + chunk.shape[1] > first:
            yield chunk[:, max(0, first - position) : stop - position]
        position += chunk.shape[1]
        if position >= stop:
            return
    require(position >= claimed, f"{name}: truncated: it holds {position} of {claimed} samples")
    needed = start if end is None else max(start, end - OVERSHOOT_SECONDS)
    require(
        not needed or position > needed * rate,
        f"{name}: ends at {position / rate:g} s, before {end or start:g} s",
    )


def read_audio(path: PathLike) -> tuple[Samples, int]:
    with open_audio(path) as stream:
        return stream.read(), stream.rate


def resample(samples: Samples, rate: int, new_rate: int) -> Samples:
    return AudioStream(rate, [samples]).at_rate(new_rate).read()


def wav_bytes(samples: Samples, rate: int, dtype: type = np.float32) -> bytes:
    file = io.BytesIO()
    wav.write(file, [np.atleast_2d(samples)], rate, dtype)
    return file.getvalue()


def write_wav(path: PathLike, samples: Samples, rate: int, dtype: type = np.float32) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(wav_bytes(samples, rate, dtype))
