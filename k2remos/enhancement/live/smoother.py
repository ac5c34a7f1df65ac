"""The Kalman smoother's state, and what goes in and out of it as (frames, bins)."""

import numpy as np

from k2remos.enhancement.bin_groups import in_lanes
from k2remos.enhancement.em import TAPS
from k2remos.enhancement.live import kalman
from k2remos.enhancement.live.kalman import RING
from k2remos.enhancement.room import Room
from k2remos.kernels.lanes import WIDTH, aligned
from k2remos.runtime.arrays import Array

LEAST_POWER = 1e-14  # Keeps silence from a division by zero.
_REPLAYED = RING - TAPS


class Smoother:
    """It starts with `Room.dry`. Frames are named by their lag behind the latest one observed.

    Args:
        bins: whole groups of them.
    """

    def __init__(self, microphones: int, bins: int, open_frames: int) -> None:
        def zeros(*shape: int, parts: int = 2) -> Array:
            values = aligned((self._groups, *shape, parts * WIDTH))
            values.fill(0)
            return values

        self._groups, self._now = bins // WIDTH, RING - 1
        ctf, whitening, residual_variance = _in_lanes(Room.dry(microphones, bins))
        self._state = state = kalman.State(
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
        # Views in the order of (frames, bins).
        recorded = state.recorded.reshape(self._groups, microphones, RING, 2, WIDTH)
        self._recorded = recorded.transpose(1, 2, 0, 4, 3)
        self._given = [
            h.swapaxes(0, 1) for h in (state.speech_psd, state.noise_psd, state.envelope)
        ]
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
        self._state.covariance[first:stop] = 0
        kalman.advance(self._state, first, stop, self._now + 1 - _REPLAYED, self._now + 1)

    def record(self, spectra: Array) -> None:
        """The next (microphones, frames, bins). Until `observe`, their lags are negative."""
        parts = spectra.view(np.float32).reshape(*spectra.shape[:2], -1, WIDTH, 2)
        self._recorded[:, self._next_rows(spectra.shape[1])] = parts

    def observe(self, speech_psd: Array, noise_psd: Array, envelope: Array) -> None:
        """Take in the frames that were recorded last. The speech's and the noise's are positive."""
        start, frames = self._now + 1, len(envelope)
        for history, given in zip(self._given, (speech_psd, noise_psd, envelope), strict=True):
            history[self._next_rows(frames)] = given.reshape(frames, -1, WIDTH)
        self._now += frames
        kalman.advance(self._state, 0, self._groups, start, self._now + 1)

    def revise(self, lags: Array, speech_psd: Array) -> None:
        kalman.revise(self._state, lags, speech_psd, self._now)

    def speech(self, lags: Array, flat_prior_weight: float) -> Array:
        parts = np.empty((2, len(lags), self._groups * WIDTH), np.float32)
        kalman.estimate(self._state, lags, float(flat_prior_weight), self._now, parts)
        dry = np.empty(parts.shape[1:], np.complex64)
        dry.real, dry.imag = parts
        return dry

    def _next_rows(self, frames: int) -> slice:
        start = (self._now + 1) % RING
        return slice(start, start + frames)


def _in_lanes(room: Room) -> list[Array]:
    return [in_lanes(np.atleast_2d(values)) for values in room]
