"""REMOS for mixtures, cepstra and deltas.

Deltas look ahead, and cepstra tie all channels together, so neither fits in a path's memory. A
first pass with static Gaussians finds the clean speech and the late sound. The second averages
two scores whose errors differ: the clean estimate under the model, and the observation under the
model compensated for the late sound.
"""

import numpy as np

from k2remos.arrays import Array, Frames, floats
from k2remos.emissions.gmm import GmmScorer
from k2remos.emissions.interface import Scores
from k2remos.emissions.method import Blocks, Method, Setup, Tuning, spans
from k2remos.emissions.remos_method import Estimates, Remos
from k2remos.emissions.vts import STREAMS, Sounds, VtsScorer
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.features.transforms import (
    channel_means,
    smoothed,
    transform,
    with_context,
    with_deltas,
)
from k2remos.models.densities import marginal

ESTIMATE_WEIGHT = 0.55


def remos_for(setup: Setup) -> Method:
    return Remos(setup) if setup.model.static is None else TwoPass(setup)


class TwoPass:
    tuning = Tuning(word_penalty=30, beam=200)

    def __init__(self, setup: Setup) -> None:
        self.first, self._search = Remos(setup), setup.first_pass
        self._features, clean = setup.model.features, marginal(setup.model.density)
        self._plain, self._compensated = GmmScorer(clean), VtsScorer(clean, self._features)

    def prepare(self, observation: Observation) -> Blocks:
        blocks = self.first.prepare(observation)
        pdfs = self._search(map(blocks, spans(len(observation))))
        # A path that ran out of graph is shorter than the utterance.
        found = blocks.estimates(np.pad(pdfs, (0, len(observation) - len(pdfs))))
        return self.second(blocks.observation, found, channel_means(found.clean, self._features))

    def second(self, observation: Observation, found: Estimates, channel_means: Array) -> Blocks:
        power, mel = observation.power, observation.config
        means = np.broadcast_to(channel_means, power.shape)

        def block(span: slice) -> Scores:
            wide, own = with_context(span, len(power))
            estimate = transform(smoothed(found.clean[wide]), self._features, means[wide])[own]
            sounds = Sounds(
                observed=_streams(log_mel(power[wide], mel))[own],
                late=_streams(log_mel(np.exp(found.late[wide]), mel))[own],
                late_variance=found.late_variance[span],
                gain=means[span] + self.first.room.direct_mean,
            )
            scores = ESTIMATE_WEIGHT * self._plain(estimate)
            return Scores(floats(scores + (1 - ESTIMATE_WEIGHT) * self._compensated(sounds)))

        return block


def _streams(frames: Frames) -> Array:
    return with_deltas(frames, STREAMS - 1).reshape(len(frames), STREAMS, -1)
