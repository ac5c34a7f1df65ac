"""WAV headers: finding the true length of the samples, and writing files chunk by chunk."""

import re
import struct
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from k2remos.errors import require
from k2remos.io.audio.stream import Warn
from k2remos.io.audio.view import View, read_at
from k2remos.runtime.arrays import Samples

_UNKNOWN_LENGTH = 0x7FFF0000  # A writer that can't seek back leaves a length above this, or zero.
_MOST_CHUNKS = 1000  # How many RIFF chunks may come before the samples.
_LONGEST_LAYOUT = 1 << 16  # Bytes in a `fmt ` chunk.
_MOST_BYTES = (1 << 32) - 100


def with_true_length(file: BinaryIO, name: str, complete: bool, warn: Warn) -> BinaryIO:
    """Return a WAV or RF64 file, or a view of it whose header states the samples' true length.

    A truncated file is refused.

    Args:
        complete: whether the writer is known to have finished, whatever the header says.
    """
    size, (signature, riff_size) = View.size_of(file), _chunk_at(file, 0)
    start, layout = 12, b""
    for _ in range(_MOST_CHUNKS):
        tag, claimed = _chunk_at(file, start)
        if tag == b"fmt ":
            layout = read_at(file, start, 8 + min(claimed + claimed % 2, _LONGEST_LAYOUT))
        start += 8
        if tag == b"data" or start > size:
            break
        start += claimed + claimed % 2
    if tag != b"data" or start > size:
        return file
    is_stated = 0 < claimed < _UNKNOWN_LENGTH
    if signature != b"RIFF" and _chunk_at(file, 12)[0] == b"ds64":
        riff_size, claimed = struct.unpack("<QQ", read_at(file, 20, 16).ljust(16, b"\0"))
        is_stated = 0 < claimed < 1 << 62
    end = start + claimed
    if end > size:
        # Some writers count the header in. If the two lengths disagree, neither is reliable.
        is_truncated = is_stated and 8 + riff_size >= end > size + start
        require(
            complete or not is_truncated,
            f"{name}: truncated: it holds {size - start} of the {claimed} bytes that its header "
            "claims. If only the header is wrong, `sox --ignore-length` mends it",
        )
    elif size - end < 8 or _is_metadata(file, end, size) or _is_metadata(file, end + 1, size):
        return file
    elif is_stated:
        message = f"{name}: its header claims too few samples; all of them are read"
        warn(message, message)
    return View.of(file, start, prefix=_header_for(layout, size - start))


def _header_for(layout: bytes, size: int) -> bytes:
    """A header for a `fmt ` chunk and `size` bytes of samples. Above 4 GiB it is RF64."""
    unknown = b"\xff" * 4
    if size <= _MOST_BYTES:
        return b"RIFF" + unknown + b"WAVE" + layout + b"data" + struct.pack("<I", size)
    lengths = struct.pack("<IQQQI", 28, 48 + len(layout) + size, size, 0, 0)
    return b"RF64" + unknown + b"WAVEds64" + lengths + layout + b"data" + unknown


def _chunk_at(file: BinaryIO, offset: int) -> tuple[bytes, int]:
    head = read_at(file, offset, 8)
    return head[:4], int.from_bytes(head[4:], "little")


def _is_metadata(file: BinaryIO, offset: int, size: int) -> bool:
    tag, length = _chunk_at(file, offset)
    is_chunk = re.fullmatch(rb"[\w ]{4}", tag) and offset + length <= size
    return bool(is_chunk) or tag.startswith((b"ID3", b"TAG"))


def write(file: BinaryIO, chunks: Iterable[Samples], rate: int, dtype: type) -> tuple[int, int]:
    """Write float32 or int16 samples, and return their shape: (microphones, samples).

    The same samples give the same bytes, where libsndfile would add a time stamp.
    """
    stored: np.dtype = np.dtype(dtype).newbyteorder("<")
    channels = length = 0
    file.write(header(dtype, rate, channels, length))
    for chunk in chunks:
        channels, length = len(chunk), length + chunk.shape[1]
        require_fits(channels * length * stored.itemsize)
        if stored.kind == "i":
            chunk = np.clip(np.rint(chunk * 32768.0), -32768, 32767)
        file.write(chunk.T.astype(stored).tobytes())
    file.seek(0)
    file.write(header(dtype, rate, channels, length))
    return channels, length


def require_fits(size: int) -> None:
    """Refuse audio whose samples, of `size` bytes in all, don't fit into a WAV file."""
    require(size <= _MOST_BYTES, "too long for a WAV file, which holds 4 GiB; cut it into parts")


def header_of_unknown_length(rate: int) -> bytes:
    """A header for 16-bit mono in a pipe. Readers treat its maximal lengths as unknown."""
    stated = header(np.int16, rate, 1, 0)
    return stated[:4] + b"\xff" * 4 + stated[8:-4] + b"\xff" * 4


def header(dtype: type, rate: int, channels: int, length: int) -> bytes:
    stored: np.dtype = np.dtype(dtype)
    require_fits(channels * length * stored.itemsize)
    block, is_float = channels * stored.itemsize, stored.kind == "f"
    fields = 3 if is_float else 1, channels, rate, rate * block, block, 8 * stored.itemsize
    layout = struct.pack("<HHIIHH", *fields) + b"\0\0" * is_float
    chunks = b"WAVEfmt " + struct.pack("<I", len(layout)) + layout
    if is_float:
        chunks += b"fact" + struct.pack("<II", 4, length)
    chunks += b"data" + struct.pack("<I", block * length)
    return b"RIFF" + struct.pack("<I", len(chunks) + block * length) + chunks
