"""Scoring with the model's own densities, plain or conditional."""

from k2remos.arrays import floats
from k2remos.emissions.conditional import ConditionalScorer
from k2remos.emissions.gmm import GmmScorer
from k2remos.emissions.interface import Scores
from k2remos.emissions.method import Blocks, Setup, Tuning
from k2remos.features.interference import model_streams
from k2remos.features.observation import Observation
from k2remos.models.densities import Mixtures


class Plain:
    def __init__(self, setup: Setup) -> None:
        density = setup.model.density
        self._setup = setup
        self._score = (
            GmmScorer(density) if isinstance(density, Mixtures) else ConditionalScorer(density)
        )
        self.tuning = Tuning(word_penalty=30, beam=300)

    def prepare(self, observation: Observation) -> Blocks:
        model = self._setup.model
        streams = model_streams(observation, model.features, model.condition, self._setup.table)
        return lambda span: Scores(floats(self._score(*(stream[span] for stream in streams))))
