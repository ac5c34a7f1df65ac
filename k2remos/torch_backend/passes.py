"""The prior and the deconvolution by turns. Inference and the large prior's training run this."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.passes import MOST_GAIN, NEARBY_FRAMES
from k2remos.torch_backend.deconvolution import Deconvolution, Rooms
from k2remos.torch_backend.frames import power_of, sounding
from k2remos.torch_backend.measures import noise_share
from k2remos.torch_backend.on_kernels import KernelDeconvolution
from k2remos.torch_backend.segments import Apart, Segments
from k2remos.torch_backend.steadiness import ctf_precision

Em: TypeAlias = type[Deconvolution] | type[KernelDeconvolution]


class Psds(NamedTuple):
    """Power spectral densities of the dry speech and the noise, each (segments, bins, frames)."""

    speech: Tensor
    noise: Tensor


class Deconvolved(NamedTuple):
    """The result of the latest pass of EM.

    Attributes:
        speech: maps a flat-prior weight to the dry spectra, (segments, bins, frames).
        psds: the estimate that EM worked with.
        flat_weight: the flat-prior weight that suits each row's noise, (rows, 1, 1).
    """

    speech: Callable[[Tensor | float], Tensor]
    psds: Psds
    flat_weight: Tensor


class TorchPrior(Protocol):
    """A speech prior in torch. It is given segments at a mean power of one."""

    @property
    def dry_judge(self) -> "TorchPrior":
        """The prior whose first estimate decides whether a segment is dry already."""

    def psds(self, segments: Segments, latest: Deconvolved | None) -> Psds:
        """Estimate the PSDs for the next pass. Before the first pass, `latest` is None."""

    def output(self, segments: Segments, latest: Deconvolved) -> Tensor:
        """The dry speech's spectra after the last pass."""


class Outcome(NamedTuple):
    """The dry spectra of each segment, the PSDs of each pass, and the room of each row."""

    speech: Tensor
    psds: list[Psds]
    rooms: Rooms


def run_passes(
    segments: Segments,
    first: Psds,
    prior: TorchPrior,
    config: EnhancementConfig,
    layout: Apart,
    known: Rooms | None = None,
    em: Em = Deconvolution,
) -> Outcome:
    """Dereverberate levelled segments. Gradients reach the prior's results, but don't pass EM.

    Args:
        first: the prior's first estimate.
        known: rooms to start from. The first pass leaves them as they are.
    """
    recorded, psds = layout.join(segments.spectra), [first]
    frame_mask = sounding(recorded)
    share = noise_share(recorded, layout.join(first.noise.detach()), frame_mask)
    precision = ctf_precision(recorded, frame_mask, share, config) * (known is None)
    deconvolution = em(recorded, layout.lengths, frame_mask, precision, config, known)
    most = MOST_GAIN * functional.max_pool1d(
        power_of(recorded), NEARBY_FRAMES, 1, NEARBY_FRAMES // 2
    )

    def speech(flat_prior_weight: Tensor | float) -> Tensor:
        dry = deconvolution.speech(flat_prior_weight)
        return layout.split(dry * (most / (power_of(dry) + 1e-30)).clamp(max=1).sqrt())

    latest = Deconvolved(speech, first, config.flat_weight(share[:, None, None]))
    for done in range(config.passes):
        if done:
            psds.append(prior.psds(segments, latest))
        with torch.no_grad():
            speech_psd, noise_psd = map(layout.join, psds[-1])
            deconvolution.fit(speech_psd, noise_psd, learns_room=known is None or done > 0)
        latest = latest._replace(psds=psds[-1])
    dry = prior.output(segments, latest) * sounding(segments.spectra)
    return Outcome(dry, psds, deconvolution.rooms)
