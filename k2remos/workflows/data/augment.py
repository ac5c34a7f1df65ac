"""`ReverbAndNoise`: a new room and new noise for each cut in each epoch of a training loop."""

import hashlib
import logging
from dataclasses import replace

import torch
from lhotse import CutSet
from lhotse.cut import Cut, MixedCut

from k2remos.errors import require
from k2remos.io.cut_sources import channel_ids, sounding_tracks
from k2remos.io.data import Data
from k2remos.simulation.conditions import Copy
from k2remos.simulation.lazy import LazyRenderer
from k2remos.workflows.data.conditions import Snr, open_conditions

logger = logging.getLogger(__name__)

# Indices into the shared tensor: the epoch, and a hash of the first cut's id (0 before any cut).
_EPOCH, _FIRST_CUT = range(2)
_NEEDS_NO_WARNING = -1  # Replaces that hash once `set_epoch` was called, or the warning was given.


class ReverbAndNoise:
    """A cut transform for lhotse's datasets that adds reverberation and noise.

    The room and the noise of a cut depend only on the seed, the epoch and the cut's id, and not on
    the batches or the workers. Cuts keep their ids, supervisions, lengths and number of channels,
    and lose any stored features. Their audio is computed when it is loaded, for example by
    `OnTheFlyFeatures`.

    Args:
        rirs: room impulse responses (RIRs), in any form that `read_data` takes. A mono cut gets an
            RIR's first microphone.
        noise: noise recordings in any form that `read_data` takes, or "white" or "car".
        snr: the ratio of reverberant speech to noise, in dB: one value, or the range to draw from.
        rir_prob: the probability that a cut gets an RIR.
        noise_prob: the probability that a cut gets noise.
        noise_field, noise_rirs, movement, late_gain: as in `simulate`.
        seed: fixes the random draws.

    Example:
        >>> augment = k2remos.ReverbAndNoise(rirs="rirs", noise="white", snr=(5, 20))
        >>> cuts = k2remos.simulate("data/test", noise="white", snr=60)
        >>> augment.set_epoch(3)
        >>> all(5 <= cut.snr <= 20 for cut in augment(cuts))
        True
    """

    def __init__(
        self,
        rirs: Data | None = None,
        noise: Data | None = None,
        snr: Snr | None = None,
        *,
        rir_prob: float = 1.0,
        noise_prob: float = 1.0,
        noise_field: str = "independent",
        noise_rirs: Data | None = None,
        movement: str | None = None,
        late_gain: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._conditions = open_conditions(
            rirs=rirs,
            noise=noise,
            snr=snr,
            rir_prob=rir_prob,
            noise_prob=noise_prob,
            noise_field=noise_field,
            noise_rirs=noise_rirs,
            movement=movement,
            late_gain=late_gain,
            microphones=None,
            seed=seed,
            scans_noise=False,
        )
        # A DataLoader's workers hold copies of this object, and persistent workers never get a new
        # copy. So the epoch reaches them through shared memory.
        self._shared = torch.zeros(2, dtype=torch.int64).share_memory_()

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        self._shared.share_memory_()  # A copy from `pickle` or `deepcopy` has ordinary memory.

    def set_epoch(self, epoch: int) -> None:
        """Choose the epoch's draws. Call it before each epoch, like the sampler's `set_epoch`."""
        self._shared[_EPOCH], self._shared[_FIRST_CUT] = epoch, _NEEDS_NO_WARNING

    def __call__(self, cuts: CutSet) -> CutSet:
        """Give each cut its room and its noise for this epoch."""
        given, epoch = list(cuts), f"epoch {int(self._shared[_EPOCH])}"
        self._warn_of_a_second_pass(given)
        return CutSet.from_cuts([self._augmented(cut, epoch) for cut in given])

    def _augmented(self, cut: Cut, epoch: str) -> Cut:
        channels = len(channel_ids(cut))
        renderer = LazyRenderer(replace(self._conditions, microphones=channels))
        augmented = renderer.with_scene(cut, [_lasting_id(cut), epoch], Copy())
        require(
            len(channel_ids(augmented)) == channels,
            f"{cut.id}: has {channels} channels, and the response that it drew has fewer",
        )
        return augmented

    def _warn_of_a_second_pass(self, cuts: list[Cut]) -> None:
        """Warn once if the first cut comes again and `set_epoch` was never called.

        Every epoch would then get the same draws, and nothing else would show it.
        """
        if not cuts or (first := int(self._shared[_FIRST_CUT])) == _NEEDS_NO_WARNING:
            return
        digests = (hashlib.sha256(_lasting_id(cut).encode()).digest() for cut in cuts)
        marks = [1 + int.from_bytes(digest[:7], "little") for digest in digests]
        if not first:
            self._shared[_FIRST_CUT] = marks[0]
        elif first in marks:
            self._shared[_FIRST_CUT] = _NEEDS_NO_WARNING
            logger.warning(
                "ReverbAndNoise has met a cut again, and gives it the same room and noise; "
                "call its set_epoch before each epoch"
            )


def _lasting_id(cut: Cut) -> str:
    """An id that is the same in every run. lhotse gives a mix or a padded cut a random one."""
    while isinstance(cut, MixedCut) and (tracks := sounding_tracks(cut)):
        cut = tracks[0].cut
    return str(cut.id)
