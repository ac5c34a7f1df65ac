"""Audio that libsndfile can't read whole, through PyAV, with each sample at its own time."""

import functools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby, islice
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.audio import containers, sphere
from k2remos.io.audio.callbacks import GuardedFile
from k2remos.io.audio.stream import CHUNK, MAX_HOURS, Surround, checked, joined
from k2remos.runtime.arrays import Samples
from k2remos.runtime.workers import warn_once

_FRAMES_PER_CHUNK = 128
_STATE_THEIR_LENGTH = "wv", "ape", "tta", "asf"  # In samples, and not in bytes.
_SLACK_SECONDS = 0.25  # Lossy codecs count their delay and padding in.
# These would open other files or addresses, which a recording has no right to name.
_PLAYLISTS = {"concat", "dash", "hls", "image2", "imf", "lavfi", "rtp", "rtsp", "sap", "sdp"}
_PLAYLISTS |= {"avisynth", "dvdvideo", "vapoursynth", "vobsub", "webm_dash_manifest"}
# In the others, frames simply follow each other, and FFmpeg makes their times up.
_TIMED = {
    "asf",
    "avi",
    "flv",
    "matroska",
    "mov",
    "mpeg",
    "mpegts",
    "mxf",
    "nut",
    "ogg",
    "rm",
    "wtv",
}
_STREAMS = {"aac", "ac3", "dts", "eac3", "flv", "mp3", "mpeg", "mpegts"}
_FILM_CODECS = "ac3", "eac3", "dca", "dts", "truehd", "mlp"
_JITTER_SECONDS = 0.02  # Time stamps are rounded. A smaller step in them is no gap.
# A larger step is a new clock, as where broadcasts were joined. Forwards, only those can have one.
_MOST_OVERLAP, _MOST_BROADCAST_GAP = 0.5, 10.0


class Opened(NamedTuple):
    """With fewer than `least` samples, the file is truncated. `length` is as stated, or 0."""

    rate: int
    chunks: Iterable[Samples]
    least: int
    length: int
    surround: Surround | None


@contextmanager
def opened(file: BinaryIO, head: bytes, name: str, number: int | None) -> Iterator[Opened]:
    """The sound track with this number, or else the default one."""
    kind, guarded = containers.format_of(head), GuardedFile(file, name)
    require(
        not (kind == "nistsphere" and sphere.is_mu_law(head)),
        f"{name}: mu-law SPHERE with shorten compression is not supported; "
        "convert it with `sph2pipe -f wav -p`",
    )
    with container_of(guarded, head, name) as container:
        track, least = sound_track(container, number, name), 0
        if number is None and len(container.streams.audio) > 1:
            warn_once("tracks", f"{name}: {_other_tracks(container, track)}")
        seconds = float((track.duration or 0) * (track.time_base or 0))
        if kind == "nistsphere":
            least = sphere.claimed_samples(head)
        elif kind in _STATE_THEIR_LENGTH:
            least = int((seconds - _SLACK_SECONDS * (kind == "asf")) * track.rate) - 1
        runs = groupby(_pieces(container, track, guarded, name), lambda piece: piece[0])
        parts = (checked(name, rate, (chunk for _, chunk in run)) for rate, run in runs)
        sound = joined(parts, name)
        is_guessed = _kind(container) in _STREAMS  # From the bit rate, or from the last time stamp.
        length = 0 if is_guessed else int(seconds * sound.rate)
        yield Opened(sound.rate, sound.chunks, least, length, _surround(track))


def _surround(track: Any) -> Surround | None:
    names = [channel.name for channel in track.layout.channels]
    if not {"FL", "FR", "FC"} <= set(names):
        return None
    for_films = track.codec_context.name in _FILM_CODECS
    if "LFE" in names and not for_films:
        return Surround(names.index("FC"), names.index("LFE"))
    return Surround(names.index("FC")) if for_films else None


def container_of(file: GuardedFile, head: bytes, name: str) -> Any:
    import av

    # Any format may follow an ID3 tag, and many have no signature that we know.
    kind = None if head.startswith(b"ID3") else containers.format_of(head)
    options = {"format_whitelist": _safe_formats(), "protocol_whitelist": "none"}
    with named_in_errors(name, containers.format_of(head) is not None), file.calling():
        return av.open(file, "r", kind, container_options=options, metadata_errors="replace")


@functools.cache
def _safe_formats() -> str:
    import av

    return ",".join(sorted(set(av.formats_available) - _PLAYLISTS))


def sound_track(container: Any, number: int | None, name: str) -> Any:
    import av

    tracks = list(container.streams.audio)
    if number is not None and tracks:
        require_track(number, len(tracks), name)
        tracks = [tracks[number]]
    usable = [track for track in tracks if track.codec_context and track.rate]
    require(usable, f"{name}: has no sound that can be decoded")
    return max(usable, key=lambda track: bool(track.disposition & av.stream.Disposition.default))


