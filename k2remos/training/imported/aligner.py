"""Align clean speech with an imported model, which gives the pdf of each frame."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from k2remos.emissions.imported.plain import KALDI_TUNING, Imported
from k2remos.emissions.method import MethodOptions
from k2remos.errors import InputError, ignore
from k2remos.graphs.build import state_loop
from k2remos.graphs.graph import Graph
from k2remos.graphs.transcripts import GARBAGE, HclgTranscripts
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.utterance import Utterance
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.workers import Workers
from k2remos.search.search import Path, Pruning, Search, best_pdfs
from k2remos.training.imported.speakers import with_speakers
from k2remos.training.statistics import Alignment

_PRUNING = Pruning.of(KALDI_TUNING)
_RETRY_BEAMS = 4 * _PRUNING.beam, math.inf


class KaldiAligner:
    """Aligns the utterances of `speech`, with the CMVN statistics of their speakers."""

    def __init__(
        self, kaldi: KaldiModel, graph: WordGraph | None, speech: list[Utterance], workers: Workers
    ) -> None:
        self.kaldi, plain = kaldi, Imported(kaldi, MethodOptions("plain"))
        self._method = with_speakers(plain, speech, speech, replace(workers, on_error=ignore))
        self.transcripts = HclgTranscripts(graph) if graph else None
        self._free = graph.graph if graph else state_loop(kaldi.for_remos.hmm, penalty=3)

    def forced(self, utterance: Utterance) -> Alignment:
        """Align the transcript. The frames of words that the graph lacks are left out."""
        assert self.transcripts is not None
        with utterance.named_in_errors():
            pdfs = len(self.kaldi.density.mean)
            graph = self.transcripts.with_garbage(utterance.transcript(), pdfs)
            for beam in _PRUNING.beam, *_RETRY_BEAMS:
                if (path := self._search(graph, beam, utterance)).complete:
                    frames = np.flatnonzero(path.words[path.labels > 0] != GARBAGE)
                    return Alignment.along(path.pdfs[frames])._replace(frame=frames)
            raise InputError(f"too short for its transcript: it has only {len(path.pdfs)} frames")

    def __call__(self, utterance: Utterance) -> Alignment:
        """Align the transcript if the graph allows it, and otherwise the recognised words."""
        if self.transcripts and utterance.words:
            with suppress(InputError):
                return self.forced(utterance)
        return Alignment.along(self._search(self._free, _PRUNING.beam, utterance).pdfs)

    def _search(self, graph: Graph, beam: float, utterance: Utterance) -> Path:
        search = Search(graph, replace(_PRUNING, beam=beam))
        return search.run(self._method.score(utterance, partial(best_pdfs, graph, _PRUNING)))
