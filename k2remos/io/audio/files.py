"""Opening audio files. The content decides the format, never the suffix."""

import io
import os
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike, replacing
from k2remos.io.audio import containers, decoded, ffmpeg, ogg, sphere, wav
from k2remos.io.audio.blocking import copy_rest
from k2remos.io.audio.joined import parts_of
from k2remos.io.audio.layouts import stated_layout
from k2remos.io.audio.sndfile import Sndfile
from k2remos.io.audio.stream import (
    MAX_HOURS,
    AudioStream,
    Warn,
    at_least,
    checked,
    joined,
    warn_of_damage,
)
from k2remos.io.audio.tracks import open_track, open_untimed
from k2remos.io.audio.view import read_at
from k2remos.runtime.arrays import Samples
from k2remos.runtime.workers import warn_once

_NOT_AUDIO = b"MATLAB ", b"\x93NUMPY", b"\x89HDF"
OVERSHOOT_SECONDS = 0.5  # A segment may end this long after its recording, as in Kaldi.


@contextmanager
def open_audio(
    source: PathLike | BinaryIO,
    start: float = 0.0,
    end: float | None = None,
    name: str = "",
    complete: bool = False,
    track: int | None = None,
) -> Iterator[AudioStream]:
    """Open an audio or video file, or the segment of it between two times in seconds.

    Args:
        complete: whether the writer is known to have finished. If so, a length in the header
            can't make the file count as truncated.
        track: the sound track's index. By default, the file's default track or its first.
    """
    name = name or str(source)
    require(0 <= start <= (end or start) <= MAX_HOURS * 3600, f"{name}: has no such segment")
    with ExitStack() as stack:
        with _read_errors(name):
            file, was_piped = _seekable(stack, source, name)
            stream = _segment(stack, _Request(name, complete or was_piped, track), file, start, end)
        yield stream