def require_track(number: int, count: int, name: str) -> None:
    require(0 <= number < count, f"{name}: no sound track {number}: it has {count}, from 0")


def _other_tracks(container: Any, chosen: Any) -> str:
    names = {
        track.index: f"{number}" + f" ({track.language})" * (track.language not in (None, "und"))
        for number, track in enumerate(container.streams.audio)
    }
    own = names.pop(chosen.index)
    return f"sound track {own} is read; --track chooses {' or '.join(names.values())}"


@contextmanager
def named_in_errors(name: str, is_known: bool = True) -> Iterator[None]:
    import av

    try:
        yield
    except InputError:
        raise
    except (av.FFmpegError, ValueError, OSError) as error:
        fault = "damaged or truncated" if is_known else "not readable as audio"
        raise InputError(f"{name}: {fault}: {getattr(error, 'strerror', None) or error}") from None


def in_batches(items: Iterator[Any], file: GuardedFile, name: str) -> Iterator[list[Any]]:
    """Packets or frames. A fault in reading the file, or Ctrl-C, is raised after each batch."""
    while True:
        with named_in_errors(name), file.calling():
            batch = list(islice(items, _FRAMES_PER_CHUNK))
        if not batch:
            return
        yield batch


def start_time(container: Any, first: Any) -> float:
    """That of our first sample, on the file's clock. `first` is the track's first frame."""
    import av

    start = (container.start_time or 0) / av.time_base
    if first is None or first.time is None:
        return start
    is_late = len(container.streams) > 1 and first.time > start + _JITTER_SECONDS
    return start if is_late else first.time


def _pieces(
    container: Any, track: Any, file: GuardedFile, name: str
) -> Iterator[tuple[int, Samples]]:
    """Chunks with their rates. A late start and each gap are filled with silence."""
    clock = _Clock(container, name)
    for batch in in_batches(_frames(container, track, name), file, name):
        waiting: list[Samples] = []
        for frame, following in zip(batch, [*batch[1:], None], strict=True):
            samples, (gap, overlap) = _samples(frame), clock.place(frame)
            if gap and waiting:
                yield frame.sample_rate, np.hstack(waiting)
                waiting = []
            for done in range(0, gap, most := CHUNK // len(samples)):
                yield frame.sample_rate, np.zeros((len(samples), min(most, gap - done)), np.float32)
            waiting.append(samples[:, overlap:])
            if following is None or _shape(following) != _shape(frame):
                yield frame.sample_rate, np.hstack(waiting)
                waiting = []


def _frames(container: Any, track: Any, name: str) -> Iterator[Any]:
    """A stream that is made to be joined at any point may hold tags, and packets that were hit."""
    import av

    for packet in container.demux(track):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            if _kind(container) not in _STREAMS:
                raise
            if not re.search(rb"ID3[\2-\4]|^TAG|APETAGEX", bytes(packet)):
                warn_once("damage", f"{name}: a damaged packet is left out. Others may be too")


def _kind(container: Any) -> str:
    return container.format.name.partition(",")[0]


class _Clock:
    def __init__(self, container: Any, name: str) -> None:
        self._container, self._name = container, name
        self._kind = _kind(container)
        self._next: float | None = None  # The time of the next sample to be given.

    def place(self, frame: Any) -> tuple[int, int]:
        """How many samples of silence go before a frame, and how many of its own come too late."""
        if self._kind not in _TIMED:
            return 0, 0
        is_first = self._next is None
        now = start_time(self._container, frame) if self._next is None else self._next
        step = frame.time - now if frame.time is not None and (is_first or _fits(frame)) else 0.0
        is_broadcast = self._kind.startswith("mpeg") and not is_first
        if step < -_MOST_OVERLAP or (is_broadcast and step > _MOST_BROADCAST_GAP):
            now, step = frame.time, 0.0
        require(step < MAX_HOURS * 3600, f"{self._name}: has a gap of over {MAX_HOURS} hours")
        shift = round(step * frame.sample_rate) if abs(step) > _JITTER_SECONDS else 0
        gap, overlap = max(shift, 0), min(max(-shift, 0), frame.samples)
        self._next = now + (gap + frame.samples - overlap) / frame.sample_rate
        return gap, overlap


def _fits(frame: Any) -> bool:
    """Whether it lasts as long as stated. After a change of rate, FFmpeg's times go by the old."""
    stated, own = float((frame.duration or 0) * frame.time_base), frame.samples / frame.sample_rate
    return not stated or abs(stated - own) < max(0.05 * own, 0.002)


def _shape(frame: Any) -> tuple[int, int]:
    return frame.sample_rate, frame.layout.nb_channels


def _samples(frame: Any) -> Samples:
    values = frame.to_ndarray()
    if not frame.format.is_planar:
        values = values.reshape(frame.samples, -1).T
    if values.dtype.kind == "f":
        return values.astype(np.float32)
    half = np.float32(2.0 ** (8 * values.itemsize - 1))
    return values.astype(np.float32) / half - np.float32(values.dtype.kind == "u")
