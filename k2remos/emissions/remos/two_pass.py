"""Two-pass REMOS, for models with mixtures, cepstra or deltas.

Deltas look ahead, and cepstra tie all channels together, so neither fits in a path's memory. A
first pass with static Gaussians estimates the clean speech and the late sound. The second pass
averages two log-likelihoods whose errors differ: that of the clean estimate under the model, and
that of the observation under the model compensated for the late sound.

Source: ours. The REMOS thesis leaves these features open, in section 4.8.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.gmm import GmmScorer
from k2remos.emissions.method import ByRoom, FirstPass, Method, MethodOptions, Tuning
from k2remos.emissions.remos.method import MARGIN_SHARE, Estimates, Remos
from k2remos.emissions.remos.vts import Sounds, VtsScorer, in_streams
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.features.transforms import (
    basis,
    cmvn_means,
    smoothed,
    transform,
    with_context,
)
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import marginal
from k2remos.runtime.arrays import Array, floats

ESTIMATE_WEIGHT = 0.55  # The weight of the clean estimate's log-likelihood in that average.


def remos_for(model: AcousticModel, options: MethodOptions) -> Method:
    """Build the REMOS method that suits a model: one pass or two, in one room or in several."""
    return (InRooms if options.rooms or options.blind else _in_one_room)(model, options)


def _in_one_room(model: AcousticModel, options: MethodOptions) -> Method:
    return (Remos if model.static is None else TwoPass)(model, options)


class InRooms(Method):
    """REMOS with several room models: each utterance is scored with that of its own room."""

    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        super().__init__(model, options)
        self._by_room = ByRoom(partial(_in_one_room, model), options)
        self.tuning = self._by_room.made[0].tuning

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        return self._by_room(observation).decodables(observation, spans, first_pass)


class TwoPass(Method):
    tuning = Tuning(word_penalty=30, beam=200, first_pass_share=0.5, margin_share=MARGIN_SHARE)

    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        super().__init__(model, options)
        self.first = Remos(model, options, rough=True)
        self._features, clean = model.features, marginal(model.density)
        self._plain, self._compensated = GmmScorer(clean), VtsScorer(clean, basis(self._features))

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        prepared = self.first.prepare(observation)
        found = prepared.estimates(first_pass(prepared.all()))
        means = cmvn_means(found.clean, self._features)
        return self.second(prepared.observation, found, means, spans)

    def second(
        self, observation: Observation, found: Estimates, means: Array, spans: Iterable[slice]
    ) -> Iterator[Decodable]:
        """The second pass's decodables, one for each range of frames in `spans`.

        Args:
            found: the first pass's estimates.
            means: the log-mel means that CMVN subtracts, (frames or 1, channels).
        """
        power, mel = observation.power, observation.config
        means = np.broadcast_to(means, power.shape)
        for span in spans:
            wide, own = with_context(span, len(power))
            estimate = transform(smoothed(found.clean[wide]), self._features, means[wide])[own]
            sounds = Sounds(
                observed=in_streams(log_mel(power[wide], mel))[own],
                late=in_streams(log_mel(np.exp(found.late[wide]), mel))[own],
                late_variance=found.late_variance[span],
                gain=means[span] + self.first.room.direct_mean,
            )
            scores = ESTIMATE_WEIGHT * self._plain(estimate)
            # The compensated score is slow, and neighbouring frames overlap. So only the even
            # frames get one, and the odd frames are interpolated.
            even = (1 - ESTIMATE_WEIGHT) * self._compensated(Sounds(*(a[::2] for a in sounds)))
            scores[::2] += even
            scores[1::2] += ((even + np.vstack([even[1:], even[-1:]])) / 2)[: len(scores) // 2]
            yield DecodableMatrix(floats(scores))
