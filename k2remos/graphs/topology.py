"""Where a model's graphs come from: its own lexicon, or an HCLG that Kaldi compiled."""

from dataclasses import dataclass
from typing import Protocol

from k2remos.errors import InputError, require
from k2remos.graphs.source import GraphSource
from k2remos.graphs.transcripts import HclgTranscripts, LexiconTranscripts, Transcripts
from k2remos.graphs.word_graph import WordGraph
from k2remos.models.hmm import Hmm
from k2remos.models.kaldi import KaldiModel


class Topology(Protocol):
    """Gives a model's graphs for decoding and alignment, whatever the kind of model."""

    def graph(self, source: GraphSource) -> WordGraph:
        """The decoding graph."""

    def transcripts(
        self, source: GraphSource, word_penalty: float
    ) -> tuple[Transcripts, WordGraph | None]:
        """The builder of alignment graphs, and the HCLG that it cuts them from, if any."""

    def lexicon(self, task: str) -> Hmm:
        """The HMM with its lexicon, for a task that builds its own graphs from words.

        Args:
            task: the task's name, for the error message if the model has no lexicon.
        """


@dataclass(frozen=True)
class LexiconTopology:
    """The topology of one of our own models, whose graphs can be built from its lexicon."""

    hmm: Hmm

    def graph(self, source: GraphSource) -> WordGraph:
        return source.open(self.hmm)

    def transcripts(self, source: GraphSource, word_penalty: float) -> tuple[Transcripts, None]:
        require(
            source.graph is None, "--graph is for an imported model; this one has its own lexicon"
        )
        return LexiconTranscripts(self.hmm, word_penalty), None

    def lexicon(self, task: str) -> Hmm:
        return self.hmm


@dataclass(frozen=True)
class KaldiTopology:
    """The topology of an imported Kaldi model, which has an HCLG but no lexicon."""

    model: KaldiModel

    def graph(self, source: GraphSource) -> WordGraph:
        return source.open_hclg(self.model)

    def transcripts(
        self, source: GraphSource, word_penalty: float
    ) -> tuple[Transcripts, WordGraph]:
        whole = self.graph(source)
        return HclgTranscripts(whole), whole

    def lexicon(self, task: str) -> Hmm:
        raise InputError(
            f"{task} needs a lexicon, which an imported model lacks; use decode --lattices"
        )
