"""The front end with REMOS's clean-speech estimate as its speech prior, instead of the network.

REMOS searches a loop of the model's states here, so the speech may have any vocabulary.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from k2remos.emissions.method import ByRoom, MethodOptions
from k2remos.emissions.remos.method import Estimates, Remos
from k2remos.enhancement.ctf.one_room import Kernels
from k2remos.enhancement.ctf.passes import Psds
from k2remos.enhancement.prior.bands import time_smoothed
from k2remos.enhancement.stft import HOP_SECONDS, OVERLAP, power_of
from k2remos.features.config import MelConfig
from k2remos.features.filterbank import mel_edges, mel_scale
from k2remos.features.observation import Observation, observe
from k2remos.features.transforms import smoothed
from k2remos.frontend.base import FrontEnd, Processed
from k2remos.frontend.offline import Offline
from k2remos.graphs.build import state_loop
from k2remos.io.shard import with_whole
from k2remos.io.signature import signature
from k2remos.io.utterance import Utterance
from k2remos.kernels.products import Projection
from k2remos.models.acoustic import AcousticModel
from k2remos.rooms.blind import resolve_rooms
from k2remos.rooms.grouping import needs_neighbours
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers
from k2remos.search.search import Pruning, Search

# The limits of the gains, as natural logs of power ratios. A lower limit would let the prior erase
# speech where REMOS is wrong.
GAIN_RANGE = -3.0, 2.0
_PRUNING = Pruning(beam=60, max_active=1000)


class RemosEstimate(NamedTuple):
    """REMOS's result for one utterance.

    Attributes:
        gains: the log-mel gains that turn the observation into its direct sound, (frames,
            channels).
    """

    observation: Observation
    estimates: Estimates
    gains: Frames

    def prior(self, spectra: Array, times: Array) -> "_FixedEstimate":
        """A `Prior` for the deconvolution: the speech PSD is the recorded power times the gains.

        Args:
            spectra: a segment's STFT, (frames, bins).
            times: the time of each of its frames in the utterance, in seconds.
        """
        mel, bins = self.observation.config, spectra.shape[1]
        frames = ((times - mel.frame_length / 2) / mel.frame_seconds).clip(0, len(self.gains) - 1)
        rows = self.gains[np.rint(frames).astype(int)]
        mels, centres = mel_scale(np.arange(bins) / (OVERLAP * HOP_SECONDS)), mel_edges(mel)[1:-1]
        spread = np.array([np.interp(mels, centres, row) for row in np.eye(mel.channels)])
        return _FixedEstimate(time_smoothed(power_of(spectra)) * np.exp(Projection(spread.T)(rows)))


class _FixedEstimate(NamedTuple):
    """A PSD estimator that always gives the same speech PSD, and no noise."""

    speech: Array

    def estimate(self) -> Psds:
        return Psds(self.speech, np.zeros_like(self.speech))

    def update(self, dry: Array) -> None:
        """Ignore the dereverberated speech: REMOS models the recording itself."""


class RemosEstimator:
    """Estimates an utterance's clean speech, along REMOS's best path through a loop of states."""

    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        self.model, self._remos = model, ByRoom(partial(Remos, model), options)
        self._graph = state_loop(self.model.hmm)

    def __call__(self, utterance: Utterance) -> RemosEstimate:
        recorded = observe(utterance, self.model.features.mel)
        remos = self._remos(recorded)
        prepared = remos.prepare(recorded)
        observation = prepared.observation
        estimates = prepared.estimates(Search(self._graph, _PRUNING).pdfs(prepared.all()))
        gains = smoothed(estimates.clean)
        gains += np.float32(remos.room.direct_mean) - observation.log_mel
        return RemosEstimate(observation, estimates, np.clip(gains, *GAIN_RANGE, out=gains))


@dataclass(frozen=True)
class RemosFrontEnd(FrontEnd):
    """The offline front end with REMOS as its prior. It also gives REMOS's log-mel estimate.

    Attributes:
        origin: if the rooms were estimated blindly, the signature of the settings and the
            utterances that they were estimated from.
    """

    model: AcousticModel
    options: MethodOptions
    origin: str = field(default="", kw_only=True)

    @property
    def identity(self) -> object:
        return self.origin or (self.model, self.options)

    @property
    def mel(self) -> MelConfig:
        return self.model.features.mel

    def prepare(
        self, utterances: Iterable[Utterance], workers: Workers
    ) -> tuple[Iterator[Utterance], FrontEnd]:
        if not self.options.blind:
            return iter(utterances), self
        utterances, _, whole = with_whole(utterances)
        utterances, options = resolve_rooms(utterances, self.model, self.options, workers)
        # The rooms count too, since they differ after a run in which a command failed.
        rooms = options.rooms and options.rooms.models
        origin = signature((self, [(each, each.speaker) for each in whole], rooms))
        return utterances, RemosFrontEnd(self.model, options, origin=origin)

    @contextmanager
    def process(self, utterance: Utterance) -> Iterator[Processed]:
        found, rooms = self._estimator(utterance), self.options.rooms
        # Its neighbours choose a short utterance's room, and they may not all have been readable.
        may_change = bool(rooms and len(rooms.models) > 1) and needs_neighbours(found.observation)
        with Offline(Kernels(found.prior)).process(utterance) as processed:
            yield processed._replace(
                log_mel=found.estimates.clean + np.log(found.observation.level),
                is_provisional=may_change or processed.is_provisional,
            )

    @cached_property
    def _estimator(self) -> RemosEstimator:
        return RemosEstimator(self.model, self.options)
