"""The pages of an Ogg file (RFC 3533): its links, its end, and the pages that are damaged.

Decoders skip a damaged page silently, which makes all later speech come early.
"""

import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from typing import BinaryIO, NamedTuple

from k2remos.errors import require
from k2remos.io.audio.stream import AudioStream, silence
from k2remos.io.audio.view import View, once_per_file, read_at

_SIGNATURE = b"OggS\0"
_HEADER = struct.Struct("<5xBqII4xB")  # Flags, granule, serial number, page number, segment count.
_SERIAL, _CHECKSUM = slice(14, 18), slice(22, 26)
_FIRST_PAGE, _LAST_PAGE = 0x02, 0x04
_LONGEST_PAGE = 1 << 16
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_OPUS_RATE = 48_000
_MOST_SECONDS_PER_BYTE = 0.12  # A packet takes at least one byte, and none lasts longer.


class _Page(NamedTuple):
    """A page's offsets and header. `granule` is the time at its end, in samples."""

    start: int
    end: int
    flags: int
    granule: int
    serial: int
    number: int


class Run(NamedTuple):
    """The offsets of consecutive intact pages, and the granule position at their end."""

    start: int
    end: int
    granule: int


class Layout(NamedTuple):
    """What a scan of one link's pages has found.

    Attributes:
        runs: the intact pages. The first run starts with the codec's headers.
        headers: the size of those headers, in bytes.
        streams: the number of logical streams, such as a video's pictures and sound.
        second_link: the offset of the next link in a chained file.
    """

    runs: list[Run]
    headers: int
    streams: int
    second_link: int | None


@once_per_file
def layout_of(file: BinaryIO) -> Layout:
    runs, headers, link, last = [Run(0, 0, 0)], 0, None, None
    numbers: dict[int, int] = {}
    for page in _intact_pages(file):
        if page.flags & _FIRST_PAGE and last and not last.flags & _FIRST_PAGE:
            link = page.start
            break
        run = runs[-1]
        # After its headers, a recorded broadcast goes on with any page number.
        is_next = page.number <= numbers.get(page.serial, page.number) + 1 or not run.granule
        if page.start == run.end and is_next:
            runs[-1] = Run(run.start, page.end, max(run.granule, page.granule))
        else:
            runs.append(Run(page.start, page.end, page.granule))
        if len(runs) == 1 and page.granule == 0:
            headers = page.end
        numbers[page.serial], last = page.number, page
    end = link or View.size_of(file)
    if last and not last.flags & _LAST_PAGE and last.end < end:  # The last page is damaged.
        final = _last_page(View.of(file, last.end, end - last.end))
        runs.append(Run(end, end, final.granule if final else 0))
    return Layout(runs, headers, len(numbers), link)


def _intact_pages(file: BinaryIO) -> Iterator[_Page]:
    offset, size = 0, View.size_of(file)
    while offset < size:
        page = _page_at(file, offset)
        content = read_at(file, offset, page.end - offset) if page else b""
        if page and content[_CHECKSUM] == _checksum(content):
            yield page
            offset = page.end
        else:
            found = read_at(file, offset + 1, _LONGEST_PAGE + len(_SIGNATURE)).find(_SIGNATURE)
            offset += 1 + (found if found >= 0 else _LONGEST_PAGE)


def _page_at(file: BinaryIO, offset: int) -> _Page | None:
    head = read_at(file, offset, _HEADER.size + 255)
    if len(head) < _HEADER.size or not head.startswith(_SIGNATURE):
        return None
    *fields, count = _HEADER.unpack_from(head)
    size = _HEADER.size + count + sum(head[_HEADER.size :][:count])
    return _Page(offset, offset + size, *fields)


def _last_page(file: BinaryIO) -> _Page | None:
    start = max(0, View.size_of(file) - _LONGEST_PAGE)
    found = read_at(file, start, _LONGEST_PAGE).rfind(_SIGNATURE)
    return _page_at(file, start + found) if found >= 0 else None


def _checksum(page: bytes) -> bytes:
    """A page's CRC, which is zlib's with the bits in the other order and without inversions."""
    blank = page[: _CHECKSUM.start] + bytes(4) + page[_CHECKSUM.stop :]
    checksum = zlib.crc32(blank.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return checksum.to_bytes(4, "big").translate(_MIRRORED)


def require_whole(file: BinaryIO, name: str) -> None:
    """Refuse a truncated file. Ogg states no length, but it flags the last page."""
    last = _last_page(file)
    is_whole = last and last.flags & _LAST_PAGE and last.end <= View.size_of(file)
    require(is_whole, f"{name}: truncated: its last page is missing")


def clear_serial_numbers(file: BinaryIO) -> None:
    for page in _intact_pages(file):
        content = bytearray(read_at(file, page.start, page.end - page.start))
        content[_SERIAL] = bytes(4)
        content[_CHECKSUM] = _checksum(bytes(content))
        file.seek(page.start)
        file.write(content)


def with_silence_for_damage(
    file: BinaryIO,
    decode: Callable[[BinaryIO], AbstractContextManager[AudioStream]],
    on_damage: Callable[[float], None],
) -> Generator[AudioStream, None, None]:
    """Yield the intact audio of a single-stream file, with silence in place of the lost pages.

    A granule position says where a run of pages ends. So each run is decoded twice: once to
    count its samples, which gives its start, and once for the result.

    Args:
        on_damage: is called with the time at which each loss begins, in seconds.
    """
    layout = layout_of(file)
    headers, offset, previous = read_at(file, 0, layout.headers), 0, 0
    origin, granule_rate, rate, channels, surround = 0.0, 0, 0, 0, None
    if (at := headers.find(b"OpusHead")) >= 0:  # Opus counts at a fixed rate, with a pre-skip.
        granule_rate = _OPUS_RATE
        origin = int.from_bytes(headers[at + 10 : at + 12], "little") / _OPUS_RATE
    for index, run in enumerate(layout.runs):
        start = max(run.start, layout.headers)
        part, length = View.of(file, start, run.end - start, headers), 0
        if start < run.end and run.granule > 0:
            with decode(part) as stream:
                rate, surround = stream.rate, stream.surround
                for chunk in stream.chunks:
                    channels, length = len(chunk), length + chunk.shape[1]
        if not rate or run.granule < 0:
            continue
        seconds = run.granule / (granule_rate or rate) - length / rate
        if index == 0:
            origin = seconds
        else:
            on_damage(offset / rate)
        lost = max(0, round((seconds - origin) * rate) - offset)
        if run.start == run.end and lost > (run.start - previous) * _MOST_SECONDS_PER_BYTE * rate:
            return  # The damage has hit the last page's granule position.
        yield AudioStream(rate, silence(channels, lost), surround=surround)
        if length:
            with decode(part) as stream:
                yield stream
        offset, previous = offset + lost + length, run.end
