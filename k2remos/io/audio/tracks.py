"""Decoding a sound track with FFmpeg, for the formats that libsndfile can't read whole."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np

from k2remos.errors import require
from k2remos.io.audio import containers, sphere
from k2remos.io.audio.ffmpeg import Demuxer
from k2remos.io.audio.joined import mp3_end
from k2remos.io.audio.stream import AudioStream, Surround, Warn, at_least, checked, joined, silence
from k2remos.io.audio.timeline import BITSTREAMS, STREAMS, Placed, Timeline
from k2remos.io.audio.view import View, read_at
from k2remos.runtime.arrays import Samples

_COUNT_THEIR_SAMPLES = "wv", "ape", "tta"  # These state their length, but not their size.
_STATE_THEIR_DURATION = "avi", "mxf", "mp3"
_SLACK_SECONDS = 0.02
_HAVE_CHECKSUMS = "flac", "wavpack", "tta", "ape"
_FILM_CODECS = "ac3", "eac3", "dca", "dts", "truehd", "mlp"


@contextmanager
def open_track(file: BinaryIO, name: str, index: int | None, warn: Warn) -> Iterator[AudioStream]:
    """Open the sound track with this index, or else the default one."""
    head = read_at(file, 0, containers.HEAD_BYTES)
    require(
        not (sphere.is_shorten(head) and sphere.is_mu_law(head)),
        f"{name}: mu-law SPHERE with shorten compression is not supported; "
        "convert it with `sph2pipe -f wav -p`",
    )
    if (end := mp3_end(file)) and containers.after_tags(file, end) > end:
        file = View.of(file, 0, end)  # Large tags would make FFmpeg distrust the Xing header.
    with closing(Demuxer(file, name)) as demuxer:
        track, kind = demuxer.sound_track(index), demuxer.kind
        if index is None and len(demuxer.container.streams.audio) > 1:
            warn("tracks", f"{name}: {_other_tracks(demuxer.container, track)}")
        if track.codec_context.name in _HAVE_CHECKSUMS:
            track.codec_context.options = {"err_detect": "crccheck+explode"}
        seconds = _stated_seconds(demuxer, track)
        sound = _stream(Timeline(demuxer, track, warn).batches(), name)
        chunks, length = sound.chunks, round(seconds * sound.rate)
        if kind == "nistsphere":
            chunks = at_least(chunks, sphere.claimed_samples(head), 0, name)
        elif kind in _COUNT_THEIR_SAMPLES or (kind == "mp3" and mp3_end(file) > View.size_of(file)):
            chunks = at_least(chunks, length - 1, 0, name)
        elif kind in _STATE_THEIR_DURATION:
            chunks = _warning_if_short(chunks, sound.rate, seconds, name, warn)
        yield AudioStream(sound.rate, chunks, length, _surround(track))


@contextmanager
def open_untimed(file: BinaryIO, name: str) -> Iterator[AudioStream]:
    """Open the default sound track as its frames come, whatever their time stamps say."""
    with closing(Demuxer(file, name)) as demuxer:
        track = demuxer.sound_track(None)
        frames = (Placed(f, 0, 0) for packet in demuxer.packets(track) for f in packet.decode())
        yield replace(_stream(demuxer.in_batches(frames), name), surround=_surround(track))


def _stream(batches: Iterable[list[Placed]], name: str) -> AudioStream:
    runs = groupby(_chunks(batches), lambda chunk: chunk[0])
    return joined((checked(name, rate, (c for _, c in run)) for rate, run in runs), name)


def _stated_seconds(demuxer: Demuxer, track: Any) -> float:
    """The track's duration, or 0 where FFmpeg only guesses it from the size or the time stamps."""
    if demuxer.kind == "mp3":  # FFmpeg ignores a Xing header that covers too little of the file.
        is_stated = 17 * mp3_end(demuxer.file) > 16 * View.size_of(demuxer.file)
    elif demuxer.kind == "avi":  # `duration` would be that of the chunks which FFmpeg finds.
        return float(track.frames * track.time_base) if containers.stated_size(demuxer.file) else 0
    else:
        is_stated = demuxer.kind not in STREAMS | BITSTREAMS
    return float((track.duration or 0) * (track.time_base or 0)) if is_stated else 0.0


def _warning_if_short(
    chunks: Iterable[Samples], rate: int, seconds: float, name: str, warn: Warn
) -> Iterator[Samples]:
    length = 0
    for chunk in chunks:
        length += chunk.shape[1]
        yield chunk
    if length / rate < seconds - _SLACK_SECONDS:
        held = f"{length / rate:.2f} s of the {seconds:.2f} s that it states"
        warn(f"damage in {name}", f"{name}: is damaged: its sound has only {held}")


def _surround(track: Any) -> Surround | None:
    names = [channel.name for channel in track.layout.channels]
    if not {"FL", "FR", "FC"} <= set(names):
        return None
    for_films = track.codec_context.name in _FILM_CODECS
    if "LFE" in names and not for_films:
        return Surround(names.index("FC"), names.index("LFE"))
    return Surround(names.index("FC")) if for_films else None


def _other_tracks(container: Any, chosen: Any) -> str:
    names = {
        track.index: f"{index}" + f" ({track.language})" * (track.language not in (None, "und"))
        for index, track in enumerate(container.streams.audio)
    }
    own = names.pop(chosen.index)
    return f"sound track {own} is read; --track chooses {' or '.join(names.values())}"


def _chunks(batches: Iterable[list[Placed]]) -> Iterator[tuple[int, Samples]]:
    """Join frames into chunks, with silence in the gaps. Each chunk comes with its rate."""
    for batch in batches:
        for (rate, channels), run in groupby(batch, _shape):
            waiting: list[Samples] = []
            for frame, gap, overlap in run:
                if gap and waiting:
                    yield rate, np.hstack(waiting)
                    waiting = []
                if gap:
                    yield from ((rate, chunk) for chunk in silence(channels, gap))
                waiting.append(_samples(frame)[:, overlap:])
            yield rate, np.hstack(waiting)


def _shape(placed: Placed) -> tuple[int, int]:
    return placed.frame.sample_rate, placed.frame.layout.nb_channels


def _samples(frame: Any) -> Samples:
    values = frame.to_ndarray()
    if not frame.format.is_planar:
        values = values.reshape(frame.samples, -1).T
    if values.dtype.kind == "f":
        return values.astype(np.float32)
    half = np.float32(2.0 ** (8 * values.itemsize - 1))
    return values.astype(np.float32) / half - np.float32(values.dtype.kind == "u")
