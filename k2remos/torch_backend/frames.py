"""Operations along the frames of a padded batch, in which no row sees its padding."""

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.prior.bands import SMOOTHING


def power_of(spectra: Tensor) -> Tensor:
    return torch.addcmul(spectra.real.square(), spectra.imag, spectra.imag)


def within(lengths: Tensor, size: int) -> Tensor:
    """A mask of (batch, 1, size) that is true for each row's first `lengths` entries."""
    return torch.arange(size, device=lengths.device) < lengths[:, None, None]


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """The mean along the last axis, where `mask` is true. That axis keeps a size of one."""
    return (values * mask).sum(-1, keepdim=True) / mask.sum(-1, keepdim=True).clamp(min=1)


def frames_at(values: Tensor, indices: Tensor) -> Tensor:
    """Pick frames by `indices`, (batch, 1, frames), in all bins alike."""
    return values.gather(2, indices.expand(-1, values.shape[1], -1))


def true_first(mask: Tensor) -> Tensor:
    """The indices that move each row's true frames to its start, and keep their order."""
    return torch.sort((~mask).byte(), dim=2, stable=True).indices


def time_smoothed(power: Tensor) -> Tensor:
    """Mix a share of both neighbouring frames into each frame's power."""
    wide = functional.pad(power, (1, 1))
    return power.lerp(wide[..., :-2].lerp(wide[..., 2:], 0.5), SMOOTHING / 2)


def moving_average(values: Tensor, frames: int, lengths: Tensor) -> Tensor:
    """The centred mean over an odd number of frames. Each row is mirrored at its own ends."""
    period = 2 * lengths.clamp(min=1)[:, None, None]
    indices = torch.arange(-(frames // 2), values.shape[2] + frames // 2, device=values.device)
    indices = torch.minimum(indices % period, period - 1 - indices % period)
    return functional.avg_pool1d(frames_at(values, indices), frames, 1)


def sounding(spectra: Tensor) -> Tensor:
    """A mask of (batch, 1, frames) that is false for padding and for digital silence."""
    return (spectra != 0).any(1, keepdim=True)
