"""The front end's short-time Fourier transform (STFT), on batches."""

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.stft import OVERLAP


def frame_count(samples: int, hop: int) -> int:
    """Number of windows that overlap a signal. The first starts `OVERLAP - 1` hops before it."""
    return (samples + OVERLAP * hop - 1) // hop


def analyse(audio: Tensor, hop: int) -> Tensor:
    """The spectra of the whole windows in (batch, samples), as (batch, bins, frames)."""
    window = torch.hann_window(OVERLAP * hop, device=audio.device)
    return torch.fft.rfft(audio.unfold(1, len(window), hop) * window).mT.contiguous()


def synthesise(spectra: Tensor, hop: int) -> Tensor:
    """Invert `analyse` by overlap-add. The first and the last `OVERLAP - 1` hops are faded."""
    window = torch.hann_window(OVERLAP * hop, device=spectra.device)
    windows = torch.fft.irfft(spectra.mT, len(window)) * (window * hop / window.square().sum())
    shifted = (
        functional.pad(part, (0, 0, shift, OVERLAP - 1 - shift))
        for shift, part in enumerate(windows.split(hop, dim=2))
    )
    return sum(shifted, next(shifted)).flatten(1)
