"""Dry speech from segments that were said in one place, and what that shows of the room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.em import TAPS
from k2remos.enhancement.measures import is_dry
from k2remos.enhancement.passes import Passes, Prior, Segment
from k2remos.enhancement.room import Room
from k2remos.runtime.arrays import Array

_PASSES = 2
# The posterior mean alone keeps too much of the prior's mistakes. In noise, it gains more.
_FLAT_PRIOR_WEIGHT, _LESS_IN_NOISE = 0.65, 0.4
_FEWEST_FRAMES = TAPS  # Less sound stays as it is. The effect is whole at twice as much.


class Estimate(NamedTuple):
    """What was found in one segment.

    Attributes:
        speech: the dry speech's spectra, (frames, bins).
        noise_psd: at the main microphone, (frames, bins).
        room: None where the sound was left as it is.
        was_dry: whether that is because it needed nothing.
    """

    speech: Array
    noise_psd: Array
    room: Room | None
    was_dry: bool


def undo_room(
    segments: Sequence[Segment], prior: Prior, room: Room | None = None
) -> list[Estimate]:
    """An estimate for each segment.

    Args:
        room: one that was learnt in the same place, to start from.
    """
    passes = Passes(segments, prior, room)
    trust = np.float32(np.clip(passes.frame_mask.sum() / _FEWEST_FRAMES - 1, 0, 1))
    was_dry = bool(trust and room is None and is_dry(passes.recorded, passes.psds))
    if was_dry or not trust:
        speech, room = [segment.spectra[0] for segment in segments], None
    else:
        for done in range(_PASSES):
            if done:
                passes.update_prior()
            passes.deconvolve()
        weight = _FLAT_PRIOR_WEIGHT - _LESS_IN_NOISE * passes.noise_share
        dry = passes.speech(weight) * passes.frame_mask[:, None]
        dry = dry if trust == 1 else trust * dry + (1 - trust) * passes.recorded
        speech, room = passes.apart(dry), passes.room
    noise = passes.apart(passes.psds.noise, exponent=2)
    return [Estimate(*own, room, was_dry) for own in zip(speech, noise, strict=True)]
