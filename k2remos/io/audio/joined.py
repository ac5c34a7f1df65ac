"""Finding the parts of a joined file, such as `cat a.m4a b.m4a` or a chained Ogg stream.

Most decoders read only the first part, and take it for the whole file.
"""

import re
from itertools import pairwise
from typing import BinaryIO

from k2remos.io.audio import containers, ogg
from k2remos.io.audio.view import View, once_per_file, read_at

# How a file of each kind begins. These patterns are long enough not to occur in audio by chance.
# The kinds that are missing are made to be joined, or fail to decode when they are.
STARTS = {
    "wav": rb"R(IFF|IFX|F64)....WAVE",
    "w64": rb"riff\x2e\x91\xcf\x11",
    "aiff": rb"FORM....AIF[FC]",
    "au": rb"\.snd\0\0......\0\0\0",
    "caf": rb"caff\0\x01\0\0desc",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "matroska": rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81\x01",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "avi": rb"RIFF....AVI ",
    "amr": rb"#!AMR(-WB)?\n",
    "tta": rb"TTA1\x01\0.\0",
    "voc": rb"Creative Voice File",
    "flv": rb"FLV\x01.\0\0\0\x09",
    "mxf": rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02\x01\x01\x02",
    "nut": rb"nut/multimedia container",
    "nistsphere": rb"NIST_1A\n",
}
_BLOCK, _LONGEST_START = 1 << 17, 32


def parts_of(file: BinaryIO) -> list[BinaryIO]:
    return [View.of(file, start, end - start) for start, end in pairwise(_edges(file))]


@once_per_file
def _edges(file: BinaryIO) -> list[int]:
    edges = [0]
    while length := _second_part(View.of(file, edges[-1])):
        edges.append(edges[-1] + length)
    return [*edges, View.size_of(file)]


def _second_part(file: BinaryIO) -> int | None:
    """The offset of a file's second part, or None if it has only one."""
    start = containers.after_id3(file, 0)
    kind = containers.format_of(read_at(file, start, 16))
    if kind == "ogg":
        return ogg.layout_of(file).second_link
    end = mp3_end(file) if kind == "mp3" else containers.stated_size(file)
    if end:
        following = containers.after_tags(file, end)
        # After a tag or an MP3 file, even a short signature can't be a run of samples.
        is_sure = kind == "mp3" or following > end
        recognise = containers.format_of if is_sure else containers.certain_format_of
        if recognise(read_at(file, following, 16)):
            return following
    if kind not in STARTS:
        return None
    # A stated size beyond the file's end may be that of a truncated first part.
    return _find(file, STARTS[kind], end if start < end <= View.size_of(file) else start + 1)


def mp3_end(file: BinaryIO) -> int:
    """The offset at which an MP3 file's frames end, or 0 if it has no Xing header to say so."""
    start = containers.after_id3(file, 0)
    frame = read_at(file, start, 64)
    found = re.search(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", frame, re.DOTALL)
    length = int.from_bytes(found[1], "big") if found else 0
    return start + length if length else 0


def _find(file: BinaryIO, pattern: bytes, start: int) -> int | None:
    for offset in range(start, View.size_of(file), _BLOCK):
        if found := re.search(pattern, read_at(file, offset, _BLOCK + _LONGEST_START), re.DOTALL):
            return offset + found.start()
    return None
