"""`Decoder`: the search behind `decode`, `Recognizer`, `loglikes` and `graph`."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from k2remos.emissions.decodable import Decodable
from k2remos.emissions.method import Method, Tuning
from k2remos.errors import require
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.data import Data
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.lattice.search import LatticeSearch
from k2remos.search.margins import lattice_with_margins, with_margins
from k2remos.search.search import Path, Pruning, Search, best_pdfs
from k2remos.search.word_times import times_in
from k2remos.workflows.common.options import DecodingOptions, Model, open_method
from k2remos.workflows.common.preparation import Preparation

logger = logging.getLogger(__name__)


class Decoder:
    """A scoring method with the graph that it searches, and the search's pruning."""

    def __init__(self, model: Model, options: DecodingOptions) -> None:
        self.method, search = open_method(model, options.method), options.search
        self.preparation, tuning = Preparation.of(self.method, options.speech), self.method.tuning
        self.pruning = Pruning.of(tuning, search.beam, search.max_active, search.acoustic_scale)
        wide, given = self.pruning.beam * tuning.lattice_share, search.lattice_beam
        self._lattice_beam = wide if given is None else given
        require(self._lattice_beam >= 0, f"the lattice beam must be 0 or more, not {given}")
        found = self.method.topology.graph(options.graph)
        self.graph = _penalised(found, search.word_penalty, tuning)
        self._first_pass = partial(best_pdfs, self.graph.graph, self.pruning.for_first_pass(tuning))

    def ready_for(self, data: Data, workers: Workers) -> tuple[Iterator[Utterance], Method]:
        return self.preparation.ready_for(data, workers, self.graph)

    def decodables(self, method: Method, utterance: Utterance) -> Iterator[Decodable]:
        return method.score(utterance, self._first_pass)

    def search(self) -> Search:
        return Search(self.graph.graph, self.pruning)

    def decode(
        self, data: Data, workers: Workers, lattices: bool, confidences: bool
    ) -> Iterator[Hypothesis]:
        utterances, method = self.ready_for(data, workers)
        work = partial(self._recognize, method, lattices, confidences)
        for found in workers.map(work, utterances, "Decoding"):
            if not found.complete:
                logger.warning(
                    "%s: reached no final state; this is the best partial path", found.id
                )
            yield found

    def _recognize(
        self, method: Method, lattices: bool, confidences: bool, utterance: Utterance
    ) -> Hypothesis:
        decodables, margins = method.score_trimmed(utterance, self._first_pass)
        if lattices or confidences:
            search = LatticeSearch(self.graph, self.pruning, self._lattice_beam, keep=lattices)
            path, sure, lattice = search.run(decodables)
            lattice = lattice and lattice_with_margins(lattice, margins, method.model, self.graph)
            found = replace(self.hypothesis(utterance.id, path), confidences=sure, lattice=lattice)
        else:
            found = self.hypothesis(utterance.id, self.search().run(decodables))
        return with_margins(found, margins, method.model)

    def hypothesis(self, key: str, path: Path) -> Hypothesis:
        words = tuple(self.graph.words[label] for label in path.words[path.words > 0].tolist())
        times = times_in(self.graph, path, words, self.method.model)
        return Hypothesis(key, words, times, path.score, path.complete, path.pdfs)


def _penalised(graph: WordGraph, penalty: float | None, tuning: Tuning) -> WordGraph:
    """Apply the user's word penalty, or else the method's default to a word loop of ours.

    The default is not applied to a graph from another tool, to one with a language model, or to one
    that was built with the user's own penalty.
    """
    if penalty is not None:
        return graph.with_penalty(penalty, given=True)
    if graph.origin is None or graph.origin.penalty_was_given or graph.origin.lm_weight:
        return graph
    return graph.with_penalty(tuning.word_penalty, given=False)
