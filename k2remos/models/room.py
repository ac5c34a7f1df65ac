"""The room model of REMOS.

In mel power, the microphone records frame t as

    exp(direct) * clean[t] + exp(late) * sum(exp(late_gain[lag - 1]) * clean[t - lag])

where `direct` and `late` are Gaussian, drawn anew for each frame and channel.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from k2remos.errors import require
from k2remos.features.config import MelConfig
from k2remos.io.archive import Stored
from k2remos.io.records import RARE
from k2remos.runtime.arrays import Array, check
from k2remos.simulation.measures import reverberation_time

NO_SOUND = -60.0  # A log gain that stands for zero.
MAX_LAGS = 6000
_DRY = 1e-3  # A room with a `late_ratio` up to this is dry.


@dataclass(frozen=True, eq=False)
class Moments:
    """The four fields of a `RoomModel` that the REMOS thesis's adaptation estimates again."""

    direct_mean: Array
    direct_variance: Array
    late_mean: Array
    late_variance: Array


@dataclass(frozen=True, eq=False)
class RoomModel(Stored):
    """REMOS's model of a room's reverberation. `estimate_room` makes one. All arrays are log-mel.

    Attributes:
        mel: the filter bank, which must be the acoustic model's.
        direct_mean, direct_variance: the gain of the direct sound, (channels,).
        late_gain: the gain of the late sound at a lag of 1, 2, ... frames, (lags, channels).
        late_mean, late_variance: the error of the tail that `late_gain` predicts, (channels,).
        adapted: the means and variances from `adapt` with the preset "thesis". That preset scores
            with them instead of the four above.

    Example:
        >>> room.save("exp/room.npz")
        >>> k2remos.RoomModel.load("exp/room.npz").t60 == room.t60
        True
    """

    mel: MelConfig
    direct_mean: Array
    direct_variance: Array
    late_gain: Array
    late_mean: Array
    late_variance: Array
    adapted: Moments | None = field(default=None, metadata={RARE: True})

    def __post_init__(self) -> None:
        if self.adapted is not None:  # Validate the adapted moments in the same way.
            replace(self, **vars(self.adapted), adapted=None)
        channels = (self.mel.channels,)
        require(self.late_gain.ndim == 2, "late_gain must be (lags, channels)")
        require(0 < len(self.late_gain) <= MAX_LAGS, f"late_gain needs 1 to {MAX_LAGS} lags")
        check("late_gain", self.late_gain, (len(self.late_gain), *channels))
        check("direct_mean", self.direct_mean, channels)
        check("late_mean", self.late_mean, channels)
        check("direct_variance", self.direct_variance, channels, positive=True)
        check("late_variance", self.late_variance, channels, positive=True)
        gains = self.late_gain.max(), np.abs(self.direct_mean).max(), np.abs(self.late_mean).max()
        require(max(gains) < 30, "a gain is beyond 130 dB")
        variances = np.concatenate([self.direct_variance, self.late_variance])
        require(
            1e-8 < variances.min() <= variances.max() < 1e4,
            "a variance is extreme: it must be between 1e-8 and 1e4",
        )

    @property
    def energy(self) -> Array:
        """The RIR's power at a lag of 0, 1, ... frames, with the direct sound at 1, (lags + 1,).

        It is the mean over the mel channels.
        """
        late = np.exp(self.late_gain + self.late_mean - self.direct_mean).mean(axis=1)
        return np.append(1.0, late)

    @property
    def late_ratio(self) -> float:
        """The ratio of the late sound's power to the direct sound's."""
        return float(self.energy[1:].sum())

    @property
    def t60(self) -> float:
        """The reverberation time in seconds, from the late sound's decay. 0 for a dry room."""
        audible = self.late_ratio > _DRY
        return reverberation_time(self.energy[1:], self.mel.frame_seconds) if audible else 0.0
