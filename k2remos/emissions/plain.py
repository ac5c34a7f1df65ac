"""Scoring with the model's own densities, whatever their kind."""

from collections.abc import Callable
from typing import Any

from k2remos.arrays import Frames, floats
from k2remos.emissions.combined_order import ArcScores
from k2remos.emissions.conditional import ConditionalScorer
from k2remos.emissions.gmm import GmmScorer
from k2remos.emissions.interface import Block, Scores
from k2remos.emissions.method import Blocks, Setup, Tuning
from k2remos.emissions.regression import RegressionScorer
from k2remos.emissions.transformed import TransformedScorer
from k2remos.features.observation import Observation
from k2remos.features.streams import Streams
from k2remos.models import densities

SCORERS: dict[type, Callable[[Any], Callable[..., Frames]]] = {
    densities.Mixtures: GmmScorer,
    densities.JointMixtures: ConditionalScorer,
    densities.RegressionMixtures: RegressionScorer,
    densities.TransformedMixtures: TransformedScorer,
}


class Plain:
    def __init__(self, setup: Setup) -> None:
        self._model, self._table, density = setup.model, setup.table, setup.model.density
        self._kind: Callable[..., Block]
        if isinstance(density, densities.CombinedOrderMixtures):
            self._kind, self._scorers = (
                ArcScores,
                [SCORERS[type(p)](p) for p in (density.speech, density.entry)],
            )
        else:
            self._kind, self._scorers = Scores, [SCORERS[type(density)](density)]
        sharp = setup.model.features.kind.deltas or setup.model.condition
        beam = 100 if isinstance(density, densities.RegressionMixtures) else 200 if sharp else 400
        self.tuning = Tuning(word_penalty=20 if sharp else 5, beam=beam)

    def prepare(self, observation: Observation) -> Blocks:
        streams = Streams(observation, self._model.features, self._model.condition, self._table)
        return lambda span: self._kind(*(floats(score(*streams[span])) for score in self._scorers))
