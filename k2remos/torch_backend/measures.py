"""How noisy each row is, and whether it is dry already, by the prior's first estimate."""

import functools

import torch
from torch import Tensor

from k2remos.enhancement.ctf.measures import BAND_DEPTH, BLOCK, DEPTH, FAINT, POOLED_BANDS, STRIDE
from k2remos.enhancement.prior.bands import TRIANGLES
from k2remos.enhancement.stft import SPEECH_BINS
from k2remos.torch_backend.frames import masked_mean, power_of, time_smoothed, within


@functools.cache
def triangles(device: torch.device) -> Tensor:
    """The weight of each bin in each of the prior's bands, (BANDS, BINS)."""
    return torch.tensor(TRIANGLES, dtype=torch.float32, device=device)


def in_bands(power: Tensor) -> Tensor:
    """(batch, bins, frames) to (batch, BANDS, frames). Bins that a low rate lacks are silent."""
    weights = triangles(power.device)
    return (weights / weights.sum(1, keepdim=True))[:, : power.shape[1]] @ power


def noise_share(recorded: Tensor, noise_psd: Tensor, frame_mask: Tensor) -> Tensor:
    """The noise's mean share of the power, in the frames with sound, (batch,)."""
    power = time_smoothed(power_of(recorded[:, SPEECH_BINS])) + 1e-30
    shares = noise_psd[:, SPEECH_BINS].minimum(power) / power
    return masked_mean(shares.mean(1, keepdim=True), frame_mask).flatten()


def is_dry(
    recorded: Tensor, speech_psd: Tensor, noise_psd: Tensor, lengths: Tensor, most_db: float
) -> Tensor:
    """Whether the prior would take less than `most_db` from each row, (batch,)."""
    mask = within(lengths, recorded.shape[2])[..., ::STRIDE]
    before, speech, noise = (
        _pooled(power) * mask
        for power in (time_smoothed(power_of(recorded)), speech_psd, noise_psd)
    )
    without_echoes = (speech + noise).minimum(before.maximum(speech))
    is_quiet = noise.sum((1, 2), keepdim=True) < FAINT * before.sum((1, 2), keepdim=True)
    found = _is_near(before, torch.where(is_quiet, without_echoes, speech), mask, most_db)
    if mask.shape[2] < BLOCK:
        return found
    before, without_echoes, speech, noise, mask = (
        values.unfold(2, BLOCK, BLOCK // 4).transpose(1, 2)
        for values in (before, without_echoes, speech, noise, mask)
    )
    counts = mask[..., 0, -1] & (speech.sum((2, 3)) > noise.sum((2, 3)))
    return found & (_is_near(before, without_echoes, mask, most_db) | ~counts).all(1)


def _pooled(power: Tensor) -> Tensor:
    bands = in_bands(power[..., ::STRIDE])[:, POOLED_BANDS:]
    return bands.unflatten(1, (-1, POOLED_BANDS)).sum(2)


def _is_near(before: Tensor, after: Tensor, mask: Tensor, most_db: float) -> Tensor:
    """Compare two powers of (..., bands, frames)."""
    mean = masked_mean(before, mask)
    floor = BAND_DEPTH * mean + DEPTH * mean.mean(-2, keepdim=True) + 1e-30
    excess = 10 * ((before + floor) / (after + floor)).log10().sum((-2, -1))
    return excess < most_db * (before / (before + floor)).sum((-2, -1))
