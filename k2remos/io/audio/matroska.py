"""Stating a picture's aspect ratio in a Matroska or WebM file, which PyAV has no way to do.

The track is written with a padded name. Its header is then rewritten in place, with the display
size in the bytes of the padding, so that no offset in the file changes.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import BinaryIO

from k2remos.io.audio.view import read_at

NAME_PADDING = " " * 64
# The ids of the elements, from RFC 9559.
_SEGMENT, _TRACKS, _ENTRY = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae"
_NAME, _VIDEO, _VOID = b"\x53\x6e", b"\xe0", b"\xec"
_DISPLAY = _WIDTH, _HEIGHT, _UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_RATIO = 3  # The value of the unit that makes the display size an aspect ratio.


def state_aspect_ratios(file: BinaryIO, ratios: Mapping[int, Fraction]) -> None:
    """Set the display aspect ratios of tracks, by their indices. The file must have no CRCs."""
    _, *segment = next(e for e in _elements(file, 0, file.seek(0, 2)) if e[0] == _SEGMENT)
    _, *tracks = next(e for e in _elements(file, *segment) if e[0] == _TRACKS)
    entries = [span for key, *span in _elements(file, *tracks) if key == _ENTRY]
    for index, ratio in ratios.items():
        start, end = entries[index]
        content = b""
        for key, first, last in _elements(file, start, end):
            value = read_at(file, first, last - first)
            if key == _NAME:
                value = value.removesuffix(NAME_PADDING.encode())
            elif key == _VIDEO:
                kept = (e for e in _elements(file, first, last) if e[0] not in _DISPLAY)
                value = b"".join(_element(k, read_at(file, a, b - a)) for k, a, b in kept)
                for own, number in zip(_DISPLAY, (*ratio.as_integer_ratio(), _RATIO), strict=True):
                    value += _element(own, number.to_bytes(4, "big"))
            content += _element(key, value) * (key != _NAME or bool(value))
        file.seek(start)
        file.write(content + _element(_VOID, bytes(end - start - len(content) - 9), width=8))


def _elements(file: BinaryIO, offset: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield the id of each element between two offsets, and the start and end of its content."""
    while offset < end:
        head = read_at(file, offset, 12)
        key_width = 9 - head[0].bit_length()
        width = 9 - head[key_width].bit_length()
        size = int.from_bytes(head[key_width:][:width], "big") - (1 << 7 * width)
        start = offset + key_width + width
        yield head[:key_width], start, (offset := start + size)


def _element(key: bytes, content: bytes, width: int = 0) -> bytes:
    """Encode an element, with its size in `width` bytes or else in as few as possible."""
    width = width or ((len(content) + 1).bit_length() + 6) // 7
    return key + (len(content) | 1 << 7 * width).to_bytes(width, "big") + content
