"""`Recognizer` and `decode`: a model, a method and a graph, put to work on utterances."""

import logging
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

from k2remos.arrays import Array
from k2remos.emissions.interface import Block
from k2remos.emissions.method import spans
from k2remos.errors import OnError, require, stop
from k2remos.features.observation import observe
from k2remos.graphs.build import decoding_graph
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.stored import opened
from k2remos.parallel import Workers
from k2remos.search.hypothesis import Hypothesis, hypothesis_of
from k2remos.search.methods import Scoring
from k2remos.search.search import Pruning, Search

logger = logging.getLogger(__name__)


class Recognizer:
    """Decodes with one model and one set of options. Threads may share it.

    Args:
        beam, word_penalty: in nats. Each method has its own defaults.
        max_active: the most tokens that may enter a frame.
        scoring: the fields of `Scoring`, such as `room` and `noise`.
    """

    def __init__(
        self,
        model: AcousticModel | PathLike,
        *,
        beam: float | None = None,
        max_active: int = 7000,
        word_penalty: float | None = None,
        acoustic_scale: float = 1.0,
        **scoring: Any,
    ) -> None:
        self.model = opened(AcousticModel, model)
        self._method = Scoring(**scoring).build(self.model, self._first_pass)
        tuning = self._method.tuning
        penalty = tuning.word_penalty if word_penalty is None else word_penalty
        require(math.isfinite(penalty), f"the word penalty must be a number, not {penalty}")
        graph = decoding_graph(self.model.hmm)
        self._graph = graph.with_scores(graph.score - penalty * (graph.word > 0))
        self._pruning = Pruning(tuning.beam if beam is None else beam, max_active, acoustic_scale)

    def decode(
        self, data: Data, *, nj: int = 1, executor: Executor | None = None, on_error: OnError = stop
    ) -> Iterator[Hypothesis]:
        """Yield a hypothesis per utterance, in the order of `data`."""
        utterances = unique(read_data(data))
        for found in Workers(nj, executor, on_error).map(self._recognize, utterances, "Decoding"):
            if not found.complete:
                logger.warning(
                    "%s: reached no final state; this is the best partial path", found.id
                )
            yield found

    def _first_pass(self, blocks: Iterable[Block]) -> Array:
        return Search(self._graph, self._pruning).run(blocks).pdfs

    def _recognize(self, utterance: Utterance) -> Hypothesis:
        mel, hmm = self.model.features.mel, self.model.hmm
        observation = observe(utterance, mel)
        blocks = map(self._method.prepare(observation), spans(len(observation)))
        path = Search(self._graph, self._pruning).run(blocks)
        return hypothesis_of(utterance.id, path, hmm, hmm.words, mel.frame_seconds)


def decode(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
    **options: Any,
) -> dict[str, Hypothesis]:
    """Hypotheses by id. The options are those of `Recognizer`."""
    found = Recognizer(model, **options).decode(data, nj=nj, executor=executor, on_error=on_error)
    return {hypothesis.id: hypothesis for hypothesis in found}
