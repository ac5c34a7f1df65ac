"""A parametric family of rooms, with so few parameters that a few utterances can determine them."""

from dataclasses import dataclass

import numpy as np

from k2remos.emissions.remos.tail import TailFilter
from k2remos.features.config import MelConfig
from k2remos.features.filterbank import hertz, mel_edges
from k2remos.models.room import MAX_LAGS, NO_SOUND, RoomModel
from k2remos.rooms.from_rirs import DECAY_DB, DIRECT_SECONDS
from k2remos.runtime.arrays import Array

# A room's parameter vector, called a *point*, holds three cosine series over the mel channels: the
# log of T60, the log of the late-to-direct power ratio, and the log gain (colouring) of both
# sounds.
LOG_T60, LOG_LATE, COLOUR = slice(0, 3), slice(3, 7), slice(7, 17)
# The prior's standard deviation for each parameter: how far real rooms and microphones lie from an
# initial estimate.
SPREAD = np.array([0.7, 0.3, 0.15, 2.0, 0.7, 0.4, 0.3, 1.0, 0.7, 0.5, 0.4, 0.3, *[0.25] * 5])
_SIXTY_DB = 6 * np.log(10)
_T60_RANGE = 0.05, 10.0


@dataclass(frozen=True, eq=False)
class RoomFamily:
    """Rooms whose late sound decays exponentially, and whose parameters are smooth in frequency.

    All members have the same variances.
    """

    mel: MelConfig
    direct_variance: Array
    late_variance: Array

    @staticmethod
    def generic(mel: MelConfig) -> "RoomFamily":
        """The family with the variances of measured rooms, which are smaller in wider channels."""
        edges = hertz(mel_edges(mel))
        late_variance = 1 / (0.7 + (edges[2:] - edges[:-2]) / 350)
        return RoomFamily(mel, 0.3 + 1.2 * late_variance, late_variance)

    def member(self, t60: float, late: float) -> Array:
        """The point of a room that is the same in all channels.

        Args:
            t60: in seconds.
            late: the ratio of the late sound's power to the direct sound's.
        """
        point = np.zeros(len(SPREAD))
        point[LOG_T60.start], point[LOG_LATE.start] = np.log([t60, late])
        point[COLOUR.start] = -np.log1p(late)  # Levels are normalised: the two sounds sum to one.
        return point

    def tail(self, point: Array) -> TailFilter:
        """The recursive filter that predicts the late sound of the room at `point`."""
        decay = np.exp(-_SIXTY_DB * self.mel.frame_seconds / self._t60(point))
        power = np.exp(self._direct(point) + self._curve(point[LOG_LATE]))
        near = np.zeros((max(2, self.mel.frames_in(DIRECT_SECONDS)) - 1, self.mel.channels))
        return TailFilter(near, (power * (1 - decay))[None], decay[None])

    def room(self, point: Array, lags: int | None = None) -> RoomModel:
        """The `RoomModel` at `point`.

        Args:
            lags: the number of lags after the direct sound; by default enough to decay by
                `DECAY_DB`.
        """
        near, far, decay = self.tail(point)
        lags = lags or min(
            self.mel.frames_in(self._t60(point).max() * DECAY_DB / 60) + 1, MAX_LAGS - len(near)
        )
        gain = np.vstack([near + NO_SOUND, np.log(far) + np.log(decay) * np.arange(lags)[:, None]])
        late = np.maximum(gain, NO_SOUND), np.zeros(self.mel.channels), self.late_variance
        return RoomModel(self.mel, self._direct(point), self.direct_variance, *late)

    def _curve(self, series: Array) -> Array:
        """Evaluate a cosine series at each mel channel."""
        angles = np.pi * (np.arange(self.mel.channels) + 0.5) / self.mel.channels
        return series @ np.cos(np.arange(len(series))[:, None] * angles)

    def _t60(self, point: Array) -> Array:
        return np.clip(np.exp(self._curve(point[LOG_T60])), *_T60_RANGE)

    def _direct(self, point: Array) -> Array:
        return self._curve(point[COLOUR])
