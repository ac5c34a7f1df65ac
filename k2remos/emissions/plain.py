"""The method `plain`: scoring with a model's own densities, whatever their kind."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from k2remos.emissions.combined_order import CombinedOrderDecodable
from k2remos.emissions.conditional import ConditionalScorer
from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.gmm import GmmScorer, TransformedScorer
from k2remos.emissions.method import FirstPass, Method, MethodOptions, Tuning
from k2remos.emissions.regression import RegressionScorer
from k2remos.features.observation import Observation
from k2remos.features.streams import Streams
from k2remos.models import densities
from k2remos.models.acoustic import AcousticModel
from k2remos.runtime.arrays import Frames, floats

SCORERS: dict[type, Callable[[Any], Callable[..., Frames]]] = {
    densities.Mixtures: GmmScorer,
    densities.JointMixtures: ConditionalScorer,
    densities.RegressionMixtures: RegressionScorer,
    densities.TransformedMixtures: TransformedScorer,
}


class Plain(Method):
    def __init__(self, model: AcousticModel, options: MethodOptions) -> None:
        super().__init__(model, options)
        density = model.density
        self._kind: Callable[..., Decodable]
        if isinstance(density, densities.CombinedOrderMixtures):
            self._kind, self._scorers = (
                CombinedOrderDecodable,
                [SCORERS[type(p)](p) for p in (density.speech, density.entry)],
            )
        else:
            self._kind, self._scorers = DecodableMatrix, [SCORERS[type(density)](density)]
        sharp = model.features.kind.deltas or model.condition
        beam = 100 if isinstance(density, densities.RegressionMixtures) else 200 if sharp else 400
        self.tuning = Tuning(word_penalty=20 if sharp else 5, beam=beam)

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        streams = Streams(
            observation, self.model.features, self.model.condition, self.options.estimator
        )
        for seen in map(streams.__getitem__, spans):
            yield self._kind(*(floats(score(*seen)) for score in self._scorers))
