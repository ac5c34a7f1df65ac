"""Dry speech from segments that were said in one place, and what that shows of the room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.beamformer import Beamformer
from k2remos.enhancement.em import TAPS
from k2remos.enhancement.measures import band_powers, energy_decay, is_dry
from k2remos.enhancement.passes import Passes, Prior, psds_of
from k2remos.enhancement.room import Room
from k2remos.enhancement.segments import Joined, Segment
from k2remos.runtime.arrays import Array

_PASSES = 2
# The posterior mean alone keeps too much of the prior's mistakes. In noise, it gains more.
_FLAT_PRIOR_WEIGHT, _LESS_IN_NOISE = 0.65, 0.4
_FEWEST_FRAMES = TAPS  # Less sound stays as it is. The effect is whole at twice as much.


class Acoustics(NamedTuple):
    """All that was learnt of one place.

    Attributes:
        beamformer: an array's, which `room` comes after.
        decay: the `energy_decay` at the main microphone as it was recorded.
    """

    room: Room
    beamformer: Beamformer | None
    decay: Array


class Estimate(NamedTuple):
    """What was found in one segment.

    Attributes:
        speech: the dry speech's spectra, (frames, bins).
        noise_psd: at the main microphone, (frames, bins).
        acoustics: None where the sound was left as it is.
        was_dry: whether that is because it needed nothing.
    """

    speech: Array
    noise_psd: Array
    acoustics: Acoustics | None
    was_dry: bool


def undo_room(
    segments: Sequence[Segment], prior: Prior, known: Acoustics | None = None
) -> list[Estimate]:
    """An estimate for each segment.

    Args:
        known: what was learnt in the same place, to start from.
    """
    is_array, room = len(segments[0].spectra) > 1, known and known.room
    main = Passes([each.main for each in segments], prior, None if is_array else room)
    speech, found = [segment.spectra[0] for segment in segments], None
    trust = np.float32(np.clip(main.frame_mask.sum() / _FEWEST_FRAMES - 1, 0, 1))
    was_dry = bool(trust and known is None and is_dry(band_powers(main.recorded, main.psds)))
    if trust and not was_dry:
        passes, beamformer = main, None
        if is_array:
            beamformer = (known and known.beamformer) or _beamformer(segments, prior)
            steered = [Segment(beamformer.apply(each.spectra), each.times) for each in segments]
            passes = Passes(steered, prior, room)
        dry = _dry(passes)
        if trust < 1:
            dry = [trust * new + (1 - trust) * old for new, old in zip(dry, speech, strict=True)]
        if is_array and not known:
            _dry(main)  # The beamformer hides the room's decay.
        decay = known.decay if is_array and known else energy_decay(main.room)
        speech, found = dry, Acoustics(passes.room, beamformer, decay)
    noise = main.joined.apart(main.psds.noise, exponent=2)
    return [Estimate(*own, found, was_dry) for own in zip(speech, noise, strict=True)]


def flat_prior_weight(noise_share: float) -> float:
    return _FLAT_PRIOR_WEIGHT - _LESS_IN_NOISE * noise_share


def _dry(passes: Passes) -> list[Array]:
    for done in range(_PASSES):
        if done:
            passes.update_prior()
        passes.deconvolve()
    weight = flat_prior_weight(passes.noise_share)
    return passes.joined.apart(passes.speech(weight) * passes.frame_mask[:, None])


def _beamformer(segments: Sequence[Segment], prior: Prior) -> Beamformer:
    joined = Joined(segments)

    def speech_share(channel: Array) -> Array:
        pairs = zip(joined.places, segments, strict=True)
        speech, noise = psds_of([prior(channel[place], each.times) for place, each in pairs])
        return speech / (speech + noise + np.float32(1e-20))

    return Beamformer.learnt(joined.spectra, speech_share)
