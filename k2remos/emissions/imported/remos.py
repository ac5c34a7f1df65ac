"""REMOS for a system that Kaldi trained, with deltas or LDA.

REMOS needs a static Gaussian for each pdf, and those recognise far worse than the system itself.
So decoding has two passes. The first finds a path through the enhanced speech, with the system's
own Gaussians. Along that path, REMOS estimates how much of each frame is reverberation tail. The
second pass subtracts the part of the tail that the front end has left, and also uses that part as
the uncertainty of the features. This scheme is our own.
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

# Variances of the errors in log-mel: from the constant colouring at a talker's position, from the
# fluctuation that reflections add to each frame, and in a frame that is all tail.
_COLOUR_VARIANCE, _FLICKER_VARIANCE, _TAIL_VARIANCE = 0.3, 0.15, 6.0
_LEAST_GAIN = 0.3
_NO_POWER = np.float32(1e-9)


class ImportedRemos(Imported):
    """Scores the frames for both passes. `workflows/imported_remos.py` runs those passes."""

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
        """Score with uncertainty decoding.

        Args:
            tail: the share of the power that is reverberation or noise, (frames, channels).
        """
        by_frame = _FLICKER_VARIANCE + _TAIL_VARIANCE * np.square(tail)
        spread = self.kaldi.features.uncertainty(statistics, by_frame, _COLOUR_VARIANCE)
        for span, frames in self.features_of(powers, statistics):
            yield DecodableMatrix(self._uncertain(frames, spread(span)))


def _share_left(tail: Frames, recorded: Powers, dry: Powers) -> float:
    """The share of the tail that the front end has left. For a short clip it is near 1."""
    gains = np.minimum(smoothed((dry.mel + _NO_POWER) / (recorded.mel + _NO_POWER)), 1)
    return float(np.exp(np.average(np.log(gains), weights=np.square(tail) + _NO_POWER)))
