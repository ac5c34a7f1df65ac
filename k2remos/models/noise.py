"""Additive noise, as a small HMM over log-mel frames."""

from dataclasses import dataclass

import numpy as np

from k2remos.errors import require
from k2remos.features.config import MelConfig
from k2remos.io.archive import Stored
from k2remos.models.densities import Mixtures
from k2remos.runtime.arrays import Array, Frames, check

LEAST_VARIANCE = 0.02


@dataclass(frozen=True, eq=False)
class NoiseModel(Stored):
    """An HMM of additive noise, relative to the level of the speech. `adapt("noise")` makes one.

    Attributes:
        mel: the filter bank, which must be the acoustic model's.
        density: a log-mel mixture per noise state.
        transitions: the transition probabilities, (from state, to state).
        prior: each state's share of the time, (states,).

    Example:
        >>> noise = k2remos.adapt("noise", "data/far", model, iterations=0)
        >>> found = k2remos.decode("data/far", model, noise=noise, method="sfe")
    """

    mel: MelConfig
    density: Mixtures
    transitions: Array
    prior: Array

    def __post_init__(self) -> None:
        states, _, channels = self.density.mean.shape
        require(
            channels == self.mel.channels,
            f"the noise has {channels} channels, and its filter bank {self.mel.channels}",
        )
        check("transitions", self.transitions, (states, states), positive=True)
        check("prior", self.prior, (states,), positive=True)
        sums = np.append(self.transitions.sum(axis=1), self.prior.sum())
        require(np.allclose(sums, 1, atol=1e-4), "the noise's probabilities must sum to 1")

    @staticmethod
    def from_frames(frames: Frames, mel: MelConfig) -> "NoiseModel":
        """Fit a model of one state with one Gaussian to log-mel frames."""
        mean = frames.mean(axis=0, dtype=np.float64)
        variance = np.maximum(frames.var(axis=0, dtype=np.float64), LEAST_VARIANCE)
        density = Mixtures(np.ones((1, 1)), mean[None, None], variance[None, None])
        return NoiseModel(mel, density, np.ones((1, 1)), np.ones(1))

    def overall(self) -> tuple[Array, Array]:
        """The noise's log-mel mean and variance over all states, each (channels,)."""
        states = self.density.merged()
        merged = Mixtures(
            self.prior[None], states.mean.swapaxes(0, 1), states.variance.swapaxes(0, 1)
        ).merged()
        return merged.mean[0, 0], merged.variance[0, 0]
