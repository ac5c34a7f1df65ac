"""Wraps the Kalman smoother's kernels, which take and give spectra as (frames, bins)."""

import numpy as np

from k2remos.enhancement.ctf.bin_groups import in_lanes
from k2remos.enhancement.ctf.deconvolution import Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.live import kalman
from k2remos.enhancement.live.kalman import RING
from k2remos.enhancement.live.variances import LEAST_POWER
from k2remos.kernels.lanes import WIDTH, aligned
from k2remos.runtime.arrays import Array

_REPLAYED = RING - TAPS


class Smoother:
    """The Kalman smoother of one stream. It starts with `Room.dry`.

    A frame is named by its lag behind the latest frame that was observed.

    Args:
        bins: their number, which is a multiple of the lanes' width.
    """

    def __init__(self, microphones: int, bins: int, open_frames: int) -> None:
        def zeros(*shape: int, parts: int = 2) -> Array:
            values = aligned((bins // WIDTH, *shape, parts * WIDTH))
            values.fill(0)
            return values

        self._shape, self._now = (microphones, bins), RING - 1
        ctf, whitening, residual_variance = _in_lanes(Room.dry(microphones, bins))
        self._state = kalman.State(
            ctf=ctf,
            whitening=whitening,
            residual_variance=residual_variance,
            recorded=zeros(microphones, RING),
            envelope=zeros(RING, parts=1),
            speech_psd=zeros(RING, parts=1),
            noise_psd=zeros(RING, parts=1),
            speech=zeros(RING),
            evidence=zeros(RING, parts=1),
            variance=zeros(RING, parts=1),
            covariance=zeros(open_frames * (open_frames + 1) // 2),
            column=zeros(open_frames),
        )
        self.clear()

    def clear(self) -> None:
        """Forget the sound, and keep the room."""
        state = self._state
        state.recorded[:] = state.speech[:] = state.variance[:] = state.covariance[:] = 0
        state.speech_psd[:] = state.noise_psd[:] = LEAST_POWER

    def use(self, room: Room, first_bin: int = 0) -> None:
        """Take a room for whole groups of bins, and estimate the latest frames again with it."""
        first, stop = first_bin // WIDTH, (first_bin + room.ctf.shape[-1]) // WIDTH
        for own, values in zip(self._state, _in_lanes(room), strict=False):
            own[first:stop] = values
        kalman.replay(self._state, first, stop, _REPLAYED, self._now)

    def record(self, spectra: Array) -> None:
        """Store the next (microphones, frames, bins). Until `observe`, their lags are negative."""
        kalman.record(self._state, np.ascontiguousarray(spectra), self._now)

    def observe(self, speech_psd: Array, noise_psd: Array, envelope: Array) -> None:
        """Update the state with the frames that were stored last. Both PSDs must be positive."""
        kalman.observe(self._state, speech_psd, noise_psd, envelope, self._now)
        self._now += len(envelope)

    def revise(self, lags: Array, speech_psd: Array) -> None:
        kalman.revise(self._state, lags, speech_psd, self._now)

    def recorded(self, lags: Array) -> Array:
        """The stored spectra at these lags, (microphones, lags, bins)."""
        spectra = np.empty((self._shape[0], len(lags), self._shape[1]), np.complex64)
        kalman.read_back(self._state, lags, self._now, spectra)
        return spectra

    def speech(self, lags: Array, flat_prior_weight: float) -> Array:
        dry = np.empty((len(lags), self._shape[1]), np.complex64)
        kalman.estimate(self._state, lags, float(flat_prior_weight), self._now, dry)
        return dry


def _in_lanes(room: Room) -> list[Array]:
    return [in_lanes(np.atleast_2d(values)) for values in room]
