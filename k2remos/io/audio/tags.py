"""A file's tags, cover and chapters, which the enhanced file inherits."""

import base64
import io
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from k2remos.errors import some_of
from k2remos.io.audio.ffmpeg import Demuxer

# These describe the old encoding, level or length, and would be false of the new sound.
_STALE = re.compile(
    r"encoder|software|major_brand|minor_version|compatible_brands|vendor_id|_statistics_.*"
    r"|(replaygain|r128|mp3gain)_.*|itun(norm|smpb|pgap)|tlen|waveformatextensible_.*"
    r"|(duration|bps|number_of_\w+)(-\w+)?|id3v2_priv\..*",
    re.IGNORECASE,
)
_USUAL = "title", "artist", "album", "comment", "copyright", "date"
_CAMERAS = "creation_time", "timecode"  # Most videos have these, so their loss is not named.
_WITH_VORBIS_COMMENTS = "flac", "ogg", "opus"
_WITH_PICTURE_TRACKS = "flac", "mp3", "mp4"
_FRONT_COVER = 3


class Cover(NamedTuple):
    """An attached picture. `codec` is FFmpeg's name for its format."""

    content: bytes
    codec: str
    width: int
    height: int
    tags: dict[str, str]

    @property
    def mime_type(self) -> str:
        return "image/" + self.codec.replace("mjpeg", "jpeg")


@dataclass(frozen=True)
class Tags:
    """A file's text fields, covers and chapters. The chapters are in PyAV's form."""

    fields: dict[str, str] = field(default_factory=dict)
    covers: list[Cover] = field(default_factory=list)
    chapters: list[dict[str, Any]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.fields or self.covers or self.chapters)

    @staticmethod
    def of(demuxer: Demuxer) -> "Tags":
        container = demuxer.container
        fields = dict(container.metadata)
        if demuxer.kind == "ogg" and container.streams.audio:
            fields |= container.streams.audio[0].metadata  # Ogg has tags only on its tracks.
        elif demuxer.kind in ("flv", "mxf", "nistsphere"):  # Their fields are mostly technical.
            fields = {key: value for key, value in fields.items() if key in _USUAL}
        covers = []
        if tracks := [track for track in container.streams.video if is_cover(track)]:
            # FFmpeg gives the covers before any other packet.
            first = next(demuxer.in_batches(islice(demuxer.packets(*tracks), len(tracks))))
            covers = [_cover(packet) for packet in first if packet.size]
        return Tags(without_stale(fields), covers, container.chapters())

    def add_to(self, out: Any) -> list[Any]:
        """Add to an output container all that it can hold. Return the packets to mux first."""
        kind, packets = out.format.name, []
        out.metadata.update(self.fields)
        if kind in _WITH_VORBIS_COMMENTS:
            out.metadata.update(self._chapter_comments())
        elif kind != "wav":
            out.set_chapters(self.chapters)
        for index, cover in enumerate(self.covers):
            if kind in _WITH_PICTURE_TRACKS:
                packets += _add_picture_track(out, cover)
            elif kind == "matroska":
                name = cover.tags.get("filename", f"cover.{cover.mime_type[6:]}")
                out.add_attachment(name, cover.mime_type, cover.content)
            elif kind in _WITH_VORBIS_COMMENTS and not index:
                out.metadata["METADATA_BLOCK_PICTURE"] = _picture_comment(cover)
        return packets

    def missing_from(self, written: "Tags") -> list[str]:
        """Name the tags, covers and chapters that a written file has not kept."""
        # A format may rename a field or reformat its value, so either one shows that it is kept.
        values, keys = {*written.fields.values(), ""}, {*map(str.lower, written.fields), *_CAMERAS}
        names = [k for k, v in self.fields.items() if v not in values and k.lower() not in keys]
        missing = {
            "cover": len(written.covers) < len(self.covers),
            "chapters": len(written.chapters) < len(self.chapters),
            f"tags {some_of(names)}": bool(names),
        }
        return [name for name, is_missing in missing.items() if is_missing]

    def _chapter_comments(self) -> dict[str, str]:
        """The chapters as Vorbis comments. FFmpeg would write none into FLAC."""
        comments = {}
        for index, chapter in enumerate(self.chapters):
            seconds, ms = divmod(round(1000 * chapter["start"] * chapter["time_base"]), 1000)
            time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{ms:03}"
            comments[f"CHAPTER{index:03}"] = time
            comments[f"CHAPTER{index:03}NAME"] = chapter["metadata"].get("title", "")
        return comments


def is_cover(track: Any) -> bool:
    import av

    return bool(track.disposition & av.stream.Disposition.attached_pic)


def without_stale(fields: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in fields.items() if not _STALE.fullmatch(key)}


def _cover(packet: Any) -> Cover:
    track = packet.stream
    return Cover(bytes(packet), track.name, track.width, track.height, dict(track.metadata))


def _add_picture_track(out: Any, cover: Cover) -> list[Any]:
    """Add a cover as a track, and return its packet, or none if the container can't hold it."""
    import av

    if cover.codec not in ("mjpeg", "png", "bmp") or not cover.width:
        return []
    with av.open(io.BytesIO(cover.content), "r", f"{cover.mime_type[6:]}_pipe") as image:
        track = out.add_stream_from_template(image.streams[0], opaque=True)
    track.metadata.update(cover.tags)
    track.disposition = av.stream.Disposition.attached_pic.value
    packet = av.Packet(cover.content)
    packet.stream, packet.pts, packet.dts = track, 0, 0
    return [packet]


def _picture_comment(cover: Cover) -> str:
    """A cover as a FLAC picture block in base64, which is how Ogg holds one."""
    texts = cover.mime_type.encode(), cover.tags.get("title", "").encode(errors="replace")
    block = struct.pack(">I", _FRONT_COVER)
    block += b"".join(struct.pack(">I", len(text)) + text for text in texts)
    block += struct.pack(">5I", cover.width, cover.height, 0, 0, len(cover.content))
    return base64.b64encode(block + cover.content).decode()
