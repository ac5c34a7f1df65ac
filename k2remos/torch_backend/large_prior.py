"""The large prior: one U-Net estimates the PSDs before each pass, and then mixes the output.

In each bin and frame, with the network's outputs `a`, `b` and `g`:

    dry = (mean + sigmoid(a) (flat - mean) + sigmoid(b - 3) recorded) exp(g)

`mean` is EM's posterior mean of the speech, and `flat` is its estimate under a flat prior.
"""

from enum import IntEnum

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.prior.bands import FLOOR, LEAST_GAIN, MOST_GAIN
from k2remos.enhancement.stft import BINS, OVERLAP
from k2remos.torch_backend.frames import masked_mean, power_of, sounding, time_smoothed
from k2remos.torch_backend.passes import Deconvolved, Psds, TorchPrior
from k2remos.torch_backend.segments import Segments
from k2remos.torch_backend.unet import INPUTS, STRIDE, UNet


class _Stage(IntEnum):
    FIRST_PSDS, LATER_PSDS, OUTPUT = range(3)


class UNetPrior:
    """The `TorchPrior` of a `UNet`.

    Args:
        dry_judge: the prior that decides what is dry already, if not this one. The test's
            threshold suits a small network, and the U-Net finds a room in some dry speech.
        in_bfloat16: run the network in bfloat16, which is precise enough for training.
    """

    def __init__(
        self, network: UNet, dry_judge: TorchPrior | None = None, in_bfloat16: bool = False
    ) -> None:
        self._network, self._in_bfloat16 = network, in_bfloat16
        self.dry_judge: TorchPrior = dry_judge or self

    def psds(self, segments: Segments, latest: Deconvolved | None) -> Psds:
        recorded = segments.spectra
        power = power_of(recorded)
        if latest is None:
            stage, mean, flat, psds = _Stage.FIRST_PSDS, recorded, recorded, Psds(power, power)
        else:
            stage, mean, flat = _Stage.LATER_PSDS, latest.speech(0), latest.speech(1)
            psds = latest.psds
        outputs = self._outputs(recorded, mean, flat, psds, stage)[3:]
        speech, noise = (2 * outputs - 1).clamp(LEAST_GAIN, MOST_GAIN).exp()
        return Psds(time_smoothed(power_of(flat)) * speech, time_smoothed(power) * noise)

    def output(self, segments: Segments, latest: Deconvolved) -> Tensor:
        recorded, mean, flat = segments.spectra, latest.speech(0), latest.speech(1)
        a, b, gain = self._outputs(recorded, mean, flat, latest.psds, _Stage.OUTPUT)[:3]
        mixed = mean + a.sigmoid() * (flat - mean) + (b - 3).sigmoid() * recorded
        return mixed * gain.clamp(-8, 3).exp()

    def _outputs(
        self, recorded: Tensor, mean: Tensor, flat: Tensor, psds: Psds, stage: _Stage
    ) -> Tensor:
        """Run the network, and return (OUTPUTS, segments, bins, frames)."""
        _, bins, frames = recorded.shape
        with torch.no_grad():
            missing = 0, -frames % STRIDE, 0, BINS - bins
            given = [functional.pad(values, missing) for values in (recorded, mean, flat, *psds)]
            mask = sounding(given[0])
            inputs = _inputs(given[0], given[1], given[2], Psds(*given[3:]), stage, mask)
        # On a GPU without bfloat16, torch 1.13 refuses that type even where autocast is off.
        precision = torch.bfloat16 if self._in_bfloat16 else None
        with torch.autocast(recorded.device.type, precision, enabled=self._in_bfloat16):
            outputs = self._network(inputs, mask)
        return outputs[..., :bins, :frames].transpose(0, 1).float().contiguous()


def _inputs(
    recorded: Tensor, mean: Tensor, flat: Tensor, psds: Psds, stage: _Stage, mask: Tensor
) -> Tensor:
    """What the network sees of each bin in each frame, (segments, INPUTS, BINS, frames)."""
    level, flat_power = _log(power_of(recorded)), power_of(flat)
    centre, bins = masked_mean(level, mask), torch.arange(BINS, device=level.device)[:, None]
    powers = power_of(mean), flat_power, *psds, time_smoothed(flat_power)
    # The phase's advance in a hop, beyond that of the bin's own frequency, shows the harmonics.
    advance = _unit(flat * functional.pad(flat, (1, 0))[..., :-1].conj())
    advance *= torch.exp(-2j * torch.pi / OVERLAP * (bins % OVERLAP))
    shift = _unit(recorded * flat.conj())
    cells = [
        *((own - centre) / 3 for own in (level, *map(_log, powers))),
        ((_log(power_of(recorded - flat)) - level) / 3).clamp(min=-2),
        *(shift.real, shift.imag, advance.real, advance.imag),
        (centre + 4) / 4,
        bins * (2 / (BINS - 1)) - 1,
        *(torch.full_like(centre, stage == each) for each in _Stage),
    ]
    assert len(cells) == INPUTS
    stacked = torch.stack(torch.broadcast_tensors(*cells), 1).clamp_(-4, 4).mul_(mask[:, None])
    return stacked.contiguous(memory_format=torch.channels_last)


def _log(power: Tensor) -> Tensor:
    return (power + FLOOR).log()


def _unit(values: Tensor) -> Tensor:
    return values * (power_of(values) + 1e-20).rsqrt()
