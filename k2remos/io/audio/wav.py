"""WAV headers: finding the true length of the samples, and writing files chunk by chunk."""

import io
import logging
import re
import struct
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from k2remos.errors import require
from k2remos.io.audio.view import View
from k2remos.runtime.arrays import Samples

logger = logging.getLogger(__name__)

_UNKNOWN = 0x7FFF0000  # A writer that can't seek back leaves a length above this, or zero.
_MOST_CHUNKS = 1000  # Before the samples.
_MOST_BYTES = (1 << 32) - 100


def with_true_length(file: BinaryIO, name: str, complete: bool) -> BinaryIO:
    """The file, or a view of it with a mended header. A file that was cut short is refused.

    Args:
        complete: whether the writer is known to have finished, whatever the header says.
    """
    size = file.seek(0, io.SEEK_END)
    riff_end = 8 + _chunk_at(file, 0)[1]
    start = 12
    for _ in range(_MOST_CHUNKS):
        tag, claimed = _chunk_at(file, start)
        start += 8
        if tag == b"data" or start > size:
            break
        start += claimed + claimed % 2
    if tag != b"data" or start > size:
        return file
    end = start + claimed
    if end > size:
        # Some writers count the header in. And if the two lengths disagree, neither tells much.
        cut_short = claimed < _UNKNOWN and riff_end >= end > size + start
        require(
            complete or not cut_short,
            f"{name}: truncated: it holds {size - start} of the {claimed} bytes that its header "
            "claims. If only the header is wrong, `sox --ignore-length` mends it",
        )
    elif size - end < 8 or _is_metadata(file, end, size) or _is_metadata(file, end + 1, size):
        return file
    elif claimed:
        logger.warning("%s: its header claims too few samples; all of them are read", name)
    length = struct.pack("<I", min(size - start, _MOST_BYTES))
    return View.of(file, patches={4: b"\xff\xff\xff\xff", start - 4: length})


def _chunk_at(file: BinaryIO, position: int) -> tuple[bytes, int]:
    file.seek(position)
    head = file.read(8)
    return head[:4], int.from_bytes(head[4:], "little")


def _is_metadata(file: BinaryIO, position: int, size: int) -> bool:
    tag, length = _chunk_at(file, position)
    is_chunk = re.fullmatch(rb"[\w ]{4}", tag) and position + length <= size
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
    """`size` is that of the samples, in bytes."""
    require(size <= _MOST_BYTES, "too long for a WAV file, which holds 4 GiB; cut it into parts")


def header_of_unknown_length(rate: int) -> bytes:
    """For 16-bit mono in a pipe. Readers take the largest lengths for no statement."""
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
