"""Dereverberation in each frequency bin of a batch, given rough PSDs of speech and noise."""

import functools
import logging
from types import ModuleType
from typing import NamedTuple

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.fft import fft, ifft

from k2remos.enhancement.config import DEFAULT, LOW_BINS, EnhancementConfig
from k2remos.enhancement.ctf.deconvolution import ENVELOPE_FRAMES, FIRST_VARIANCE, LEAST_PSD
from k2remos.enhancement.ctf.em import BLOCK, TAPS
from k2remos.kernels.fft import SIZE
from k2remos.torch_backend import em
from k2remos.torch_backend.em import TINY, Bins, CtfGradient
from k2remos.torch_backend.frames import masked_mean, moving_average, power_of, sounding, within

logger = logging.getLogger(__name__)


class Rooms(NamedTuple):
    """Each row's room: `ctf` is (bins, batch, TAPS), and `residual_variance` (bins, batch, 1)."""

    ctf: Tensor
    residual_variance: Tensor


class Deconvolution:
    """The state of EM on a batch, in which each row has a room of its own.

    Args:
        spectra: complex, (batch, bins, frames).
        lengths: each row's frames, (batch,).
        frame_mask: false for padding and for digital silence, (batch, 1, frames).
        ctf_precision: that of each tap's prior, (batch, TAPS).
        rooms: where to start. Without them, the sound is at first taken to be dry.
        steps: `em` or `em_triton`, in place of the one that suits the device.
    """

    def __init__(
        self,
        spectra: Tensor,
        lengths: Tensor,
        frame_mask: Tensor,
        ctf_precision: Tensor,
        config: EnhancementConfig,
        rooms: Rooms | None = None,
        steps: ModuleType | None = None,
    ) -> None:
        self._config, self._frames = config, spectra.shape[2]
        self._steps, blocks = steps or steps_for(spectra.device), -(-self._frames // BLOCK)
        self._size = TAPS * next_fast_len(2 + blocks * BLOCK // TAPS, real=True)
        self._own_blocks = within(lengths, blocks * BLOCK)[:, 0, ::BLOCK, None]
        power = power_of(spectra)
        mean = masked_mean(power, frame_mask)
        self._mean = mean + 1e-12 * mean.mean(1, keepdim=True) + 1e-30
        envelope = moving_average(power / self._mean, ENVELOPE_FRAMES, lengths)
        self._recorded = self._padded(spectra * self._mean.rsqrt(), 0)
        weight = torch.zeros_like(self._recorded.real)
        if rooms is None:
            ctf = self._recorded.new_zeros(*weight.shape[:2], TAPS)
            ctf[..., 0] = 1
            rooms = Rooms(ctf, weight.new_full((*weight.shape[:2], 1), FIRST_VARIANCE))
        self._bins = Bins(
            lengths=lengths,
            frame_mask=self._padded(frame_mask.float(), 0)[0],
            ctf_precision=ctf_precision.contiguous(),
            envelope=self._padded(1 + config.envelope_share * (envelope - 1), 1),
            speech_psd=weight,  # `fit` replaces both PSDs.
            noise_psd=weight,
            speech=torch.zeros_like(self._recorded),
            ctf=rooms.ctf.clone(memory_format=torch.contiguous_format),
            residual=self._recorded.clone(),
            residual_variance=rooms.residual_variance.clone(memory_format=torch.contiguous_format),
            weight=weight,
            variance=torch.empty_like(weight),
        )

    @property
    def rooms(self) -> Rooms:
        return Rooms(self._bins.ctf, self._bins.residual_variance)

    def fit(self, speech_psd: Tensor, noise_psd: Tensor, learns_room: bool) -> None:
        """Run one pass of EM from the present state. The PSDs are (batch, bins, frames)."""
        bins = self._bins._replace(
            speech_psd=self._padded(speech_psd / self._mean + LEAST_PSD, LEAST_PSD),
            noise_psd=self._padded(noise_psd * (self._config.noise_trust / self._mean), 0),
        )
        low, high = (self._config.iterations(first, 1) for first in (0, LOW_BINS))
        for done in range(max(low, high)):
            group = bins.only(slice(LOW_BINS * (done >= low), None if done < high else LOW_BINS))
            if len(group.speech):
                self._iterate(group, learns_room)
        self._steps.step_speech(bins)
        self._offset = self._steps.flat_prior_offset(bins)
        # x and h can trade their scales, so x is brought to the power that it explains.
        explained = (power_of(self._recorded - bins.residual) * bins.frame_mask).sum(2)
        share = explained / (power_of(bins.speech).sum(2) + 1e-30)
        self._gain = (share.T[..., None].clamp(max=1) * self._mean).sqrt()

    def speech(self, flat_prior_weight: Tensor | float) -> Tensor:
        """The dry speech's spectra after `fit`. The weight is a number, or (batch, 1, 1)."""
        mean, offset = (
            values[..., TAPS : TAPS + self._frames].transpose(0, 1)
            for values in (self._bins.speech, self._offset)
        )
        return (self._gain * (mean + flat_prior_weight * offset)).contiguous()

    def _iterate(self, bins: Bins, learns_room: bool) -> None:
        self._steps.step_speech(bins)
        if learns_room:
            found = self._steps.ctf_gradient(bins)
            self._steps.step_ctf(bins, found, self._preconditioned(bins, found))

    def _preconditioned(self, bins: Bins, found: CtfGradient) -> Tensor:
        """Divide the gradient by the circulant matrix of the speech's own correlations."""
        blocks = bins.speech.unfold(2, SIZE, BLOCK)[:, :, : self._own_blocks.shape[1]]
        speech = power_of(fft(blocks * self._own_blocks)).sum(2)
        floor = found.uncertainty[..., TAPS // 2, None] + TINY
        eigenvalues = floor.addcmul(found.mean_weight, speech, value=BLOCK / SIZE)
        return ifft(fft(found.gradient, SIZE) / eigenvalues)[..., :TAPS]

    def _padded(self, values: Tensor, outside: float) -> Tensor:
        """Bring (batch, bins, frames) into the layout of `Bins`."""
        padded = values.new_full((values.shape[1], len(values), self._size), outside)
        padded[..., TAPS : TAPS + self._frames] = values.transpose(0, 1)
        return padded


@functools.cache
def steps_for(device: torch.device) -> ModuleType:
    """The fused steps of EM where Triton compiles them correctly, and else the plain ones."""
    if device.type != "cuda":
        return em
    try:
        from k2remos.torch_backend import em_triton

        require_same_result(em_triton, device)
    except Exception as error:  # Triton may be missing or old, or may lack a C compiler.
        cause = str(error).strip().partition("\n")[0]
        logger.warning("The front end runs without Triton, and so more slowly: %s", cause)
        return em
    return em_triton


def require_same_result(steps: ModuleType, device: torch.device) -> None:
    """Compare `steps` with the plain ones on random data, since each GPU gets its own build."""
    random, lengths = torch.Generator().manual_seed(0), torch.tensor([300, 130], device=device)
    real, imag, *psds = torch.rand(4, 2, 2, 300, generator=random).to(device)
    spectra = torch.complex(real - 0.5, imag - 0.5) * within(lengths, 300)
    given, results = (spectra, lengths, sounding(spectra), real[:, 0, :TAPS], DEFAULT), []
    for own in em, steps:
        deconvolution = Deconvolution(*given, steps=own)
        deconvolution.fit(psds[0], psds[1], learns_room=True)
        results.append(deconvolution.speech(0.5))
    if not (results[1] - results[0]).abs().sum() < 1e-2 * results[0].abs().sum():
        raise ArithmeticError("its kernels give another result than torch's own")
