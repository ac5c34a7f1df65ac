"""`Recognizer` and `decode`: a model, a method and a graph, put to work on utterances."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from k2remos.arrays import Array
from k2remos.emissions.interface import Block
from k2remos.emissions.method import Tuning
from k2remos.errors import OnError, require, stop
from k2remos.graphs.source import GraphSource
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.parallel import Workers
from k2remos.search.confidence import confidences
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.lattice_search import search_with_lattice
from k2remos.search.scorer import Scorer
from k2remos.search.search import Path, Pruning, Search
from k2remos.search.stream import Stream
from k2remos.search.word_times import with_labels_at_starts, word_times

logger = logging.getLogger(__name__)

MAX_ACTIVE = 7000


class Recognizer:
    """Decodes with one model and one set of options. Threads may share it, and it can be pickled.

    Args:
        graph, lm, lm_weight, words, labels, pdf_map: see `GraphSource`.
        beam: in nats. Each method has its own default.
        lattice_beam: how far below the best path a lattice reaches. By default a third of the beam.
        max_active: the most tokens that may enter a frame.
        word_penalty: in nats. By default the method's own in a word loop, and else none.
        scoring: the fields of `Scoring`, such as `room` and `noise`.
    """

    def __init__(
        self,
        model: AcousticModel | PathLike,
        *,
        graph: Any = None,
        lm: PathLike | None = None,
        lm_weight: float | None = None,
        words: Any = None,
        labels: str | None = None,
        pdf_map: Any = None,
        beam: float | None = None,
        lattice_beam: float | None = None,
        max_active: int = MAX_ACTIVE,
        word_penalty: float | None = None,
        acoustic_scale: float = 1.0,
        **scoring: Any,
    ) -> None:
        self._scorer = Scorer(model, **scoring)
        self.model, tuning = self._scorer.model, self._scorer.tuning
        self._pruning = Pruning(tuning.beam if beam is None else beam, max_active, acoustic_scale)
        self._lattice_beam = self._pruning.beam / 3 if lattice_beam is None else lattice_beam
        require(self._lattice_beam >= 0, f"the lattice beam must be 0 or more, not {lattice_beam}")
        source = GraphSource(graph, lm, lm_weight, words, labels, pdf_map)
        self.graph = _penalised(source.open(self.model.hmm), word_penalty, tuning)

    def decode(
        self,
        data: Data,
        *,
        lattices: bool = False,
        nj: int = 1,
        executor: Executor | None = None,
        on_error: OnError = stop,
    ) -> Iterator[Hypothesis]:
        """Yield a hypothesis per utterance, in the order of `data`.

        Args:
            lattices: give each hypothesis its lattice and its words' confidences.
        """
        work, utterances = partial(self._recognize, lattices), unique(read_data(data))
        for found in Workers(nj, executor, on_error).map(work, utterances, "Decoding"):
            if not found.complete:
                logger.warning(
                    "%s: reached no final state; this is the best partial path", found.id
                )
            yield found

    def stream(self, sample_rate: int | None = None) -> Stream:
        """A decoder for audio that is still arriving, at the model's rate unless one is given."""
        search = partial(Search, self.graph.graph, self._pruning)
        return Stream(self._scorer, search, self._hypothesis, sample_rate)

    def blocks(self, utterance: Utterance) -> Iterator[Block]:
        """An utterance's scores, as the search takes them."""
        return self._scorer.blocks(utterance, self._first_pass)

    def _first_pass(self, blocks: Iterable[Block]) -> Array:
        return Search(self.graph.graph, self._pruning).run(blocks).pdfs

    def _recognize(self, keep_lattice: bool, utterance: Utterance) -> Hypothesis:
        graph, symbols = self.graph.graph, self.graph.words
        blocks, lattice, sure = self.blocks(utterance), None, None
        if keep_lattice:
            beam = self._lattice_beam
            path, lattice = search_with_lattice(graph, symbols, self._pruning, beam, blocks)
            sure = confidences(lattice, path)
        else:
            path = Search(graph, self._pruning).run(blocks)
        return replace(self._hypothesis(utterance.id, path), confidences=sure, lattice=lattice)

    def _hypothesis(self, key: str, path: Path) -> Hypothesis:
        symbols, hmm = self.graph.words, self.model.hmm
        words = tuple(symbols[label] for label in path.words[path.words > 0].tolist())
        timed = path if self.graph.origin else with_labels_at_starts(path, words, hmm)
        times = word_times(timed, hmm, self.model.features.mel.frame_seconds)
        return Hypothesis(key, words, times, path.score, path.complete, path.pdfs)


def _penalised(graph: WordGraph, penalty: float | None, tuning: Tuning) -> WordGraph:
    if penalty is not None:
        return graph.with_penalty(penalty, given=True)
    if graph.origin is None or graph.origin.penalty_was_given or graph.origin.lm_weight:
        return graph
    return graph.with_penalty(tuning.word_penalty, given=False)


def decode(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    lattices: bool = False,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
    **options: Any,
) -> dict[str, Hypothesis]:
    """Hypotheses by id. The options are those of `Recognizer`."""
    found = Recognizer(model, **options).decode(
        data, lattices=lattices, nj=nj, executor=executor, on_error=on_error
    )
    return {hypothesis.id: hypothesis for hypothesis in found}


def graph(model: AcousticModel | PathLike, **options: Any) -> WordGraph:
    """The graph that `Recognizer` searches with these options, to `save` or to turn `to_k2`."""
    return Recognizer(model, **options).graph
