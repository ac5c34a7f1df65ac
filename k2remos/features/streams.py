"""The feature streams that a model's densities score.

A stream here is a part of the feature vector with a density of its own, as in a multi-stream HMM.
"""

from itertools import islice

import numpy as np

from k2remos.features.config import FeatureConfig, static_features
from k2remos.features.interference import Condition, InterferenceEstimator, interference
from k2remos.features.level import log_mel
from k2remos.features.observation import Observation
from k2remos.features.transforms import cmvn_means, projection, transform, with_context
from k2remos.runtime.arrays import Frames

CONDITION_CEPSTRA = 13


def condition_size(features: FeatureConfig) -> int:
    """The number of cepstra of the interference estimate that a cepstral model regresses on."""
    return min(CONDITION_CEPSTRA, features.statics)


class Streams:
    """An observation's feature streams. Indexing with a slice of frames gives a tuple of arrays.

    The tuple depends on the model:

    - Without a condition: the features.
    - Conditional, on static features: the features, and the interference estimate in the same form.
    - Conditional, on cepstra: the features, the estimate's first cepstra, and then the observation
      and the estimate as `static_features`.
    """

    def __init__(
        self,
        observation: Observation,
        features: FeatureConfig,
        condition: Condition | None = None,
        estimator: InterferenceEstimator | None = None,
    ) -> None:
        self._features, self._log_mel = features, observation.log_mel
        mapping = condition.mapping if condition else None
        self._mapped = mapping(observation) if mapping else self._log_mel
        means = observation.means
        if means is None or not features.kind.cmvn:
            means = cmvn_means(self._mapped, features)
        self._means = np.broadcast_to(means, self._log_mel.shape)
        needed = 2 if features.kind.basis == "cosine" else 1
        powers = (
            islice(interference(condition, observation, estimator), needed) if condition else []
        )
        self._blind = condition is not None and condition.source == "none"
        self._estimates = [log_mel(power, features.mel) for power in powers]

    def __getitem__(self, span: slice) -> tuple[Frames, ...]:
        features = self._features
        wide, own = with_context(span, len(self._log_mel))
        seen = transform(self._mapped[wide], features, self._means[wide])[own]
        if len(self._estimates) < 2:
            return seen, *(transform(estimate[span], features) for estimate in self._estimates)
        near, far = (estimate[span] for estimate in self._estimates)
        cepstra = projection(features)(far - self._means[span])[:, : condition_size(features)]
        cepstra = np.zeros_like(cepstra) if self._blind else cepstra
        static = static_features(features.mel)
        return seen, cepstra, transform(self._log_mel[span], static), transform(near, static)
