"""Recognising a file's container, and finding the size that the container states."""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, Literal

from k2remos.errors import require
from k2remos.io.audio.view import View, read_at

HEAD_BYTES = 1024
# The keys are FFmpeg's names.
_SIGNATURES = {
    "wav": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    "w64": rb"riff\x2e\x91\xcf\x11",
    "aiff": rb"FORM....AIF",
    "au": rb"\.snd|dns\.",
    "caf": rb"caff\0\x01",
    "flac": rb"fLaC",
    "ogg": rb"OggS",
    "mp3": rb"ID3|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    # The brands that are left out are still images. Old QuickTime files have no `ftyp` box.
    "mov": rb"....(ftyp(?!hei|mif1|avif|crx)|mdat)|\0...(moov|wide|free|skip|pnot)",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "avi": rb"RIFF....AVI ",
    "amr": rb"#!AMR",
    "ac3": rb"\x0b\x77",
    "wv": rb"wvpk",
    "ape": rb"MAC [\x00-\xff][\x0e\x0f]",
    "tta": rb"TTA1",
    "voc": rb"Creative Voice",
    "flv": rb"FLV\x01",
    "mpeg": rb"\0\0\x01\xba",
    "mpegts": rb"(G.{187}){5}|(....G.{187}){5}",
    "mxf": rb"\x06\x0e\x2b\x34\x02\x05",
    "nut": rb"nut/multimedia",
    "rm": rb"\.RMF",
    "nistsphere": rb"NIST_1A",
}
_SHORT_SIGNATURES = "mp3", "aac", "ac3", "mpeg", "mpegts"  # Samples may match these by chance.
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_ASF_FILE_PROPERTIES = b"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"
_SLACK = 16  # Bytes. Writers differ on whether a length counts its own header.
_MOST_BOXES = 100_000
_READ_AS_STATED = b"FORM", b"RIFX", b".snd", b"dns.", b"caff"
_MOST_PADDING = 4096  # Some writers fill up their last block.
_TRAILER = re.compile(
    rb"TAG.{125}|LYRICSBEGIN.*?LYRICS(END|200)|\0{1,%d}(?=\Z|ID3|TAG)" % _MOST_PADDING, re.DOTALL
)


def format_of(head: bytes) -> str | None:
    """FFmpeg's name for the container that starts with these bytes, or None if it is unknown."""
    return next(
        (name for name, mark in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), None
    )


def certain_format_of(head: bytes) -> str | None:
    """Like `format_of`, but without the signatures that samples can match by chance."""
    kind = format_of(head)
    return None if kind in _SHORT_SIGNATURES and not head.startswith(b"ID3") else kind


def after_id3(file: BinaryIO, offset: int) -> int:
    """The offset that follows any ID3v2 tags at `offset`."""
    while size := id3_size(read_at(file, offset, 10)):
        offset += size
    return offset


def id3_size(head: bytes) -> int:
    """The size of the ID3v2 tag that starts with these bytes, or 0 if they are not a tag."""
    if len(head) < 10 or not head.startswith(b"ID3"):
        return 0
    size = sum((byte & 0x7F) << 7 * index for index, byte in enumerate(reversed(head[6:10])))
    return 10 + size + 10 * bool(head[5] & 0x10)  # Bit 0x10 announces a footer.


def after_tags(file: BinaryIO, offset: int) -> int:
    """The offset that follows any ID3, APE or Lyrics3 tags at `offset`, and a file's padding."""
    while True:
        head = read_at(file, offset := after_id3(file, offset), 2 * _MOST_PADDING)
        if head.startswith(b"APETAGEX"):
            offset += 32 + int.from_bytes(head[12:16], "little")
        elif found := _TRAILER.match(head):
            offset += found.end()
        else:
            return offset


def require_whole(file: BinaryIO, name: str) -> None:
    """Refuse a file that is smaller than its container states."""
    size, stated = View.size_of(file), stated_size(file)
    require(stated <= size + _SLACK, f"{name}: truncated: it holds {size} of {stated} bytes")


