"""REMOS for a system that Kaldi trained, with deltas or LDA.

One static Gaussian per pdf recognises far worse than the system itself, and an estimate along a
wrong path only confirms that path. So the system's own Gaussians find the path, in the deconvolved
speech. REMOS follows it, and says how much of each frame is tail. What the deconvolution has left
of that is taken off, and counts as the uncertainty of the features in the second pass.
Source: ours.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.imported.by_size import BySize
from k2remos.emissions.imported.plain import Imported
from k2remos.emissions.method import ByRoom, Dataset, FirstPass, Method, MethodOptions
from k2remos.emissions.remos.method import Remos
from k2remos.emissions.uncertain import UncertainScorer
from k2remos.errors import require
from k2remos.features.kaldi_mfcc import Powers
from k2remos.features.observation import Observation, normalise
from k2remos.features.transforms import smoothed
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.utterance import Utterance
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.arrays import Array, Frames

_MOST_FOR_CMVN = 100  # Utterances of a speaker. Each is deconvolved once more for that.
# Variances in log-mel: of a place's colouring, which stays; of the flicker that reflections add to
# each frame; and of a frame that is all tail.
_COLOUR_VARIANCE, _FLICKER_VARIANCE, _TAIL_VARIANCE = 0.3, 0.15, 6.0
_LEAST_GAIN = 0.3
_NO_POWER = np.float32(1e-9)
FrontEnd = Callable[[Utterance], Utterance]


class ImportedRemos(Imported):
    """Args:
    front_end: deconvolves an utterance. None is for speech that has been through it.
    """

    why_no_stream = "an imported model can't stream with a room; give enhance=True in its place"

    def __init__(
        self, kaldi: KaldiModel, options: MethodOptions, front_end: FrontEnd | None = None
    ) -> None:
        require(
            kaldi.retrained is None,
            "REMOS needs a model of clean speech: give --room with the imported one",
        )
        require(options.preset is None, "--preset isn't for an imported model")
        super().__init__(kaldi, options)
        self._remos, self._front_end = ByRoom(partial(Remos, self.model), options), front_end
        self._uncertain = BySize(UncertainScorer, kaldi.density)

    def ready_for(self, dataset: Dataset) -> Method:
        front_end = dataset.front_end()
        kaldi = self.kaldi if self.kaldi.static else dataset.with_statics(self.kaldi)
        ready = ImportedRemos(kaldi, dataset.with_rooms(kaldi.for_remos, self.options), front_end)
        sums = partial(dataset.sums_by_speaker, most=_MOST_FOR_CMVN)
        return ready.with_speakers(sums, ready._dry_powers)

    def score_speech(
        self, utterance: Utterance, recorded: Powers, first_pass: FirstPass
    ) -> Iterator[Decodable]:
        remos, observation, dry = self._analysed(utterance, recorded)
        statistics = self.statistics_for(utterance, dry)
        path = first_pass(self._scores(dry, statistics, np.zeros_like(dry.mel)))
        prepared = remos.prepare(observation)
        tail = np.exp(np.minimum(prepared.estimates(path).late - prepared.observation.log_mel, 0))
        tail *= _share_left(tail, recorded, dry)
        clean = self.kaldi.features.turned_down(dry, np.maximum(1 - smoothed(tail), _LEAST_GAIN))
        return self._scores(clean, statistics, tail)

    def _analysed(
        self, utterance: Utterance, recorded: Powers
    ) -> tuple[Remos, Observation, Powers]:
        """REMOS in the utterance's room, what it observes, and the speech without that room."""
        features = self.kaldi.features
        observation = normalise(utterance, features.mel, recorded.mel)
        remos = self._remos(observation)
        if self._front_end is None or not (remos.room.t60 and can_be_read_again(utterance)):
            return remos, observation, recorded
        return remos, observation, features.powers(self._front_end(utterance))

    def _dry_powers(self, utterance: Utterance) -> Powers:
        return self._analysed(utterance, self.kaldi.features.powers(utterance))[2]

    def _scores(self, powers: Powers, statistics: Array, tail: Frames) -> Iterator[Decodable]:
        """`tail` is its share of the power, with any noise, (frames, channels)."""
        by_frame = _FLICKER_VARIANCE + _TAIL_VARIANCE * np.square(tail)
        spread = self.kaldi.features.uncertainty(statistics, by_frame, _COLOUR_VARIANCE)
        for span, frames in self.features_of(powers, statistics):
            yield DecodableMatrix(self._uncertain(frames, spread(span)))


def _share_left(tail: Frames, recorded: Powers, dry: Powers) -> float:
    """The deconvolution's mean gain where the tail prevails. In a short clip it is near 1."""
    gains = np.minimum(smoothed((dry.mel + _NO_POWER) / (recorded.mel + _NO_POWER)), 1)
    return float(np.exp(np.average(np.log(gains), weights=np.square(tail) + _NO_POWER)))
