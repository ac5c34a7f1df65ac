"""Estimates of each frame's interference (reverberation and noise), for conditional densities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from k2remos.errors import require
from k2remos.features.observation import Observation
from k2remos.features.past import Past
from k2remos.features.stereo_mapping import StereoMapping
from k2remos.io.kaldi.tables import MatrixTable
from k2remos.io.records import RARE
from k2remos.runtime.arrays import Frames, floats

InterferenceEstimator = Callable[[Observation], Frames]
"""An external estimator, such as WPE or a table. It gives mel power, scaled like the frames'."""

_FRAME_SLACK = 3  # Estimators treat the edges differently, so their frame counts differ a little.


# When static features are the only stream, they generalise best to other rooms if their estimate
# starts just before the frame's window. As a second stream beside cepstra, whose deltas already
# cover that time, they add more if it starts further back.
_NEAR, NEAR_BESIDE_CEPSTRA = Past(0.03, 0.15), Past(0.04, 0.3)
_FAR = Past(0.08, 0.5)


@dataclass(frozen=True)
class Condition:
    """How a conditional model estimates the interference that its densities depend on.

    Attributes:
        source: "past" is a moving average of earlier frames, "wpe" the late reverberation that WPE
            predicts, and "table" the user's own estimates. "none" is a constant, for a baseline
            that has the same two streams.
        near: with "past", the moving average for static features.
        far: with "past", the moving average for cepstra. Their deltas already cover `near`.
        microphones: how many microphones WPE uses.
        mapping: a stereo mapping that is applied to the log-mel before it becomes cepstra.
    """

    source: Literal["past", "wpe", "table", "none"]
    near: Past = _NEAR
    far: Past = _FAR
    microphones: int = 2
    mapping: StereoMapping | None = field(default=None, metadata={RARE: True})

    def __post_init__(self) -> None:
        require(self.microphones > 0, "WPE needs at least one microphone")


def interference(
    condition: Condition, observation: Observation, estimator: InterferenceEstimator | None
) -> Iterator[Frames]:
    """Yield two interference estimates in mel power: for static features, and then for cepstra."""
    if condition.source == "past":
        yield condition.near.of(observation)
        yield condition.far.of(observation)
    elif condition.source == "none":
        yield from [np.ones_like(observation.power)] * 2
    else:
        assert estimator is not None
        yield from [estimator(observation)] * 2


def from_table(table: MatrixTable, observation: Observation) -> Frames:
    """Read an utterance's estimate from a log-mel table, as mel power over the speech level."""
    with observation.utterance.named_in_errors():
        estimate, needed = table[observation.utterance.id], observation.power.shape
        require(
            len(estimate)
            and estimate.shape[1] == needed[1]
            and abs(len(estimate) - needed[0]) <= _FRAME_SLACK,
            f"{table.rspecifier} has a matrix of shape {estimate.shape}, but {needed} is needed",
        )
    rows = np.minimum(np.arange(needed[0]), len(estimate) - 1)
    return floats(np.exp(np.clip(estimate[rows] - np.log(observation.level), -60, 60)))
