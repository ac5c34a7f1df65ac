"""HMM-IPM: decoding in noise with the max model, over pairs of a speech state and a noise state.

The search knows only speech states. With several noise states, each token carries their
probabilities given its own path, so a path's score is summed over all sequences of noise states.

Source: the paper on the integrated parametric model (IPM), (3) to (5).
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix, register
from k2remos.emissions.method import FirstPass, Method, MethodOptions, Tuning
from k2remos.emissions.noise.max_model import MaxScorer, log_mel_mixtures
from k2remos.emissions.noise.sources import at_observed_gain, leading
from k2remos.features.observation import Observation
from k2remos.kernels.jit import step
from k2remos.models.acoustic import AcousticModel
from k2remos.models.noise import LEAST_VARIANCE, NoiseModel
from k2remos.runtime.arrays import Array, Frames, Scalar, floats

# Multiplies the noise's variances: over an utterance, noise varies more than in the few frames that
# its model was estimated from.
WIDENING = 1.3
_LEAST_LOG_RATIO = -40.0  # These two keep float32 products clear of denormal numbers.
_LEAST_CHANCE = 1e-15
_MOST_VARIANCE = 1e4


class Ipm(Method):
    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        super().__init__(model, options)
        self._score = MaxScorer(log_mel_mixtures(model))
        self._source = options.noise or leading
        self.tuning = Tuning(word_penalty=20, beam=300)

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        noise = self._source(observation)
        log_mel, model = noise.observation.log_mel, at_observed_gain(noise)
        for span in spans:
            mean, variance = model.density.mean, WIDENING * model.density.variance
            if len(noise.mean) > 1:  # The user's estimates, frame by frame.
                mean = noise.mean[span, None, None]
                variance = np.clip(noise.variance[span, None, None], LEAST_VARIANCE, _MOST_VARIANCE)
            scores = self._score(log_mel[span], model.density.weight, mean, variance)
            yield (
                DecodableMatrix(floats(scores[:, 0]))
                if len(model.prior) == 1
                else Pairs.of(scores, model)
            )


class Pairs(NamedTuple):
    """The decodable for a noise model with several states: scores of (pdf, noise state) pairs.

    A token's memory holds the noise states' probabilities before a frame is observed, and its
    estimate holds them afterwards.

    Attributes:
        best: the log-likelihood with the noise state that fits best, (frames, pdfs).
        ratio: each noise state's likelihood relative to that, (frames, pdfs, states).
        transitions, prior: the noise HMM's transition and initial probabilities.
    """

    best: Frames
    ratio: Array
    transitions: Array
    prior: Array

    @staticmethod
    def of(scores: Array, noise: NoiseModel) -> "Pairs":
        """Make the decodable from log-likelihoods of the shape (frames, noise states, pdfs)."""
        best = scores.max(axis=1)
        ratio = np.exp(np.maximum(scores - best[:, None], _LEAST_LOG_RATIO)).swapaxes(1, 2)
        transitions = np.maximum(noise.transitions, _LEAST_CHANCE)
        return Pairs(*map(floats, (best, ratio, transitions, noise.prior)))

    @property
    def frames(self) -> int:
        return len(self.best)

    @property
    def pdfs(self) -> int:
        return self.best.shape[1]

    def start(self) -> tuple[Array, Array]:
        return self.prior[None], self.prior[None]


@step
def _predict(decodable: Pairs, frame: int, old: Array, estimate: Array, memory: Array) -> None:
    """Predict the noise state, as in the forward algorithm: memory = estimate @ transitions."""
    for state in range(len(decodable.prior)):
        chance = np.float32(0)
        for before in range(len(decodable.prior)):
            chance += estimate[0, before] * decodable.transitions[before, state]
        memory[0, state] = chance


@step
def _update(decodable: Pairs, frame: int, pdf: int, memory: Array, estimate: Array) -> Scalar:
    """Give log(memory · likelihoods), and write the noise states' posterior to `estimate`."""
    whole = np.float32(0)
    for state in range(len(decodable.prior)):
        estimate[0, state] = memory[0, state] * decodable.ratio[frame, pdf, state]
        whole += estimate[0, state]
    for state in range(len(decodable.prior)):
        estimate[0, state] /= whole
    return decodable.best[frame, pdf] + math.log(whole)


register(Pairs, _predict, _update)
