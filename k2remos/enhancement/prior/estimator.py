"""Makes a `PsdEstimator` of a network that maps features to gains."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.prior.bands import Features, features, log_bands, with_gains
from k2remos.enhancement.stft import power_of
from k2remos.runtime.arrays import Array

Gains: TypeAlias = Callable[[Features], Array]
"""Gives two log-gains, (2, frames, BANDS): from estimate to speech, and from recording to noise."""


class NetworkInput(NamedTuple):
    """The features, and the `log_bands` that the two gains apply to."""

    features: Features
    latest: Array
    recorded: Array


class NetworkEstimator:
    """Estimates the speech and the noise in one segment's spectra, (frames, bins)."""

    def __init__(self, gains: Gains, spectra: Array) -> None:
        self._gains, self._power = gains, power_of(spectra)
        self._latest, self._mean = self._power, float(self._power.mean())
        recorded = log_bands(self._power, self._mean)
        self.input = NetworkInput(features(recorded, None), recorded, recorded)

    def update(self, dry: Array) -> None:
        self._latest, recorded = power_of(dry), self.input.recorded
        latest = log_bands(self._latest, self._mean)
        self.input = NetworkInput(features(recorded, latest), latest, recorded)

    def estimate(self) -> Psds:
        speech, noise = self._gains(self.input.features)
        return Psds(with_gains(self._latest, speech), with_gains(self._power, noise))
