"""Replaying a method along one known path, to get the estimates that the search didn't keep."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from k2remos.arrays import Array, ints
from k2remos.emissions.interface import Block, extend, score
from k2remos.errors import require
from k2remos.jit import kernel


class Followed(NamedTuple):
    """Per frame of one block."""

    memory: Array
    estimates: Array
    scores: Array


def follow(blocks: Iterable[Block], pdfs: Array) -> Iterator[Followed]:
    """Args:
    pdfs: one for each frame of the blocks.
    """
    done, last = 0, None
    for block in blocks:
        path = ints(pdfs[done : done + block.frames])
        fits = len(path) == block.frames and 0 <= path.min() <= path.max() < block.pdfs
        require(fits, "the path doesn't fit the frames or the model")
        memory, estimates = (
            np.repeat(a[None], block.frames + 1, axis=0) for a in last or block.start()
        )
        scores = np.empty(block.frames, np.float32)
        _follow(block, path, Followed(memory, estimates, scores))
        done, last = done + block.frames, (memory[-1], estimates[-1])
        yield Followed(memory[1:], estimates[1:], scores)


@kernel
def _follow(block: Any, pdfs: Array, out: Followed) -> None:
    """Row 0 of the memory and the estimates holds those of the frame before the block."""
    for frame in range(len(pdfs)):
        extend(block, frame, out.memory[frame], out.estimates[frame], out.memory[frame + 1])
        out.scores[frame] = score(
            block, frame, pdfs[frame], out.memory[frame + 1], out.estimates[frame + 1]
        )
