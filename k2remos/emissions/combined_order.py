"""Combined-order HMMs: first-order transitions, with densities that depend on the previous state.

A state has one density for its first frame, and one for the later ones. Each path remembers its
last pdf, so the graph stays as it is.

Source: the REMOS thesis, section 3.1.4-J.
"""

from typing import NamedTuple

import numpy as np

from k2remos.emissions.decodable import register
from k2remos.kernels.jit import step
from k2remos.runtime.arrays import Array, Frames, Scalar


class CombinedOrderDecodable(NamedTuple):
    """The log-likelihoods of frames that stay in a state and that enter it, each (frames, pdfs)."""

    staying: Frames
    entering: Frames

    @property
    def frames(self) -> int:
        return len(self.staying)

    @property
    def pdfs(self) -> int:
        return self.staying.shape[1]

    def start(self) -> tuple[Array, Array]:
        return np.zeros((1, 1), np.float32), np.full((1, 1), -1, np.float32)


@step
def _remember(
    decodable: CombinedOrderDecodable, frame: int, old: Array, estimate: Array, memory: Array
) -> None:
    """Copy the path's last pdf, which `_score` left as its estimate, into its memory."""
    memory[0, 0] = estimate[0, 0]


@step
def _score(
    decodable: CombinedOrderDecodable, frame: int, pdf: int, memory: Array, estimate: Array
) -> Scalar:
    estimate[0, 0] = pdf
    return decodable.staying[frame, pdf] if memory[0, 0] == pdf else decodable.entering[frame, pdf]


register(CombinedOrderDecodable, _remember, _score)
