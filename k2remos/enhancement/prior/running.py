"""The causal prior at work: its features come from running statistics.

It sees each frame once in every stage. The first stage has the frame as it arrives, and the later
ones have the smoother's estimate, which by then has heard some of its echoes.
"""

import numpy as np

from k2remos.enhancement.passes import Psds
from k2remos.enhancement.prior.bands import (
    FLOOR,
    QUIET,
    bin_gains,
    described,
    in_bands,
    time_smoothed,
)
from k2remos.enhancement.prior.causal import STAGES, CausalNetwork, Steps
from k2remos.enhancement.prior.estimator import NetworkInput
from k2remos.enhancement.prior.weights import BANDS, STACKED
from k2remos.enhancement.stft import frames_in
from k2remos.runtime.arrays import Array

STAGE_LAGS = np.array([0, 4, 10])  # In frames.
_PROGRESS = np.linspace(0, 1, STAGES, dtype=np.float32)[:, None]
_MEMORY = frames_in(3) // STACKED  # In steps.
_QUIET_PACE = 8  # In nats, over the steps of the memory.


class RunningEstimator:
    """Attributes:
    input: the latest step's, with a first axis of stages. Log-powers are absolute.
    """

    def __init__(self, network: CausalNetwork, bins: int) -> None:
        self._steps, self._heard = Steps(network), np.zeros((STAGES, 1), np.float32)
        self._power = np.zeros((STAGES, 1), np.float32)
        self._mean, self._quiet = np.zeros((2, STAGES, BANDS), np.float32)
        self._around = np.zeros((STACKED + 2, 2, STAGES, bins), np.float32)
        self.input: NetworkInput

    def estimate(self, latest: Array, recorded: Array) -> Psds:
        """All are powers, (stages, STACKED, bins). Digital silence leaves the statistics alone."""
        powers = np.array([latest, recorded])
        bands = in_bands(powers.reshape(-1, powers.shape[-1])).reshape(*powers.shape[:-1], BANDS)
        power = recorded.sum(axis=(1, 2))[:, None] / recorded[0].size
        self._heard = np.minimum(self._heard + (sounds := np.sign(power)), _MEMORY)
        pace = sounds / np.maximum(self._heard, 1)
        self._power += pace * (power - self._power)
        logs = np.log(bands + (FLOOR * self._power[..., None] + np.float32(1e-30)))
        self._follow(logs[0].sum(axis=1) / STACKED, pace)
        level = np.log(self._power + np.float32(1e-30))
        features = described(logs[1], logs[0], self._mean, self._quiet, level, _PROGRESS)
        self.input = NetworkInput(features, *logs)
        gains = self._steps(features).swapaxes(0, 1).reshape(-1, BANDS)
        self._around[0] = self._around[STACKED]
        self._around[1:-1], self._around[-1] = powers.transpose(2, 0, 1, 3), powers[:, :, -1]
        smoothed = time_smoothed(self._around)[1:-1].transpose(1, 2, 0, 3)
        return Psds(*smoothed * bin_gains(gains, powers.shape[-1]).reshape(powers.shape))

    def _follow(self, logs: Array, pace: Array) -> None:
        self._mean += pace * (logs - self._mean)
        self._quiet += np.minimum(_QUIET_PACE * pace, 1) * (
            np.float32(QUIET) - (logs < self._quiet)
        )
        self._quiet = np.where(pace == 1, logs, self._quiet.clip(self._mean - 8, self._mean))
