"""REMOS for a system that Kaldi trained, with deltas or LDA.

One static Gaussian per pdf recognises far worse than the system itself, and an estimate along a
wrong path only confirms that path. So the system's own Gaussians find the path, in the deconvolved
speech. REMOS follows it, and says how much of each frame is tail. What the deconvolution has left
of that is taken off, and counts as the uncertainty of the features in the second pass.
Source: ours.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.imported.by_size import BySize
from k2remos.emissions.imported.plain import Imported
from k2remos.emissions.method import ByRoom, MethodOptions
from k2remos.emissions.remos.method import Remos
from k2remos.emissions.uncertain import UncertainScorer
from k2remos.errors import require
from k2remos.features.kaldi_mfcc import Powers
from k2remos.features.observation import Observation
from k2remos.features.transforms import smoothed
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.arrays import Array, Frames

# Variances in log-mel: of a place's colouring, which stays; of the flicker that reflections add to
# each frame; and of a frame that is all tail.
_COLOUR_VARIANCE, _FLICKER_VARIANCE, _TAIL_VARIANCE = 0.3, 0.15, 6.0
_LEAST_GAIN = 0.3
_NO_POWER = np.float32(1e-9)


class ImportedRemos(Imported):
    """The scores of both passes. `workflows/imported_remos.py` gives them the enhanced speech."""

    why_no_stream = "an imported model can't stream with a room; give enhance=True in its place"

    def __init__(self, kaldi: KaldiModel, options: MethodOptions) -> None:
        require(
            kaldi.retrained is None,
            "REMOS needs a model of clean speech: give --room with the imported one",
        )
        require(options.preset is None, "--preset isn't for an imported model")
        super().__init__(kaldi, options)
        self.remos_for = ByRoom(partial(Remos, self.model), options)
        self._uncertain = BySize(UncertainScorer, kaldi.density)

    def first_scores(self, dry: Powers, statistics: Array) -> Iterator[Decodable]:
        """Score the enhanced speech, as if no reverberation were left in it."""
        return self._scores(dry, statistics, np.zeros_like(dry.mel))

    def second_scores(
        self,
        observation: Observation,
        recorded: Powers,
        dry: Powers,
        statistics: Array,
        path: Array,
    ) -> Iterator[Decodable]:
        """Score the enhanced speech less the tail that REMOS finds along the first pass's pdfs."""
        prepared = self.remos_for(observation).prepare(observation)
        tail = np.exp(np.minimum(prepared.estimates(path).late - prepared.observation.log_mel, 0))
        tail *= _share_left(tail, recorded, dry)
        clean = self.kaldi.features.turned_down(dry, np.maximum(1 - smoothed(tail), _LEAST_GAIN))
        return self._scores(clean, statistics, tail)

    def _scores(self, powers: Powers, statistics: Array, tail: Frames) -> Iterator[Decodable]:
        """`tail` is the share of the power that is reverberation or noise, (frames, channels)."""
        by_frame = _FLICKER_VARIANCE + _TAIL_VARIANCE * np.square(tail)
        spread = self.kaldi.features.uncertainty(statistics, by_frame, _COLOUR_VARIANCE)
        for span, frames in self.features_of(powers, statistics):
            yield DecodableMatrix(self._uncertain(frames, spread(span)))


def _share_left(tail: Frames, recorded: Powers, dry: Powers) -> float:
    """The deconvolution's mean gain where the tail prevails. In a short clip it is near 1."""
    gains = np.minimum(smoothed((dry.mel + _NO_POWER) / (recorded.mel + _NO_POWER)), 1)
    return float(np.exp(np.average(np.log(gains), weights=np.square(tail) + _NO_POWER)))
