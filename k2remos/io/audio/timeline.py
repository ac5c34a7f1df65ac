"""Keeping each frame that FFmpeg decodes at its time, across late starts, gaps and damage."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from k2remos.errors import require
from k2remos.io.audio.containers import after_tags
from k2remos.io.audio.ffmpeg import Demuxer
from k2remos.io.audio.joined import mp3_end
from k2remos.io.audio.stream import MAX_HOURS, Warn, warn_of_damage
from k2remos.io.audio.view import View

# In these formats, frames simply follow each other. Only their byte offsets show a loss.
BITSTREAMS = {"aac", "ac3", "eac3", "mp3"}
# These are also made to be joined at any point, so their decoders recover from a bad packet.
STREAMS = {"dts", "flv", "mpeg", "mpegts"}
# These have time stamps. For the other formats, FFmpeg makes them up.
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
_LOG_THEIR_DAMAGE = {"asf", "flv", "matroska", "nut", "rm"}
# In these, a gap in the time stamps is the only sign of lost packets. Small gaps are usual.
_HIDE_THEIR_DAMAGE, _LEAST_LOSS = {"asf", "mpeg", "mpegts", "nut", "rm"}, 0.1
_JITTER_SECONDS = 0.02  # Time stamps are rounded, so a smaller step in them is not a gap.
# A larger step back means that the clock was reset. So does a larger gap in a broadcast.
_MOST_OVERLAP, MOST_BROADCAST_GAP = 0.5, 10.0


class Placed(NamedTuple):
    """A frame, the samples of silence before it, and how many of its own come too late to keep."""

    frame: Any
    gap: int
    overlap: int


def start_time(container: Any, first: Any) -> float:
    """The time of our first sample on the file's clock. `first` is the track's first frame."""
    import av

    start = (container.start_time or 0) / av.time_base
    if first is None or first.time is None:
        return start
    is_late = len(container.streams) > 1 and first.time > start + _JITTER_SECONDS
    return start if is_late else first.time


class Timeline:
    """Decodes one sound track, and warns of any damage that it gets past."""

    def __init__(self, demuxer: Demuxer, track: Any, warn: Warn) -> None:
        self._demuxer, self._track, self._warn = demuxer, track, warn
        self._kind, self._name = demuxer.kind, demuxer.name
        self._seconds = 0.0  # How much audio has been given.
        self._next: float | None = None  # The time of the next sample, on the file's clock.

    def batches(self) -> Iterator[list[Placed]]:
        for batch in chain(self._demuxer.in_batches(self._frames()), [[]]):
            if self._kind in _LOG_THEIR_DAMAGE and self._demuxer.has_complained:
                warn_of_damage(self._warn, self._name, None)
            yield batch

    def _frames(self) -> Iterator[Placed]:
        for placed in self._by_offsets() if self._kind in BITSTREAMS else self._by_time_stamps():
            frame, gap, overlap = placed
            self._seconds += (gap + frame.samples - overlap) / frame.sample_rate
            yield placed

    def _decoded(self, packet: Any) -> list[Any] | None:
        """A packet's frames, or None if it is damaged and the format can go on without it."""
        import av

        try:
            return self._track.decode(packet)
        except av.FFmpegError:
            if self._kind not in {*BITSTREAMS, *STREAMS, "wav"}:
                raise
            return None

    def _by_time_stamps(self) -> Iterator[Placed]:
        for packet in self._demuxer.packets(self._track):
            if (frames := self._decoded(packet)) is None:
                warn_of_damage(self._warn, self._name, self._seconds, self._kind in _TIMED)
            for frame in frames or ():
                yield self._placed(frame) if self._kind in _TIMED else Placed(frame, 0, 0)

    def _placed(self, frame: Any) -> Placed:
        is_first = self._next is None
        now = start_time(self._demuxer.container, frame) if self._next is None else self._next
        step = frame.time - now if frame.time is not None and (is_first or _fits(frame)) else 0.0
        is_broadcast = self._kind.startswith("mpeg") and not is_first
        if step < -_MOST_OVERLAP or (is_broadcast and step > MOST_BROADCAST_GAP):
            now, step = frame.time, 0.0
        elif self._kind == "avi" and step * 1e6 > (self._demuxer.container.duration or math.inf):
            warn_of_damage(
                self._warn, self._name, self._seconds, is_filled=False
            )  # The index is bad.
            now, step = frame.time, 0.0
        elif self._kind in _HIDE_THEIR_DAMAGE and step > _LEAST_LOSS and not is_first:
            gap_at = f"a gap of {step:.1f} s at {self._seconds:.1f} s"
            self._warn(f"damage in {self._name}", f"{self._name}: silence fills {gap_at}")
        require(step < MAX_HOURS * 3600, f"{self._name}: has a gap of over {MAX_HOURS} hours")
        shift = round(step * frame.sample_rate) if abs(step) > _JITTER_SECONDS else 0
        gap, overlap = max(shift, 0), min(max(-shift, 0), frame.samples)
        self._next = now + (gap + frame.samples - overlap) / frame.sample_rate
        return Placed(frame, gap, overlap)

    def _by_offsets(self) -> Iterator[Placed]:
        """Fill in as many silent frames as would, on average, fit into the bytes that are lost."""
        import av

        file = self._demuxer.file
        end, is_at_a_joint = 0, False  # `end` is that of the last good packet or tag.
        size = count = 0  # The total size and the number of the good packets.
        for packet in self._demuxer.packets(self._track):
            start = packet.pos if packet.size else View.size_of(file)
            stop, end = start + packet.size, end or start
            is_zeroed = bytes(packet)[:1] == b"\0"  # The MP3 decoder would skip zeros silently.
            frames = None if start < end or is_zeroed else self._decoded(packet)
            if not frames or start > end:
                tags_end = after_tags(file, end)
                is_at_a_joint |= tags_end > end or end == mp3_end(file)
                end = tags_end
            if start < end < stop:  # FFmpeg puts a tag and the next frame into one packet.
                frames, start = self._decoded(av.Packet(bytes(packet)[end - start :])), end
            if frames is None or start < end:
                continue
            size, count = size + stop - start, count + 1
            lost = 0 if is_at_a_joint else round((start - end) * count / max(size, 1))
            if lost:
                warn_of_damage(self._warn, self._name, self._seconds)
            end, is_at_a_joint = stop, False
            for frame in frames:
                yield Placed(frame, lost * frame.samples, 0)
                lost = 0


def _fits(frame: Any) -> bool:
    """Whether a frame lasts as long as stated. FFmpeg's time stamps ignore a change of rate."""
    stated, own = float((frame.duration or 0) * frame.time_base), frame.samples / frame.sample_rate
    return not stated or abs(stated - own) < max(0.05 * own, 0.002)
