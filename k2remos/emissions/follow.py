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


class Follower:
    """Takes one block after another, each with the path's pdf for each of its frames."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def __call__(self, block: Block, pdfs: Array) -> Followed:
        fits = len(pdfs) == block.frames and 0 <= pdfs.min() <= pdfs.max() < block.pdfs
        require(fits, "the path doesn't fit the frames or the model")
        start = self._last or block.start()
        memory, estimates = (np.repeat(a[None], block.frames + 1, axis=0) for a in start)
        scores = np.empty(block.frames, np.float32)
        _follow(block, ints(pdfs), Followed(memory, estimates, scores))
        self._last = memory[-1], estimates[-1]
        return Followed(memory[1:], estimates[1:], scores)


def follow(blocks: Iterable[Block], pdfs: Array) -> Iterator[Followed]:
    follower, done = Follower(), 0
    for block in blocks:
        yield follower(block, pdfs[done : done + block.frames])
        done += block.frames


@kernel
def _follow(block: Any, pdfs: Array, out: Followed) -> None:
    """Row 0 of the memory and the estimates holds those of the frame before the block."""
    for frame in range(len(pdfs)):
        extend(block, frame, out.memory[frame], out.estimates[frame], out.memory[frame + 1])
        out.scores[frame] = score(
            block, frame, pdfs[frame], out.memory[frame + 1], out.estimates[frame + 1]
        )
