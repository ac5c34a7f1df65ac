"""Dereverberates segments that were spoken at one position, and so share a CTF."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from k2remos.enhancement.config import DEFAULT, EnhancementConfig
from k2remos.enhancement.ctf.beamformer import Beamformer
from k2remos.enhancement.ctf.deconvolution import Room
from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.measures import energy_decay, is_dry, pooled_powers
from k2remos.enhancement.ctf.passes import Passes, Prior, psds_of
from k2remos.enhancement.ctf.segments import Joined, Segment
from k2remos.runtime.arrays import Array

FEWEST_FRAMES = TAPS  # Shorter sound is left as it is. From twice this, it is fully enhanced.


class Acoustics(NamedTuple):
    """All that was learnt about one position of the talker.

    Attributes:
        beamformer: for an array, the filter that comes before the deconvolution with `room`.
        decay: the `energy_decay` at the main microphone as it was recorded.
    """

    room: Room
    beamformer: Beamformer | None
    decay: Array


class Estimate(NamedTuple):
    """The dry speech and the noise that were found in one segment.

    Attributes:
        speech: the dry speech's spectra, (frames, bins).
        noise_psd: the noise's PSD at the main microphone, (frames, bins).
        acoustics: None where the sound was left as it is.
        was_dry: whether the sound was left because it was dry already.
    """

    speech: Array
    noise_psd: Array
    acoustics: Acoustics | None
    was_dry: bool


class Backend(Protocol):
    """What dereverberates segments: the numba kernels, or torch. All above it is shared."""

    @property
    def config(self) -> EnhancementConfig: ...

    def dereverberate(
        self, segments: Sequence[Segment], known: Acoustics | None = None
    ) -> list[Estimate]:
        """Estimate the dry speech of segments that were spoken at one position.

        Args:
            known: what was learnt at the same position, to start from.
        """


@dataclass(frozen=True)
class Kernels:
    """The `Backend` that runs on numba's kernels, with any prior and any number of microphones."""

    prior: Prior
    config: EnhancementConfig = DEFAULT

    def dereverberate(
        self, segments: Sequence[Segment], known: Acoustics | None = None
    ) -> list[Estimate]:
        prior, config = self.prior, self.config
        is_array, room = len(segments[0].spectra) > 1, known and known.room
        main = Passes([each.main for each in segments], prior, config, None if is_array else room)
        speech, found = [segment.spectra[0] for segment in segments], None
        trust = np.float32(np.clip(main.frame_mask.sum() / FEWEST_FRAMES - 1, 0, 1))
        may_be_dry = bool(trust) and known is None
        was_dry = may_be_dry and is_dry(pooled_powers(main.recorded, main.psds), config.dry_db)
        if trust and not was_dry:
            passes, beamformer = main, None
            if is_array:
                beamformer = (known and known.beamformer) or _beamformer(segments, prior)
                steered = [Segment(beamformer.apply(each.spectra), each.times) for each in segments]
                passes = Passes(steered, prior, config, room)
            dry = self._dry(passes)
            if trust < 1:
                dry = [
                    trust * new + (1 - trust) * old for new, old in zip(dry, speech, strict=True)
                ]
            if is_array and not known:
                self._dry(main)  # The beamformer hides the room's decay.
            decay = known.decay if is_array and known else energy_decay(main.room)
            speech, found = dry, Acoustics(passes.room, beamformer, decay)
        noise = main.joined.apart(main.psds.noise, exponent=2)
        return [Estimate(*own, found, was_dry) for own in zip(speech, noise, strict=True)]

    def _dry(self, passes: Passes) -> list[Array]:
        for done in range(self.config.passes):
            if done:
                passes.update_prior()
            passes.deconvolve()
        weight = self.config.flat_weight(passes.noise_share)
        return passes.joined.apart(passes.speech(weight) * passes.frame_mask[:, None])


def _beamformer(segments: Sequence[Segment], prior: Prior) -> Beamformer:
    joined = Joined(segments)

    def speech_share(channel: Array) -> Array:
        pairs = zip(joined.spans, segments, strict=True)
        speech, noise = psds_of([prior(channel[span], each.times) for span, each in pairs])
        return speech / (speech + noise + np.float32(1e-20))

    return Beamformer.learnt(joined.spectra, speech_share)
