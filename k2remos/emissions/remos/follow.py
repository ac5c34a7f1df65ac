"""Replaying a path-dependent method along a known path, for the estimates that the search drops."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from k2remos.emissions.decodable import Decodable, extend, score
from k2remos.errors import require
from k2remos.kernels.jit import kernel
from k2remos.kernels.lanes import pad
from k2remos.runtime.arrays import Array, ints


class Followed(NamedTuple):
    """A path's memory, estimate and acoustic score in each frame of one decodable."""

    memory: Array
    estimates: Array
    scores: Array


class Follower:
    """Replays one path over consecutive decodables, carrying its memory from each to the next."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def __call__(self, decodable: Decodable, pdfs: Array) -> Followed:
        """Replay the next decodable, given the path's pdf for each of its frames."""
        fits = len(pdfs) == decodable.frames and 0 <= pdfs.min() <= pdfs.max() < decodable.pdfs
        require(fits, "the path doesn't fit the frames or the model")
        start = self._last or decodable.start()
        memory, estimates = (np.repeat(a[None], decodable.frames + 1, axis=0) for a in start)
        scores = np.empty(decodable.frames, np.float32)
        _follow(decodable, ints(pdfs), Followed(memory, estimates, scores))
        self._last = memory[-1], estimates[-1]
        return Followed(memory[1:], estimates[1:], scores)


def follow(decodables: Iterable[Decodable], pdfs: Array) -> Iterator[Followed]:
    """Replay a path, given as one pdf per frame, over all of an utterance's decodables."""
    follower, done = Follower(), 0
    for decodable in decodables:
        yield follower(decodable, pdfs[done : done + decodable.frames])
        done += decodable.frames


@kernel
def _follow(decodable: Any, pdfs: Array, out: Followed) -> None:
    """Run `extend` and `score` frame by frame along `pdfs`, as the search does for one token.

    Row 0 of the memory and of the estimates belongs to the frame before the decodable.
    """
    for frame in range(len(pdfs)):
        extend(decodable, frame, out.memory[frame], out.estimates[frame], out.memory[frame + 1])
        out.scores[frame] = score(
            decodable, frame, pdfs[frame], out.memory[frame + 1], out.estimates[frame + 1]
        )


def path_scores(decodable: Decodable, pdfs: Array, starts: Array) -> Array:
    """Each frame's acoustic score along `pdfs`, without keeping the memories and estimates.

    Args:
        starts: True in each frame where a new path begins.
    """
    memory, estimates = (pad(np.stack([start] * 3)) for start in decodable.start())
    scores = np.empty(decodable.frames, np.float32)
    _score_path(decodable, ints(pdfs), starts, Followed(memory, estimates, scores))
    return scores


@kernel
def _score_path(decodable: Any, pdfs: Array, starts: Array, out: Followed) -> None:
    """Run `extend` and `score` frame by frame along `pdfs`, and keep only the scores.

    Frames use rows 0 and 1 of the memory and the estimates in turn. Row 2 holds a new path's.
    """
    for frame in range(len(pdfs)):
        now = frame & 1
        before = 2 if starts[frame] else 1 - now
        extend(decodable, frame, out.memory[before], out.estimates[before], out.memory[now])
        out.scores[frame] = score(
            decodable, frame, pdfs[frame], out.memory[now], out.estimates[now]
        )
