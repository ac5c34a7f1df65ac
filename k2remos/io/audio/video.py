"""Copying a video's pictures and other tracks into a file that gets new sound."""

import io
import logging
from collections.abc import Iterator
from contextlib import closing
from fractions import Fraction
from itertools import chain, islice
from typing import Any

import av

from k2remos.errors import require
from k2remos.io.audio.ffmpeg import Demuxer
from k2remos.io.audio.matroska import NAME_PADDING
from k2remos.io.audio.tags import is_cover
from k2remos.io.audio.timeline import MOST_BROADCAST_GAP, Timeline, start_time

logger = logging.getLogger(__name__)

MATROSKA, _QUICKTIME = ("matroska", "webm"), ("mp4", "mov")
_IN_STEP_SECONDS = 0.1
_MOST_REORDERED = 16  # A codec may decode this many pictures before it shows the first.


class VideoCopy:
    """Copies all of a video's tracks, except for the sound track that was read.

    Attributes:
        sound: the track that is to be replaced.
        sound_start: the time of the first sample that was read, on the output's clock.
        aspect_ratios: the display aspect ratios that a Matroska file needs, by track index.
    """

    def __init__(self, source: Demuxer, track: int | None, out: Any) -> None:
        self._source, self._name, self._out, self._kind = source, source.name, out, out.format.name
        self._copies: dict[int, Any] = {}
        self._last_times: dict[int, float] = {}
        self.aspect_ratios: dict[int, Fraction] = {}
        self.sound = source.sound_track(track)
        start = self._first_sample_time()
        # AVI has no time stamps, so its tracks start at 0. A broadcast's clock starts anywhere.
        self._origin = 0.0
        if self._kind == "avi" or source.kind.startswith("mpeg"):
            self._origin = start
        if self._kind == "avi":
            pictures = [track for track in source.container.streams.video if not is_cover(track)]
            self._origin = min(start, *map(self._decoding_start, pictures))
        self.sound_start = start - self._origin

    def add(self, old: Any) -> None:
        """Add a track's copy to the output. Pictures that it can't hold are refused."""
        if old.type == "data" or is_cover(old):  # The muxer makes time codes and chapter marks.
            return
        can_hold = old.type != "attachment" or self._kind == "matroska"
        try:
            new = self._out.add_stream_from_template(old, opaque=True) if can_hold else None
        except ValueError:
            new = None
        if old.type == "video":
            advice = "give --out another kind of video, such as the input's own"
            fault = f"{self._name}: its pictures can't be copied into {self._kind}"
            require(new is not None, f"{fault}; {advice}")
            hides = self._kind not in _QUICKTIME and self._first_packets(old)[0].is_discard
            require(not hides, f"{fault}, which would show those that were trimmed away; {advice}")
        if new is None:
            index, kind = old.index, self._kind
            logger.warning("%s: %s can't hold its %s track %d", self._name, kind, old.type, index)
            return
        new.metadata.update(old.metadata)
        new.disposition = old.disposition.value
        self._copies[old.index] = new
        if old.type == "video":
            self._keep_aspect_ratio(old, new)
            # An AVI file's codec tags are unknown to the players of other containers.
            if (self._source.kind != "avi" or self._kind == "avi") and _takes_tag(self._kind, old):
                new.codec_context.codec_tag = old.codec_context.codec_tag
        elif old.type == "audio" and self._kind == "avi":
            lead = self._decoding_start(old) - self._origin
            if lead > _IN_STEP_SECONDS:
                message = "%s: avi can't delay its audio track %d, which comes %.1f s early"
                logger.warning(message, self._name, old.index, lead)

    def packets(self) -> Iterator[Any]:
        """Yield the packets to mux. Pictures that an edit list hides at the end are left out."""
        hidden: list[Any] = []
        shown = 0
        yield from self._placeholders()
        for packet in chain.from_iterable(self._source.in_batches(self._source.packets())):
            if not packet.size or packet.stream.index not in self._copies:
                continue
            packet.stream = self._copies[packet.stream.index]
            shift = round(self._origin / packet.time_base)
            packet.pts, packet.dts = (
                t if t is None else t - shift for t in (packet.pts, packet.dts)
            )
            if packet.stream.type == "video":
                self._require_one_clock(packet)
                if packet.is_discard and (packet.pts or 0) > 0:
                    hidden.append(packet)
                    continue
                yield from hidden  # This picture may be decoded from them.
                hidden, shown = [], shown + len(hidden)
            yield packet
        if shown:
            logger.warning("%s: %d of the pictures that it hides will show", self._name, shown)

    def _require_one_clock(self, packet: Any) -> None:
        """Refuse joined broadcasts. Their sound was read without the jump in their clock."""
        if self._source.kind.startswith("mpeg") and packet.dts is not None:
            time, index = float(packet.dts * packet.time_base), packet.stream.index
            require(
                0 <= time - self._last_times.get(index, time) <= MOST_BROADCAST_GAP,
                f"{self._name}: its clock jumps, as where several videos were joined, so its "
                "pictures can't be copied; give --out the suffix of an audio file",
            )
            self._last_times[index] = time

    def _placeholders(self) -> Iterator[Any]:
        """Start late pictures with an empty packet. AVI shows a track's first packet at time 0."""
        for index, new in self._copies.items() if self._kind == "avi" else ():
            old = self._source.container.streams[index]
            if old.type == "video" and self._decoding_start(old) - self._origin > new.time_base:
                empty = av.Packet()
                empty.stream, empty.time_base, empty.pts, empty.dts = new, new.time_base, 0, 0
                yield empty

    def _keep_aspect_ratio(self, old: Any, new: Any) -> None:
        """Copy the ratio that the container states, which overrides the codec's own."""
        ratio, codecs_own = old.sample_aspect_ratio, old.codec_context.sample_aspect_ratio or 1
        if not ratio or not old.height:
            return
        new.codec_context.sample_aspect_ratio = ratio
        if self._kind in MATROSKA and not ratio == codecs_own == 1:
            tracks_before = [t for t in self._out.streams if t.type != "attachment"][:-1]
            self.aspect_ratios[len(tracks_before)] = ratio * old.width / old.height
            new.metadata["title"] = new.metadata.get("title", "") + NAME_PADDING
        elif self._kind == "avi" and ratio != codecs_own:
            logger.warning("%s: its aspect ratio can't be copied into avi", self._name)

    def _first_sample_time(self) -> float:
        """The time of the first sample that was read, on the input's clock."""
        with closing(Demuxer(self._source.file, self._name)) as again:
            timeline = Timeline(again, again.container.streams[self.sound.index], lambda *_: None)
            first = next(timeline.batches())
            return start_time(again.container, first[0].frame if first else None)

    def _first_packets(self, track: Any) -> list[Any]:
        with closing(Demuxer(self._source.file, self._name)) as again:
            packets = again.packets(again.container.streams[track.index])
            return next(again.in_batches(islice(packets, _MOST_REORDERED + 1)))

    def _decoding_start(self, track: Any) -> float:
        """The time at which a track's first packet is decoded. Matroska omits it for a few."""
        for index, packet in enumerate(self._first_packets(track)):
            if packet.dts is not None:
                return float((packet.dts - index * (packet.duration or 0)) * packet.time_base)
        return 0.0


def _takes_tag(kind: str, track: Any) -> bool:
    """Whether a muxer accepts a track's codec tag, which tells ProRes 4444 from 422."""
    try:
        with av.open(io.BytesIO(), "w", kind) as trial:
            copy = trial.add_stream_from_template(track, opaque=True)
            copy.codec_context.codec_tag = track.codec_context.codec_tag
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True
