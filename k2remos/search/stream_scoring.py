"""Features and searches for streaming decoding, with our own models or an imported Kaldi system."""

from collections.abc import Callable

import numpy as np

from k2remos.emissions.imported.plain import Imported
from k2remos.emissions.method import Method, spans
from k2remos.features.filterbank import Filterbank
from k2remos.features.observation import normalise
from k2remos.io.utterance import ArraySource, Utterance
from k2remos.runtime.arrays import Frames
from k2remos.search.incremental import Incremental
from k2remos.search.kaldi_incremental import KaldiFilterbank, KaldiIncremental
from k2remos.search.search import Search

ID = "stream"


class OwnScoring:
    """Makes a stream's filter bank and searches, for one of our own models.

    Attributes:
        filterbank: turns chunks of samples into frames of mel power.
    """

    def __init__(self, method: Method, new_search: Callable[[], Search]) -> None:
        self._method, self._new_search, self._mel = method, new_search, method.model.features.mel
        self.filterbank = Filterbank(self._mel)
        nothing = ArraySource(np.zeros((1, 0), np.float32), self._mel.sample_rate)
        self._utterance = Utterance(ID, nothing)

    def incremental(self) -> Incremental:
        return Incremental(self._method, self._new_search, self._utterance)

    def whole(self, frames: Frames) -> Search:
        """Search the frames as one whole utterance, as `decode` would."""
        search, observation = self._new_search(), normalise(self._utterance, self._mel, frames)
        first_pass = self._new_search().pdfs
        for decodable in self._method.decodables(observation, spans(len(frames)), first_pass):
            search.advance(decodable)
        return search


class KaldiScoring:
    """Makes a stream's filter bank and searches, for an imported Kaldi system.

    Attributes:
        filterbank: turns chunks of samples into frames of mel power, with the energy last.
    """

    def __init__(self, method: Imported, new_search: Callable[[], Search]) -> None:
        self._method, self._new_search = method, new_search
        self.filterbank = KaldiFilterbank(method.kaldi.features)

    def incremental(self) -> KaldiIncremental:
        return KaldiIncremental(self._method, self._new_search())

    def whole(self, frames: Frames) -> Search:
        running = self.incremental()
        running.push(frames, last=True)
        return running.search


def scoring_for(method: Method, new_search: Callable[[], Search]) -> OwnScoring | KaldiScoring:
    if isinstance(method, Imported):
        return KaldiScoring(method, new_search)
    return OwnScoring(method, new_search)
