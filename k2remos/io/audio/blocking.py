"""Reading and writing pipes that another program may have made non-blocking.

The mode is shared with that program, so we wait for the pipe and leave its mode alone.
"""

import select
from typing import Any, BinaryIO

_BLOCK = 1 << 16


def read_some(pipe: Any, size: int) -> bytes:
    """Read up to `size` bytes. The result is empty only at the end of the input."""
    while (content := pipe.read(size)) is None:
        select.select([pipe], [], [])
    return content


def copy_rest(pipe: Any, file: BinaryIO) -> None:
    while content := read_some(pipe, _BLOCK):
        file.write(content)


def write_all(pipe: Any, content: bytes) -> None:
    """Write all of `content`, past the buffer that `pipe` may have."""
    pipe.flush()
    raw, rest = getattr(pipe, "raw", pipe), memoryview(content)
    while rest:
        if (written := raw.write(rest)) is None:
            select.select([], [raw], [])
        rest = rest[written or 0 :]
