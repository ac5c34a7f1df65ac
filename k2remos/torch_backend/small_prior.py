"""The default prior on batches: from spectra to its network's input, and from gains to PSDs."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.prior.bands import FLOOR, LEAST_GAIN, MOST_GAIN, QUIET
from k2remos.enhancement.prior.weights import BANDS, STACKED
from k2remos.torch_backend.dilated import DilatedNetwork
from k2remos.torch_backend.frames import (
    frames_at,
    masked_mean,
    power_of,
    time_smoothed,
    true_first,
    within,
)
from k2remos.torch_backend.measures import in_bands, triangles
from k2remos.torch_backend.passes import Deconvolved, Psds
from k2remos.torch_backend.segments import Segments


class SmallPrior:
    """The `TorchPrior` that is the twin of `NetworkEstimator`."""

    def __init__(self, network: DilatedNetwork) -> None:
        self._network, self.dry_judge = network, self

    def psds(self, segments: Segments, latest: Deconvolved | None) -> Psds:
        power, (_, bins, frames) = power_of(segments.spectra), segments.spectra.shape
        recorded = (in_bands(power) + FLOOR).log()
        dry = power if latest is None else power_of(latest.speech(1))
        estimate = recorded if latest is None else (in_bands(dry) + FLOOR).log()
        mean, quiet = _levels(estimate, recorded.amax(1, keepdim=True) > math.log(2 * FLOOR))
        stage = torch.full_like(mean[:, :1], latest is not None)
        summary = torch.cat([(mean + 4) / 4, (quiet - mean + 2) / 2, stage], 1)
        level, removed = (
            functional.pad(cells.clamp(-4, 4) * segments.own_frames, (0, -frames % STACKED)).mT
            for cells in ((estimate - mean) / 3, (recorded - estimate) / 2)
        )
        steps = segments.own_frames[..., ::STACKED].mT
        gains = self._network(level.contiguous(), removed.contiguous(), summary.mT, steps)
        factors = gains[:, :, :frames].clamp(LEAST_GAIN, MOST_GAIN).exp()
        speech, noise = triangles(power.device).T[:bins] @ factors.mT
        return Psds(time_smoothed(dry) * speech, time_smoothed(power) * noise)

    def output(self, segments: Segments, latest: Deconvolved) -> Tensor:
        return latest.speech(latest.flat_weight)


def _levels(bands: Tensor, has_sound: Tensor) -> tuple[Tensor, Tensor]:
    """Each band's mean and `QUIET` quantile over every other frame with sound."""
    sound = frames_at(bands, true_first(has_sound)[..., ::2])
    count = (has_sound.sum((1, 2)).clamp(min=1) / 2).ceil()
    mask = within(count, sound.shape[2])
    ranks = (QUIET * count).long()[:, None, None].expand(-1, BANDS, 1)
    ordered = sound.masked_fill(~mask, math.inf).sort(2).values
    return masked_mean(sound, mask), ordered.gather(2, ranks)
