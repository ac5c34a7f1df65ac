"""The ceiling on the gain, on batches. `enhancement/ceiling.py` has its two rules."""

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.ceiling import (
    AROUND,
    BAND,
    COHERENCE_FRAMES,
    MARGIN,
    OPENING,
    PHASE_LAG,
    RECENT_FRAMES,
    STEADY_FRAMES,
    STEADY_RISE,
    TONAL,
)
from k2remos.enhancement.config import EnhancementConfig
from k2remos.torch_backend.frames import frames_at, power_of, true_first

_TINY = 1e-37


def under_ceiling(
    recorded: Tensor, dry: Tensor, noise_psd: Tensor, config: EnhancementConfig
) -> Tensor:
    """The dry spectra, scaled down wherever they exceed the ceiling."""
    before, after = power_of(recorded), power_of(dry)
    gain = _gain_for_steady_sound(recorded, before, noise_psd, config.steady_gain)
    factors = (gain * _around(before) / (_around(after) + _TINY)).clamp(max=1)
    in_bands = config.most_gain * _band_power(before) / _band_power(after * factors)
    least = -functional.max_pool2d(-in_bands, (BAND, 1), 1)
    return dry * (factors * least.clamp(max=1)).sqrt()


def _gain_for_steady_sound(
    recorded: Tensor, power: Tensor, noise_psd: Tensor, steady_gain: float
) -> Tensor:
    """The gain that the first rule allows. It passes over digital silence."""
    has_sound = power.amax(1, keepdim=True) > 0
    order = true_first(has_sound)
    spectra, heard, noise = (frames_at(values, order) for values in (recorded, power, noise_psd))
    recent = _around(_trailing_mean(heard, RECENT_FRAMES)) + _TINY

    def opening(level: Tensor) -> Tensor:
        return OPENING * (1 - MARGIN * _around(level) / recent).clamp(min=0)

    steady = _steady(_trailing_minimum(noise), _trailing_mean(heard, STEADY_FRAMES))
    steady *= power_of(_coherence(spectra * (heard + _TINY).rsqrt())) > TONAL**2
    gain = (1 + opening(_trailing_minimum(heard))).minimum(steady_gain + opening(steady))
    return frames_at(gain, (has_sound.cumsum(2) - 1).clamp(min=0))


def _steady(floor: Tensor, mean: Tensor) -> Tensor:
    """Solve `steady[t] = min(max(STEADY_RISE * steady[t - 1], floor[t]), mean[t])`.

    Each frame scales and clamps, and so does any run of frames. So `bounds` can hold the clamp of
    the run that ends at each frame, and every round doubles the runs' length.
    """
    bounds, run = torch.stack([floor.minimum(mean), mean])[..., STEADY_FRAMES - 1 :], 1
    while run < bounds.shape[3]:
        later = bounds[..., run:]
        later.copy_((bounds[..., :-run] * STEADY_RISE**run).clamp_(*later))
        run *= 2
    return functional.pad(bounds[1], (mean.shape[2] - bounds.shape[3], 0))


def _coherence(phasors: Tensor) -> Tensor:
    """The leaky mean of each phase's advance over `PHASE_LAG` frames.

    It is a cumulative sum with growing weights, which fit into float32 for over two minutes.
    """
    frames = phasors.shape[2]
    advance = phasors * functional.pad(phasors, (PHASE_LAG, 0))[..., :frames].conj()
    times = torch.arange(frames, device=phasors.device, dtype=torch.float64) - frames // 2
    weights = ((1 - 1 / COHERENCE_FRAMES) ** -times).float()
    return (advance * weights).cumsum(2) * (1 / (COHERENCE_FRAMES * weights))


def _trailing_minimum(power: Tensor) -> Tensor:
    wide = functional.pad(-power, (STEADY_FRAMES - 1, 0))
    return -functional.max_pool1d(wide, STEADY_FRAMES, 1)


def _trailing_mean(power: Tensor, frames: int) -> Tensor:
    return functional.avg_pool1d(functional.pad(power, (frames - 1, 0)), frames, 1)


def _band_power(power: Tensor) -> Tensor:
    """The mean power in each run of `BAND` bins, with the runs that overhang the edges."""
    wide = functional.pad(power, (0, 0, BAND - 1, BAND - 1))
    return functional.avg_pool2d(wide, (BAND, 1), 1) + _TINY


def _around(power: Tensor) -> Tensor:
    """The weighted sum of the bins around each bin."""
    wide = functional.pad(power, (0, 0, len(AROUND) // 2, len(AROUND) // 2))
    summed = torch.zeros_like(power)
    for offset, weight in enumerate(AROUND):
        summed.add_(wide.narrow(1, offset, power.shape[1]), alpha=weight)
    return summed
