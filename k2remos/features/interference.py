"""Estimates of what disturbs each frame, for conditional densities. All are log-mel."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from k2remos.arrays import Array, Frames, Scalar, floats
from k2remos.errors import InputError, require
from k2remos.features.config import FeatureConfig
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.features.transforms import transform
from k2remos.io.tables import MatrixTable
from k2remos.jit import kernel

_FRAME_SLACK = 3  # Front ends treat the edges differently, so their frame counts differ a little.


@dataclass(frozen=True)
class Condition:
    """Attributes:
    source: earlier frames, the late reverberation that WPE predicts, or the user's table.
    delay: for `past`, the seconds back to the newest frame that counts.
    smoothing: for `past`, the weight of a frame relative to the next newer one.
    """

    source: Literal["past", "wpe", "table"]
    delay: float = 0.04
    smoothing: float = 0.3

    def __post_init__(self) -> None:
        require(0 < self.delay <= 10, "the delay must be between 0 and 10 s")
        require(0 <= self.smoothing < 1, "the smoothing must be between 0 and 1")


def interference(
    condition: Condition, observation: Observation, table: MatrixTable | None = None
) -> Frames:
    if condition.source == "table":
        power = _from_table(observation, table)
    else:
        delay = max(1, observation.config.frames_in(condition.delay))
        power = np.empty_like(observation.power)
        _smooth_past(observation.power, delay, np.float32(condition.smoothing), power)
    return log_mel(power, observation.config)


@kernel
def _smooth_past(power: Frames, delay: int, smoothing: Scalar, past: Frames) -> None:
    """Before the recording began, the room is taken to have sounded like its first frame."""
    for frame in range(len(power)):
        for channel in range(power.shape[1]):
            newest = power[max(frame - delay, 0), channel]
            older = past[frame - 1, channel] if frame else newest
            past[frame, channel] = newest + smoothing * (older - newest) + np.float32(1e-30)


def _from_table(observation: Observation, table: MatrixTable | None) -> Array:
    if table is None:
        raise InputError("the model was trained on a table of estimates: give one with --condition")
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


def model_streams(
    observation: Observation,
    features: FeatureConfig,
    condition: Condition | None,
    table: MatrixTable | None,
) -> tuple[Frames, ...]:
    """What a model's densities see: the features, and any interference estimate."""
    own = transform(observation.log_mel, features)
    if condition is None:
        return (own,)
    return own, transform(interference(condition, observation, table), features)
