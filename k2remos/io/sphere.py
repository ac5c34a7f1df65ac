"""NIST SPHERE with shorten compression, which libsndfile can't read and FFmpeg can."""

import io
import re
from typing import BinaryIO

import numpy as np
import soundfile

from k2remos.errors import InputError, require

HEADER_BYTES = 1024


def is_shorten(head: bytes) -> bool:
    return head.startswith(b"NIST_1A") and b"embedded-shorten" in head


def expand_shorten(file: BinaryIO, head: bytes, name: str) -> BinaryIO:
    """The same audio as an uncompressed WAV file in memory."""
    import av

    require(
        not re.search(rb"sample_coding -s\d+ (ulaw|mu-law)", head),
        f"{name}: mu-law SPHERE with shorten compression is not supported; "
        "convert it with `sph2pipe -f wav -p`",
    )
    try:
        with av.open(file, format="nistsphere") as container:
            rate = container.streams.audio[0].rate
            samples = np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])
    except (av.FFmpegError, ValueError, IndexError) as error:
        raise InputError(f"{name}: damaged or truncated SPHERE file: {error}") from None
    claimed = re.search(rb"sample_count -i (\d+)", head)
    if claimed and samples.shape[1] < int(claimed[1]):
        raise InputError(f"{name}: truncated: {samples.shape[1]} of {int(claimed[1])} samples")
    expanded = io.BytesIO()
    soundfile.write(expanded, samples.T, rate, "PCM_16", format="WAV")
    expanded.seek(0)
    return expanded