@contextmanager
def _read_errors(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: can't be read: {error.strerror or error}") from None


class _Request(NamedTuple):
    name: str
    complete: bool
    track: int | None


def _seekable(stack: ExitStack, source: Any, name: str) -> tuple[BinaryIO, bool]:
    """Return the open file, and whether it is a copy of what came through a pipe."""
    if isinstance(source, str | os.PathLike):
        require("\0" not in name, f"{name!r} is not a file name")
        source = io.FileIO(source)
    if (file := stack.enter_context(source)).seekable():
        return file, False
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy_rest(source, file)
    return file, True


def _segment(
    stack: ExitStack, request: _Request, file: BinaryIO, start: float, end: float | None
) -> AudioStream:
    if start and not _can_seek(file, request.name):
        stream, offset = decoded.stream_near(file, request, partial(_whole, request), start)
    else:
        stream, offset = _all_parts(stack, request, file, warn_once, start, end)
    name, rate = request.name, stream.rate
    segment = checked(name, rate, _between(stream.chunks, offset, start, end, rate, name))
    require(stream.length <= MAX_HOURS * 3600 * rate, f"{name}: claims more than {MAX_HOURS} hours")
    length = stream.length if end is None else min(stream.length, round(end * rate))
    return replace(stream, chunks=segment.chunks, length=max(length - round(start * rate), 0))


def _can_seek(file: BinaryIO, name: str) -> bool:
    first, *others = parts_of(file)
    if others or _is_damaged_ogg(first) or (sound := _sndfile(first, name)) is None:
        return False
    with closing(sound):
        return sound.can_seek


@contextmanager
def _whole(request: _Request, file: BinaryIO, warn: Warn) -> Iterator[AudioStream]:
    with ExitStack() as stack:
        yield _all_parts(stack, request, file, warn, 0.0, None)[0]


def _all_parts(
    stack: ExitStack, request: _Request, file: BinaryIO, warn: Warn, start: float, end: float | None
) -> tuple[AudioStream, int]:
    """Return audio that covers the time from `start` to `end`, and its first sample's index."""
    parts, name = parts_of(file), request.name
    if len(parts) > 1:
        return joined(stack.enter_context(closing(_each(request, parts, warn))), name), 0
    head = read_at(file, 0, containers.HEAD_BYTES)
    file = _verified(request, parts[0], head, warn)
    if sound := _sndfile(file, name):
        stack.callback(sound.close)
        ffmpeg.require_track(request.track or 0, 1, name)
    if _is_damaged_ogg(file):
        if ogg.layout_of(file).streams == 1:
            return _mended_ogg(stack, file, name, sound, warn), 0
        warn_of_damage(warn, name, None, is_filled=False)
    if sound is None:
        return stack.enter_context(open_track(file, name, request.track, warn)), 0
    kind, offset = containers.format_of(head), sound.seek_point(round(start * sound.rate))
    chunks = sound.chunks(offset, None if end is None else round(end * sound.rate))
    claimed = sphere.claimed_samples(head) if kind == "nistsphere" else sound.length * sound.is_flac
    chunks = at_least(chunks, claimed, offset, name)
    surround = stated_layout(head, kind, sound.channels)
    return AudioStream(sound.rate, chunks, max(sound.length, claimed), surround), offset


def _each(
    request: _Request, parts: list[BinaryIO], warn: Warn
) -> Generator[AudioStream, None, None]:
    for part in parts:
        with _whole(request, part, warn) as stream:
            yield replace(stream, chunks=checked(request.name, stream.rate, stream.chunks).chunks)


def _mended_ogg(
    stack: ExitStack, file: BinaryIO, name: str, sound: Sndfile | None, warn: Warn
) -> AudioStream:
    """Read a damaged Ogg file with FFmpeg, at the rate that libsndfile would give it if intact."""
    decode, on_damage = partial(open_untimed, name=name), partial(warn_of_damage, warn, name)
    runs = stack.enter_context(closing(ogg.with_silence_for_damage(file, decode, on_damage)))
    stream = joined(runs, name)
    return replace(stream.at_rate((sound or stream).rate), surround=stream.surround)


def _verified(request: _Request, file: BinaryIO, head: bytes, warn: Warn) -> BinaryIO:
    """Refuse a file that is empty, truncated or not audio. Mend a WAV header's wrong length."""
    name, complete, _ = request
    require(head, f"{name}: the file is empty")
    require(not head.startswith(_NOT_AUDIO), f"{name}: holds arrays of numbers, and is not audio")
    kind = containers.format_of(head)
    if kind == "wav" and not head.startswith(b"RIFX"):
        return wav.with_true_length(file, name, complete, warn)
    if not complete:
        (ogg.require_whole if kind == "ogg" else containers.require_whole)(file, name)
    if unread := containers.unread_bytes(file):
        message = f"{name}: {unread} bytes follow the end that its header states, and are not read"
        warn(message, message)
    return file


def _is_damaged_ogg(file: BinaryIO) -> bool:
    return read_at(file, 0, 4) == b"OggS" and len(ogg.layout_of(file).runs) > 1


def _sndfile(file: BinaryIO, name: str) -> Sndfile | None:
    """Open a file with libsndfile, unless that can't read it or would read only some of it."""
    head = read_at(file, containers.after_id3(file, 0), containers.HEAD_BYTES)
    is_ogg_with_tracks = head.count(b"OggS\0\x02") > 1
    if containers.format_of(head) == "mp3" or is_ogg_with_tracks or sphere.is_shorten(head):
        return None
    return Sndfile.open(file, name)


def _between(
    chunks: Iterable[Samples], offset: int, start: float, end: float | None, rate: int, name: str
) -> Iterator[Samples]:
    """Yield the audio from `start` to `end` seconds. `chunks` begins at the sample `offset`."""
    first, stop = round(start * rate), sys.maxsize if end is None else round(end * rate)
    with _read_errors(name):
        for chunk in chunks:
            if offset + chunk.shape[1] > first:
                yield chunk[:, max(0, first - offset) : stop - offset]
            offset += chunk.shape[1]
            if offset >= stop:
                return
    needed = start if end is None else max(start, end - OVERSHOOT_SECONDS)
    require(
        not needed or offset > needed * rate,
        f"{name}: ends at {offset / rate:g} s, before {end or start:g} s",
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
