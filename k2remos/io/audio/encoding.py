"""Writing files through PyAV: compressed audio, videos with new sound, and files with tags."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from k2remos.io.audio.ffmpeg import TAG_ERRORS, Demuxer
from k2remos.io.audio.matroska import state_aspect_ratios
from k2remos.io.audio.stream import AudioStream, silence
from k2remos.io.audio.tags import Tags, without_stale
from k2remos.io.audio.video import MATROSKA, VideoCopy
from k2remos.runtime.arrays import Samples

_BITS_PER_SAMPLE, _MOST_BIT_RATE = 4, 128_000


class Encoding(NamedTuple):
    """FFmpeg's names for a container and an audio codec."""

    container: str
    codec: str


def write_encoded(
    path: Path,
    encoding: Encoding,
    sound: AudioStream,
    tags: Tags,
    video: Demuxer | None = None,
    track: int | None = None,
) -> int:
    """Write mono audio, and return its sample rate in the file.

    Any refusal comes before `sound` is read.

    Args:
        video: the file whose other tracks are copied.
        track: the index of the sound track that is replaced, if that is not the default one.
    """
    with _output(path, encoding.container, tags) as out:
        copy = VideoCopy(video, track, out) if video else None
        new = _add_tracks(out, encoding.codec, sound.rate, video, copy)
        covers = tags.add_to(out)
        out.start_encoding()
        out.mux(covers)
        rate, chunks = new.rate, sound.at_rate(new.rate).chunks
        start = round(copy.sound_start * rate) if copy else 0
        if encoding.container == "avi":  # It has no time stamps that could delay the sound.
            chunks, start = chain(silence(1, start), chunks), 0
        copied = copy.packets() if copy else ()
        out.mux(heapq.merge(copied, _encoded(new, chunks, start), key=_time))
    if copy and copy.aspect_ratios:
        with path.open("r+b") as file:
            state_aspect_ratios(file, copy.aspect_ratios)
    return rate


def copy_with_tags(plain: Path, path: Path, tags: Tags) -> None:
    """Copy an audio file of ours to `path`, with the same sound and with tags added."""
    with plain.open("rb") as file, closing(Demuxer(file, str(plain))) as source:
        [old] = source.container.streams
        with _output(path, source.kind, tags) as out:
            new = out.add_stream_from_template(old, opaque=True)
            out.mux(tags.add_to(out))
            for packet in chain.from_iterable(source.in_batches(source.packets())):
                if packet.size:
                    packet.stream = new
                    out.mux(packet)


def _output(path: Path, container: str, tags: Tags) -> Any:
    options = {"fflags": "+bitexact"}  # No time stamps or random ids, so that bytes repeat.
    if container in MATROSKA:
        options["write_crc32"] = "0"  # `state_aspect_ratios` may edit the header.
    elif container == "ipod" and tags.covers:  # PyAV lets only the MP4 muxer take a picture.
        container, options["brand"] = "mp4", "M4A "
    elif container == "wav" and "time_reference" in tags.fields:
        options["write_bext"] = "1"
    # Without the protocol, FFmpeg would take a folder such as `10:30` for one.
    name = f"file:{path}"
    return av.open(name, "w", container, container_options=options, metadata_errors=TAG_ERRORS)


def _add_tracks(
    out: Any, codec: str, rate: int, video: Demuxer | None, copy: VideoCopy | None
) -> Any:
    """Add all tracks in the video's order, and return the new sound track."""
    if video is None or copy is None:
        return _add_sound(out, codec, rate)
    for old in video.container.streams:
        if old.index == copy.sound.index:
            new = _add_sound(out, codec, rate)
            new.metadata.update(without_stale(old.metadata))
            new.disposition = old.disposition.value
        else:
            copy.add(old)
    return new


def _add_sound(out: Any, codec: str, rate: int) -> Any:
    """Add a mono track at the codec's lowest rate from `rate` up, or else at its highest."""
    rates = sorted(av.Codec(codec, "w").audio_rates or [rate])
    rate = next((each for each in rates if each >= rate), rates[-1])
    track = out.add_stream(codec, rate=rate, layout="mono")
    track.bit_rate = min(_BITS_PER_SAMPLE * rate, _MOST_BIT_RATE)
    return track


def _encoded(track: Any, chunks: Iterable[Samples], offset: int) -> Iterator[Any]:
    for chunk in chunks:
        if chunk.size:
            samples = np.ascontiguousarray(chunk, np.float32)
            frame = av.AudioFrame.from_ndarray(samples, format="fltp", layout="mono")
            frame.sample_rate, frame.time_base = track.rate, Fraction(1, track.rate)
            frame.pts, offset = offset, offset + chunk.shape[1]
            yield from track.encode(frame)
    yield from track.encode(None)


def _time(packet: Any) -> float:
    return float((packet.dts or 0) * packet.time_base)
