"""Deconvolves each frequency bin, given a rough estimate of the dry speech's PSD."""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.bin_groups import in_bins, in_lanes
from k2remos.enhancement.ctf.em import BLOCK, TAPS, Bins, Scratch, iterate
from k2remos.enhancement.smoothing import moving_average
from k2remos.enhancement.stft import power_of
from k2remos.kernels.lanes import WIDTH, aligned, padded
from k2remos.runtime.arrays import Array, floats

# Powers are relative to the bin's mean.
# The first residual variance is far too large, so that EM starts by trusting the prior.
FIRST_VARIANCE = 8.0
ENVELOPE_FRAMES = 15
LEAST_PSD = 1e-4  # This floor on the speech's PSD lets EM correct every frame.


class Room(NamedTuple):
    """The acoustic path from a talker to the microphones. It doesn't depend on the level.

    Attributes:
        ctf: the convolutive transfer function after `whitening`; complex,
            (microphones, TAPS, bins).
        whitening: mixes the microphones so that their noises are uncorrelated and as strong as the
            main one's, which it leaves as it is; complex, (microphones, microphones, bins).
        residual_variance: the power that the CTF leaves unexplained, as a share of the bin's.
    """

    ctf: Array
    whitening: Array
    residual_variance: Array

    @staticmethod
    def dry(microphones: int, bins: int) -> "Room":
        """A room in which the main microphone hears no echoes, and the others hear nothing."""
        ctf = np.zeros((microphones, TAPS, bins), np.complex64)
        ctf[0, 0] = 1
        whitening = np.eye(microphones, dtype=np.complex64)[..., None].repeat(bins, axis=2)
        return Room(ctf, whitening, np.zeros(bins, np.float32))


class Deconvolution:
    """The state of EM on segments that share a CTF. `em.py` has the model.

    Args:
        spectra: complex, (microphones, frames, bins).
        frame_mask: false for frames that only keep segments apart, (frames,).
        ctf_precision: the precision of the zero-mean Gaussian prior on each tap, (TAPS,).
        room: a room to start from. Without it, the sound is at first taken to be dry.
    """

    def __init__(
        self,
        spectra: Array,
        frame_mask: Array,
        ctf_precision: Array,
        config: EnhancementConfig,
        room: Room | None = None,
    ) -> None:
        self._config, (microphones, self._frames, self._bins) = config, spectra.shape
        self._length = TAPS + -(-self._frames // BLOCK) * BLOCK
        self._groups = padded(self._bins) // WIDTH
        power = power_of(spectra)
        mean = power.sum(axis=1, keepdims=True) / np.float32(max(frame_mask.sum(), 1))
        mean += 1e-12 * mean.mean() + 1e-30
        self._mean, self._relative_gain = mean[0, 0], np.sqrt(mean / mean[0])
        envelope = moving_average((power / mean).mean(axis=0), ENVELOPE_FRAMES).clip(0)
        self._envelope = self._frames_in_lanes(1 + config.envelope_share * (envelope - 1), 1)
        levelled = spectra * (1 / np.sqrt(mean))
        if room is not None:
            whitening = room.whitening * self._relative_gain[:, 0]
            levelled = np.einsum("mnb,nfb->mfb", whitening, levelled)
        self._residual = self._frames_in_lanes(levelled, 0)
        self._main = self._residual[:, 0].copy()
        self._mask = floats(np.pad(frame_mask, (TAPS, self._length - TAPS - self._frames)))
        self._speech = self._full(0, self._length, 2 * WIDTH)
        self._flat_prior_offset = self._full(0, self._length, 2 * WIDTH)
        self._ctf = self._full(0, microphones, TAPS, 2 * WIDTH)
        self._ctf[:, 0, 0, :WIDTH] = 1  # The main microphone sets the timing. Others join later.
        self._variance = self._full(FIRST_VARIANCE, 1, WIDTH)
        self._whitening = self._full(0, microphones, microphones, 2 * WIDTH)
        self._whitening[..., :WIDTH] = np.eye(microphones)[..., None]
        if room is not None:
            self._ctf, self._whitening = in_lanes(room.ctf), in_lanes(whitening)
            self._variance = in_lanes(room.residual_variance[None], outside=FIRST_VARIANCE)
        self._ctf_precision, self._work = ctf_precision, Scratch.make(microphones, self._length)

    def fit(
        self, speech_psd: Array, noise_psd: Array, learns_room: bool, iterations: int = 0
    ) -> None:
        """Run EM iterations from the present state.

        Args:
            speech_psd, noise_psd: rough powers at the main microphone, (frames, bins).
            learns_room: false keeps the room as it is, and improves only the speech.
            iterations: their number, in place of the config's.
        """
        speech = self._frames_in_lanes(speech_psd / self._mean + LEAST_PSD, LEAST_PSD)
        noise = self._frames_in_lanes(noise_psd * (self._config.noise_trust / self._mean), 0)
        state = self._speech, self._ctf, self._residual, self._whitening, self._variance
        groups = zip(self._envelope, speech, noise, *state, self._flat_prior_offset, strict=True)
        for index, group in enumerate(groups):
            own = iterations or self._config.iterations(index * WIDTH, self._ctf.shape[1])
            iterate(Bins(self._mask, self._ctf_precision, *group), self._work, own, learns_room)

    @property
    def room(self) -> Room:
        state = self._ctf, self._whitening, self._variance
        ctf, whitening, variance = (in_bins(lanes, self._bins) for lanes in state)
        return Room(ctf, whitening / self._relative_gain[:, 0], variance[0])

    def speech(self, flat_prior_weight: float) -> Array:
        """The dry speech's spectra, (frames, bins).

        Args:
            flat_prior_weight: 0 gives the posterior mean. At 1, no frame is held down by its own
                prior, so the room is undone and nothing is masked.
        """
        lanes = np.float32(flat_prior_weight) * self._flat_prior_offset
        lanes += self._speech
        dry = in_bins(lanes, self._bins, slice(TAPS, TAPS + self._frames))
        dry *= np.sqrt(np.minimum(self.explained_share(), 1) * self._mean)
        return dry

    def explained_share(self) -> Array:
        """The power of h * x over that of x, (bins,). It fixes the scale that x and h can trade."""
        explained = self._main - self._residual[:, 0]
        explained[:, self._mask == 0] = 0
        return self._energy(explained) / (self._energy(self._speech) + 1e-30)

    def _energy(self, lanes: Array) -> Array:
        squares = np.einsum("gfl,gfl->gl", lanes, lanes)
        return (squares[:, :WIDTH] + squares[:, WIDTH:]).ravel()[: self._bins]

    def _full(self, value: float, *shape: int) -> Array:
        values = aligned((self._groups, *shape))
        values.fill(value)
        return values

    def _frames_in_lanes(self, values: Array, outside: float) -> Array:
        return in_lanes(values, TAPS, self._length, outside)
