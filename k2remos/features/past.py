"""Exponential moving averages of earlier frames, which estimate a frame's reverberation."""

from dataclasses import dataclass

import numpy as np

from k2remos.errors import require
from k2remos.features.observation import Observation
from k2remos.kernels.jit import kernel
from k2remos.runtime.arrays import Frames, Scalar, floats


@dataclass(frozen=True)
class Past:
    """A delayed exponential moving average of mel power.

    Attributes:
        delay: how far back the newest frame in the average lies, in seconds.
        smoothing: the weight of a frame relative to the next newer one.
    """

    delay: float
    smoothing: float

    def __post_init__(self) -> None:
        require(0 < self.delay <= 1, "the delay must be between 0 and 1 s")
        require(0 <= self.smoothing <= 0.9, "the smoothing must be between 0 and 0.9")

    def of(self, observation: Observation) -> Frames:
        """The moving average at each frame of the observation, in mel power, (frames, channels)."""
        delay, power = max(1, observation.config.frames_in(self.delay)), floats(observation.power)
        past = np.empty_like(power)
        _smooth_past(power, delay, np.float32(self.smoothing), past)
        return past


@kernel
def _smooth_past(power: Frames, delay: int, smoothing: Scalar, past: Frames) -> None:
    """Compute past[t] = (1 - smoothing) * power[t - delay] + smoothing * past[t - 1].

    Frames before the start of the recording are taken to equal the first frame.
    """
    for frame in range(len(power)):
        for channel in range(power.shape[1]):
            newest = power[max(frame - delay, 0), channel]
            older = past[frame - 1, channel] if frame else newest
            past[frame, channel] = newest + smoothing * (older - newest) + np.float32(1e-30)
