"""Dry speech from a batch of segments, unless they are dry already or too short to show a room."""

from typing import NamedTuple

import torch
from torch import Tensor

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.one_room import FEWEST_FRAMES
from k2remos.torch_backend.deconvolution import Deconvolution, Rooms
from k2remos.torch_backend.frames import sounding
from k2remos.torch_backend.measures import is_dry
from k2remos.torch_backend.passes import Em, Psds, TorchPrior, run_passes
from k2remos.torch_backend.segments import Apart, Segments


class Estimates(NamedTuple):
    """What was found in a batch.

    Attributes:
        speech, noise_psd: (segments, bins, frames), at the segments' own levels.
        was_dry, was_deconvolved: for each row, (rows,).
        rooms: those of the rows that were deconvolved, or None if there are none.
    """

    speech: Tensor
    noise_psd: Tensor
    was_dry: Tensor
    was_deconvolved: Tensor
    rooms: Rooms | None


def dereverberate(
    given: Segments,
    prior: TorchPrior,
    config: EnhancementConfig,
    arrange: type[Apart] = Apart,
    known: Rooms | None = None,
    em: Em = Deconvolution,
) -> Estimates:
    """The twin of `Kernels.dereverberate`, for one microphone.

    Args:
        arrange: `Apart` gives each segment its own room, and `Together` gives all of them one.
        known: the room to start from, for segments that are `Together`.
    """
    judge = prior.dry_judge if known is None else prior  # In a known room, nothing counts as dry.
    # A caller's autocast would round the products that the dry test and the prior rely on.
    with torch.no_grad(), torch.autocast(given.spectra.device.type, enabled=False):
        (segments, scales), layout = given.levelled(), arrange(given)
        recorded, first = layout.join(segments.spectra), judge.psds(segments, None)
        trust = (sounding(recorded).sum((1, 2)) / FEWEST_FRAMES - 1).clamp(0, 1)
        speech_psd, noise_psd = map(layout.join, first)
        was_dry = is_dry(recorded, speech_psd, noise_psd, layout.lengths, config.dry_db)
        was_dry &= (trust > 0) & (known is None)
        is_wanted = (trust > 0) & ~was_dry
        speech, noise, rooms = given.spectra.clone(), first.noise, None
        del recorded, speech_psd, noise_psd
        if len(wanted := is_wanted.expand(len(speech)).nonzero()[:, 0]):
            segments = Segments(*(values[wanted] for values in segments))
            if judge is prior:
                first = Psds(*(values[wanted] for values in first))
            else:
                first = prior.psds(segments, None)
            dry, psds, rooms = run_passes(
                segments, first, prior, config, arrange(segments), known, em
            )
            share = trust[is_wanted, None, None]
            speech[wanted] = share * scales[wanted] * dry + (1 - share) * speech[wanted]
            noise[wanted] = psds[-1].noise
        return Estimates(speech, noise * scales.square(), was_dry, is_wanted, rooms)
