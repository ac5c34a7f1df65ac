"""REMOS as the front end's prior: its clean-speech estimate, for speech in any vocabulary."""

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
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers
from k2remos.search.search import Pruning, Search

# In nats of power. A prior that cuts deeper erases speech where REMOS is wrong.
GAIN_RANGE = -3.0, 2.0
_PRUNING = Pruning(beam=60, max_active=1000)


class RemosEstimate(NamedTuple):
    """Attributes:
    gains: in log-mel, from the observation to its direct sound, (frames, channels).
    """

    observation: Observation
    estimates: Estimates
    gains: Frames

    def prior(self, spectra: Array, times: Array) -> "_FixedEstimate":
        """These gains as the deconvolution's `Prior`."""
        mel, bins = self.observation.config, spectra.shape[1]
        places = ((times - mel.frame_length / 2) / mel.frame_seconds).clip(0, len(self.gains) - 1)
        rows = self.gains[np.rint(places).astype(int)]
        mels, centres = mel_scale(np.arange(bins) / (OVERLAP * HOP_SECONDS)), mel_edges(mel)[1:-1]
        spread = np.array([np.interp(mels, centres, row) for row in np.eye(mel.channels)])
        return _FixedEstimate(time_smoothed(power_of(spectra)) * np.exp(Projection(spread.T)(rows)))


class _FixedEstimate(NamedTuple):
    speech: Array

    def estimate(self) -> Psds:
        return Psds(self.speech, np.zeros_like(self.speech))

    def update(self, dry: Array) -> None:
        """REMOS explains the recording itself, and has no use for a drier one."""


class RemosEstimator:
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
        origin: for rooms that were estimated blindly, the signature of what they came from.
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
        origin = signature((self, [(each, each.speaker) for each in whole]))
        utterances, options = resolve_rooms(utterances, self.model, self.options, workers)
        return utterances, RemosFrontEnd(self.model, options, origin=origin)

    @contextmanager
    def process(self, utterance: Utterance) -> Iterator[Processed]:
        found = self._estimator(utterance)
        with Offline(Kernels(found.prior)).process(utterance) as processed:
            yield processed._replace(
                log_mel=found.estimates.clean + np.log(found.observation.level)
            )

    @cached_property
    def _estimator(self) -> RemosEstimator:
        return RemosEstimator(self.model, self.options)
