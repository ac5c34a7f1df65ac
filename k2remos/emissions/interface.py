"""What the search asks of a method.

A method hands the search *blocks*: named tuples of arrays that cover some frames. Its block
class is registered with two compiled steps:

    extend(block, frame, old_memory, estimate, memory)
        Once per token and frame: fold the token's last estimate into its memory.
    score(block, frame, pdf, memory, estimate) -> float32
        Once per token and pdf, before tokens recombine. It may leave a new estimate.

Memory and estimate are 2-d float32 arrays that mean nothing to the search. A method whose
scores don't depend on the path needs neither, and hands over `Scores`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from k2remos.arrays import Array, Scalar
from k2remos.jit import OPTIONS, step


class Block(Protocol):
    @property
    def frames(self) -> int: ...

    @property
    def pdfs(self) -> int: ...

    def start(self) -> tuple[Array, Array]:
        """The memory and the estimate of a path that has heard nothing yet."""


_STEPS: dict[type, tuple[Callable[..., Any], Callable[..., Any]]] = {}
_INLINED = {"jit_options": {**OPTIONS, "forceinline": True}, "strict": False}


def register(kind: type, extend: Callable[..., Any], score: Callable[..., Any]) -> None:
    _STEPS[kind] = extend, score


def extend(block: Any, frame: int, old_memory: Array, estimate: Array, memory: Array) -> None:
    raise TypeError("extend runs inside kernels only")


def score(block: Any, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    raise TypeError("score runs inside kernels only")


@overload(extend, **_INLINED)
def _choose_extend(block: Any, frame: Any, old: Any, estimate: Any, memory: Any) -> Any:
    chosen = _STEPS[block.instance_class][0]
    return lambda block, frame, old, estimate, memory: chosen(block, frame, old, estimate, memory)


@overload(score, **_INLINED)
def _choose_score(block: Any, frame: Any, pdf: Any, memory: Any, estimate: Any) -> Any:
    chosen = _STEPS[block.instance_class][1]
    return lambda block, frame, pdf, memory, estimate: chosen(block, frame, pdf, memory, estimate)


class Scores(NamedTuple):
    """Ready log-likelihoods: float32, (frames, pdfs)."""

    matrix: Array

    @property
    def frames(self) -> int:
        return len(self.matrix)

    @property
    def pdfs(self) -> int:
        return self.matrix.shape[1]

    def start(self) -> tuple[Array, Array]:
        return np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32)


@step
def _keep_nothing(block: Scores, frame: int, old: Array, estimate: Array, memory: Array) -> None:
    pass


@step
def _look_up(block: Scores, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    return block.matrix[frame, pdf]


register(Scores, _keep_nothing, _look_up)
