"""A model and a method: from an utterance to blocks of scores, whatever graph they are for."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

from k2remos.arrays import Array
from k2remos.emissions.interface import Block
from k2remos.emissions.method import spans
from k2remos.features.observation import Observation, observe
from k2remos.io.atomic import PathLike
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.stored import opened
from k2remos.search.methods import Scoring

FirstPass = Callable[[Iterable[Block]], Array]
# A method is built once, but alignment and rescoring search a new graph for each utterance.
_current_first_pass: ContextVar[FirstPass] = ContextVar("first_pass")


def _first_pass(blocks: Iterable[Block]) -> Array:
    return _current_first_pass.get()(blocks)


class Scorer:
    """Takes the fields of `Scoring`. One that is None keeps its default."""

    def __init__(self, model: AcousticModel | PathLike, **scoring: Any) -> None:
        self.model = opened(AcousticModel, model)
        given = {name: value for name, value in scoring.items() if value is not None}
        self.scoring = Scoring(**given)
        self.method = self.scoring.build(self.model, _first_pass)
        self.tuning = self.method.tuning

    def blocks(self, utterance: Utterance, first_pass: FirstPass) -> Iterator[Block]:
        """Args:
        first_pass: gives the best path's pdfs, for a method that needs them to prepare.
        """
        return self.blocks_of(observe(utterance, self.model.features.mel), first_pass)

    def blocks_of(self, observation: Observation, first_pass: FirstPass) -> Iterator[Block]:
        outer = _current_first_pass.set(first_pass)
        try:
            with observation.utterance.named_in_errors():
                return map(self.method.prepare(observation), spans(len(observation)))
        finally:
            _current_first_pass.reset(outer)
