"""The prior on the CTF's taps, which holds them back for a talker who moves."""

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.steadiness import FULL_FRAMES, PRECISION
from k2remos.enhancement.segmentation.turns import CELL, LAGS, LEVEL_FRAMES
from k2remos.torch_backend.frames import frames_at, moving_average, power_of, true_first, within


def ctf_precision(
    recorded: Tensor, frame_mask: Tensor, noise_share: Tensor, config: EnhancementConfig
) -> Tensor:
    """Precision of the zero-mean Gaussian prior on each tap, (batch, TAPS)."""
    frames = frame_mask.sum((1, 2))
    consistency = _consistency(frames_at(recorded, true_first(frame_mask)), frames)
    expected = config.steady_consistency * (1 - noise_share) ** 2 + 1e-9
    unsteady = (1 - consistency / expected).clamp(min=0) * (frames >= 3 * CELL)
    strength = unsteady * (frames / FULL_FRAMES).clamp(max=1)
    return strength[:, None] * strength.new_tensor(PRECISION)


def _consistency(spectra: Tensor, frames: Tensor) -> Tensor:
    """How alike the subband autocorrelations are, in cells that are not neighbours: (batch,)."""
    power, size = power_of(spectra) + 1e-20, spectra.shape[2] // CELL * CELL
    level = moving_average(power, LEVEL_FRAMES, frames).maximum(power / LEVEL_FRAMES)
    now = (spectra * power.rsqrt())[..., :size]
    past = functional.pad(spectra.conj() * level.rsqrt(), (LAGS[-1], 0))
    sums = [
        (now * past.narrow(2, LAGS[-1] - lag, size)).unflatten(2, (-1, CELL)).sum(3) for lag in LAGS
    ]
    count = frames.div(CELL, rounding_mode="floor")
    cells = torch.cat([part for each in sums for part in (each.real, each.imag)], 1)
    cells = functional.normalize(cells, dim=1, eps=1e-20) * within(count, size // CELL)
    near = cells.square().sum((1, 2)) + 2 * (cells[..., 1:] * cells[..., :-1]).sum((1, 2))
    pairs = ((count - 1) * (count - 2)).clamp(min=1)
    return ((cells.sum(2).square().sum(1) - near) / pairs).clamp(min=0)