def unread_bytes(file: BinaryIO) -> int:
    """The number of bytes after the stated end of an uncompressed file, if they may be samples."""
    if not read_at(file, 0, 4).startswith(_READ_AS_STATED) or not (end := stated_size(file)):
        return 0
    unread = View.size_of(file) - after_tags(file, end)
    return unread if unread > _MOST_PADDING else 0


def stated_size(file: BinaryIO) -> int:
    """The file's size in bytes according to its container, or 0 if that states none.

    The placeholder that a writer leaves in a pipe counts as none.
    """
    head = read_at(file, 0, HEAD_BYTES)
    kind = format_of(head)

    def end(start: int, at: int, width: int, order: Literal["little", "big"]) -> int:
        length = int.from_bytes(head[at : at + width], order)
        is_plausible = length < 0x7F << 8 * (width - 1) or start + length <= View.size_of(file)
        return start + length if 0 < length < (1 << 8 * width) - 1 and is_plausible else 0

    if kind in ("avi", "caf", "mov"):
        return _end_of_boxes(file, kind)
    if head.startswith((b"RF64", b"BW64")):
        return end(8, 20, 8, "little")
    if kind in ("wav", "aiff"):
        return end(8, 4, 4, "little" if head.startswith(b"RIFF") else "big")
    if kind == "w64":
        return end(0, 16, 8, "little")
    if kind == "au":
        order: Literal["little", "big"] = "little" if head.startswith(b"d") else "big"
        return end(end(0, 4, 4, order), 8, 4, order)
    if kind == "voc" and head[26:27] in b"\x01\x09":
        return end(26, 27, 3, "little")
    if kind == "matroska" and (at := head.find(_MATROSKA_SEGMENT + b"\x01")) >= 0:
        return end(at + 12, at + 5, 7, "big")
    if kind == "flv" and (found := re.search(rb"\0\x08filesize\0(.{8})", head, re.DOTALL)):
        [size] = struct.unpack(">d", found[1])
        return int(size) if 0 < size < 1 << 48 else 0
    if kind == "asf":
        head = read_at(file, 0, 1 << 16)
        at = head.find(_ASF_FILE_PROPERTIES)
        is_stated = at >= 0 and not int.from_bytes(head[at + 88 : at + 89], "little") & 1
        return end(0, at + 40, 8, "little") if is_stated else 0  # A broadcast states no size.
    return 0


def _end_of_boxes(file: BinaryIO, kind: str) -> int:
    """The offset at which the top-level boxes end, or at which those of a second file begin."""
    boxes = list(_boxes(file, kind))
    tags = [tag for tag, _ in boxes]
    if kind == "mov" and tags.count(b"moov") > 1:
        first = tags.index(b"moov")
        starts = (i for i in range(first + 1, len(tags)) if tags[i] in (b"ftyp", tags[0]))
        boxes = boxes[: next(starts, None)]
    return boxes[-1][1] if boxes else 0


def _boxes(file: BinaryIO, kind: str) -> Iterator[tuple[bytes, int]]:
    """Yield each top-level box's tag and end. The end is 0 if the box runs to the file's end."""
    offset = 8 if kind == "caf" else 0
    for _ in range(_MOST_BOXES):
        head = read_at(file, offset, 16)
        if kind == "avi":  # A large file goes on in RIFF chunks of the type AVIX.
            tag = head[8:12] if head[8:12] == b"AVIX" or not offset else b""
            length = 8 + int.from_bytes(head[4:8], "little", signed=True)
            is_open_ended = length <= 8
        elif kind == "caf":
            tag, length = head[:4], 12 + int.from_bytes(head[4:12], "big", signed=True)
            is_open_ended = length < 12
        else:
            tag, length = head[4:8], int.from_bytes(head[:4], "big")
            length = int.from_bytes(head[8:], "big") if length == 1 else length
            is_open_ended = length == 0
        is_other_file = offset and kind == "mov" and certain_format_of(head) not in (None, kind)
        if not re.fullmatch(rb"[\w ]{4}", tag) or length >= 1 << 48 or is_other_file:
            return
        if is_open_ended:
            yield tag, 0
        if is_open_ended or length < 8:
            return
        offset += length
        yield tag, offset
