"""Score frames with an imported Kaldi system's own features and Gaussians."""

import copy
from collections.abc import Iterable, Iterator

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.gmm import GmmScorer
from k2remos.emissions.imported.by_size import BySize
from k2remos.emissions.imported.gaps import with_gaps
from k2remos.emissions.method import (
    FirstPass,
    Margins,
    Method,
    MethodOptions,
    Tuning,
    only_silence,
    spans,
)
from k2remos.features.kaldi_check import ENOUGH_FRAMES
from k2remos.features.kaldi_mfcc import Powers, cmvn_statistics
from k2remos.features.observation import Observation
from k2remos.graphs.topology import KaldiTopology
from k2remos.io.utterance import Utterance
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import warn_once

# The defaults of Kaldi's steps/decode.sh, and its decoder's `min_active`.
KALDI_TUNING = Tuning(
    word_penalty=0, beam=13, acoustic_scale=0.083333, lattice_share=6 / 13, min_active=200
)


class Imported(Method):
    """The method that gives Kaldi's log-likelihoods, and scores digital silence as silence.

    Attributes:
        speakers: the `cmvn_statistics` of each speaker. An utterance of any other speaker is
            normalised by its own statistics.
    """

    tuning = KALDI_TUNING

    def __init__(self, kaldi: KaldiModel, options: MethodOptions) -> None:
        super().__init__(kaldi.for_remos, options)
        self.kaldi, self.topology = kaldi, KaldiTopology(kaldi)
        self.speakers: dict[str, Array] = {}
        self._scorer = BySize(GmmScorer, kaldi.density)
        self._to_check: list[Frames] | None = []

    @property
    def pools_speakers(self) -> bool:
        """Whether the system's CMVN needs statistics for each speaker."""
        return self.kaldi.features.cmvn == "speaker" and self.kaldi.features.norm_means

    def with_speakers(self, speakers: dict[str, Array]) -> "Imported":
        """A copy that has these speakers' CMVN statistics, for a new data set."""
        ready = copy.copy(self)
        ready.speakers, ready._to_check = speakers, []
        return ready

    def score(self, utterance: Utterance, first_pass: FirstPass) -> Iterator[Decodable]:
        scores, margins = self.score_trimmed(utterance, first_pass)
        yield from with_gaps([], np.zeros(margins.before, bool), self.kaldi.silent_pdfs)
        yield from scores
        yield from with_gaps([], np.zeros(margins.after, bool), self.kaldi.silent_pdfs)

    def score_trimmed(
        self, utterance: Utterance, first_pass: FirstPass
    ) -> tuple[Iterator[Decodable], Margins]:
        """Score an utterance without the digital silence at its ends.

        Scoring those frames would force the path through a silence phone, which can change a word.
        """
        with utterance.named_in_errors():
            recorded, silent = self.kaldi.features.powers(utterance), self.kaldi.silent_pdfs
        if not recorded.has_speech:
            return only_silence(len(recorded.sounding), silent, utterance.id), Margins()
        first, last = np.flatnonzero(recorded.sounding)[[0, -1]].tolist()
        sounding = recorded.sounding[first : last + 1]

        def path_in_sound(scores: Iterable[Decodable]) -> Array:
            """Search all frames, and give the pdfs of those that hold sound."""
            pdfs = first_pass(with_gaps(scores, sounding, silent))
            return pdfs[sounding[: len(pdfs)]]

        def all_scores() -> Iterator[Decodable]:
            with utterance.named_in_errors():
                scores = self.score_speech(utterance, recorded, path_in_sound)
                yield from with_gaps(scores, sounding, silent)

        self._check_features(recorded)
        return all_scores(), Margins(first, len(recorded.sounding) - last - 1)

    def _check_features(self, recorded: Powers) -> None:
        """Warn if the first seconds of speech have features that don't fit the model."""
        if (heard := self._to_check) is not None:
            heard.append(self.kaldi.features.cepstra(recorded))
            if sum(map(len, heard)) >= ENOUGH_FRAMES:
                self._to_check = None
                if fault := self.kaldi.misfit(heard):
                    warn_once("features", f"The features don't fit this model: {fault}")

    def score_speech(
        self, utterance: Utterance, recorded: Powers, first_pass: FirstPass
    ) -> Iterator[Decodable]:
        """Score the frames in `recorded`, which hold no digital silence."""
        for _, frames in self.features_of(recorded, self.statistics_for(utterance, recorded)):
            yield self.decodable(frames)

    def decodable(self, features: Frames) -> Decodable:
        return DecodableMatrix(self._scorer(features))

    def statistics_for(self, utterance: Utterance, powers: Powers) -> Array:
        """The CMVN statistics of the utterance's speaker, or else those of `powers`."""
        known = self.speakers.get(utterance.speaker or "")
        return cmvn_statistics(self.kaldi.features.cepstra(powers)) if known is None else known

    def features_of(self, powers: Powers, statistics: Array) -> Iterator[tuple[slice, Frames]]:
        """Yield each range of frames with its final features, after CMVN and deltas or LDA."""
        features = self.kaldi.features
        normal = features.normalised(features.cepstra(powers), statistics)
        return ((span, features.transformed(normal, span)) for span in spans(len(normal)))

    def decodables(
        self, observation: Observation, spans: Iterable[slice], first_pass: FirstPass
    ) -> Iterator[Decodable]:
        """Score the observation's whole utterance, since Kaldi's features need the audio itself."""
        return self.score(observation.utterance, first_pass)
