"""Decodables, in Kaldi's term: the interface through which the search gets a method's scores.

A decodable is a named tuple of arrays that covers some frames. Its class is registered with two
compiled functions:

    extend(decodable, frame, old_memory, estimate, memory)
        Once per token and frame: compute the token's new memory from its old one and from the
        estimate that the last frame left.
    score(decodable, frame, pdf, memory, estimate) -> float32
        Once per token and pdf, before tokens recombine: give the log-likelihood. It may write a
        new estimate.

Memory and estimate are 2-d float32 arrays, which the search carries along each path without reading
them. In REMOS, they are the reverberation tail and the clean speech. A method whose scores don't
depend on the path needs neither, and gives a `DecodableMatrix`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from k2remos.kernels.jit import OPTIONS, step
from k2remos.runtime.arrays import Array, Scalar


class Decodable(Protocol):
    @property
    def frames(self) -> int: ...

    @property
    def pdfs(self) -> int: ...

    def start(self) -> tuple[Array, Array]:
        """The memory and the estimate of a path that has taken no frame yet."""


_STEPS: dict[type, tuple[Callable[..., Any], Callable[..., Any]]] = {}
_INLINED = {"jit_options": {**OPTIONS, "forceinline": True}, "strict": False}


def register(kind: type, extend: Callable[..., Any], score: Callable[..., Any]) -> None:
    """Tell the kernels which compiled `extend` and `score` belong to a class of decodables."""
    _STEPS[kind] = extend, score


def extend(decodable: Any, frame: int, old_memory: Array, estimate: Array, memory: Array) -> None:
    raise TypeError("extend runs inside kernels only")


def score(decodable: Any, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    raise TypeError("score runs inside kernels only")


@overload(extend, **_INLINED)
def _choose_extend(decodable: Any, frame: Any, old: Any, estimate: Any, memory: Any) -> Any:
    chosen = _STEPS[decodable.instance_class][0]
    return lambda decodable, frame, old, estimate, memory: chosen(
        decodable, frame, old, estimate, memory
    )


@overload(score, **_INLINED)
def _choose_score(decodable: Any, frame: Any, pdf: Any, memory: Any, estimate: Any) -> Any:
    chosen = _STEPS[decodable.instance_class][1]
    return lambda decodable, frame, pdf, memory, estimate: chosen(
        decodable, frame, pdf, memory, estimate
    )


class DecodableMatrix(NamedTuple):
    """Precomputed log-likelihoods, which don't depend on the path: float32, (frames, pdfs)."""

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
def _keep_nothing(
    decodable: DecodableMatrix, frame: int, old: Array, estimate: Array, memory: Array
) -> None:
    pass


@step
def _look_up(
    decodable: DecodableMatrix, frame: int, pdf: int, memory: Array, estimate: Array
) -> Scalar:
    return decodable.matrix[frame, pdf]


register(DecodableMatrix, _keep_nothing, _look_up)
