"""Scores for the frames of digital silence, which an imported system's features leave out."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import cast

import numpy as np

from k2remos.emissions.decodable import Decodable, DecodableMatrix
from k2remos.emissions.method import spans
from k2remos.runtime.arrays import Array, floats

# The log-likelihood of speech in a frame of digital silence, where that of silence is 0. No word
# may be found in a pause, but a word must be able to span a dropout, such as a lost packet.
_SPEECH_IN_A_PAUSE, _SPEECH_IN_A_DROPOUT = -20.0, -4.0
_PAUSE_FRAMES = 15  # A shorter gap is a dropout.


def with_gaps(
    scores: Iterable[Decodable], sounding: Array, silent_pdfs: Array
) -> Iterator[Decodable]:
    """Add a row for each frame of digital silence, so that word times are those of the input.

    Args:
        scores: matrices with the log-likelihoods of the frames that hold sound.
        sounding: whether each frame of the input holds sound.
        silent_pdfs: whether each pdf belongs to a silence phone.
    """
    if sounding.all():
        yield from scores
        return
    rows = chain.from_iterable(cast(DecodableMatrix, each).matrix for each in scores)
    before = np.cumsum(sounding)  # The frames of one gap share this count.
    is_pause = np.bincount(before, ~sounding)[before] >= _PAUSE_FRAMES
    speech = np.where(is_pause, _SPEECH_IN_A_PAUSE, _SPEECH_IN_A_DROPOUT)
    for span in spans(len(sounding)):
        matrix = floats(np.where(silent_pdfs, 0, speech[span, None]))
        for frame in np.flatnonzero(sounding[span]):
            matrix[frame] = next(rows)
        yield DecodableMatrix(matrix)
