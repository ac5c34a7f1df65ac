"""Alternates between the prior and the deconvolution, in inference and in the prior's training."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.deconvolution import Deconvolution, Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.segments import Joined, Segment, with_gaps
from k2remos.enhancement.ctf.steadiness import ctf_precision
from k2remos.enhancement.prior.bands import time_smoothed
from k2remos.enhancement.segmentation.turns import PathSignature
from k2remos.enhancement.smoothing import moving_maximum
from k2remos.enhancement.stft import SPEECH_BINS, power_of
from k2remos.runtime.arrays import Array

# EM's estimate is held to so many times the most power that was recorded in so many frames.
MOST_GAIN, NEARBY_FRAMES = 10, 13


class Psds(NamedTuple):
    """Power spectral densities (PSDs) of the dry speech and of the noise, each (frames, bins)."""

    speech: Array
    noise: Array


class PsdEstimator(Protocol):
    """Estimates the PSDs of one segment, again after each pass of the deconvolution."""

    def estimate(self) -> Psds: ...

    def update(self, dry: Array) -> None:
        """Take the deconvolution's latest spectra into account."""


Prior: TypeAlias = Callable[[Array, Array], PsdEstimator]
"""A prior makes a `PsdEstimator` from a segment's spectra at the main microphone and its times."""


def psds_of(estimators: Sequence[PsdEstimator]) -> Psds:
    """Join the segments' PSD estimates, with zero frames between them."""
    speech, noise = zip(*(each.estimate() for each in estimators), strict=True)
    return Psds(with_gaps(speech), with_gaps(noise))


def noise_share(recorded: Array, noise_psd: Array, frame_mask: Array) -> float:
    """The noise's share of the power, as a mean over bins and frames: about 0.2 at 20 dB SNR."""
    power = time_smoothed(power_of(recorded[:, SPEECH_BINS])) + np.float32(1e-30)
    shares = (np.minimum(noise_psd[:, SPEECH_BINS], power) / power)[frame_mask]
    return float(shares.sum() / max(shares.size, 1))


class Passes:
    """The passes of prior and EM over segments from one position, which are `Joined`.

    Args:
        room: a room to start from. Without it, the room is learnt from the segments alone.

    Attributes:
        estimators: the prior on each segment.
        recorded: the joined spectra at the main microphone, (frames, bins).
        frame_mask: false in the gaps and in digital silence, which say nothing of the room.
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        prior: Prior,
        config: EnhancementConfig,
        room: Room | None = None,
    ) -> None:
        self.joined, self._config, self._first_room = Joined(segments), config, room
        self.recorded = self.joined.spectra[0]
        self.frame_mask = self.recorded.any(axis=1)
        pairs = zip(self.joined.spans, segments, strict=True)
        self.estimators = [prior(self.recorded[span], each.times) for span, each in pairs]
        self._psds: Psds | None = None
        self._learns_room = room is None

    @property
    def psds(self) -> Psds:
        """The prior's latest estimate, joined as `recorded` is."""
        if self._psds is None:
            self._psds = psds_of(self.estimators)
        return self._psds

    @cached_property
    def noise_share(self) -> float:
        return noise_share(self.recorded, self.psds.noise, self.frame_mask)

    @property
    def room(self) -> Room:
        return self._deconvolution.room

    def deconvolve(self) -> None:
        """Continue EM, under the prior's latest estimate."""
        # Until the speech has caught up with a given room, an update would only spoil that room.
        self._deconvolution.fit(*self.psds, learns_room=self._learns_room)
        self._learns_room = True

    def update_prior(self) -> None:
        """Let the prior estimate anew, from the deconvolution's result."""
        dry, self._psds = self.speech(flat_prior_weight=1), None
        for estimator, span in zip(self.estimators, self.joined.spans, strict=True):
            estimator.update(dry[span])

    def speech(self, flat_prior_weight: float) -> Array:
        """The dry speech's spectra, joined as `recorded` is, and never far louder than it.

        The bound is needed in an empty bin and in the last frames, where the recording says little
        about the dry speech.
        """
        dry = self._deconvolution.speech(flat_prior_weight)
        return dry * np.sqrt(np.minimum(self._ceiling / (power_of(dry) + np.float32(1e-30)), 1))

    @cached_property
    def _deconvolution(self) -> Deconvolution:
        precision, heard = np.zeros(TAPS, np.float32), self.frame_mask
        # In an array, the speech that held taps leave unexplained would be cancelled as noise.
        if self._first_room is None and len(self.joined.spectra) == 1:
            path = PathSignature.of(self.recorded[heard])
            precision = ctf_precision(path, int(heard.sum()), self.noise_share, self._config)
        return Deconvolution(self.joined.spectra, heard, precision, self._config, self._first_room)

    @cached_property
    def _ceiling(self) -> Array:
        return MOST_GAIN * moving_maximum(power_of(self.recorded), NEARBY_FRAMES)
