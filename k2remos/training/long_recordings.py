"""Cut up recordings that are too long for a flat start.

In a long recording, an equal alignment would be off by many words. So a pruned Viterbi search
through the transcript finds the words, and the recording is cut between them.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from k2remos.emissions.decodable import DecodableMatrix
from k2remos.emissions.gmm import GmmScorer
from k2remos.emissions.method import spans
from k2remos.errors import InputError
from k2remos.graphs.build import training_graph, with_transitions
from k2remos.models.densities import Mixtures
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array, Frames, floats
from k2remos.search.search import MAX_ACTIVE, Path, Pruning, Search
from k2remos.search.word_times import label_frames
from k2remos.training.baum_welch import (
    Example,
    TrainingGraph,
    equal_alignment,
    loud_frames,
    require_frames,
)
from k2remos.training.statistics import Alignment

MOST_FRAMES = 6000  # A recording with more frames is long.
# The usual length of a segment. Guessed segments are longer, so that errors at their ends matter
# less.
_SEGMENT_FRAMES, _GUESSED_SEGMENT_FRAMES = 1000, 3000
_BEAMS = 500, np.inf


class Long(NamedTuple):
    """A recording of more than `MOST_FRAMES`, with its transcript."""

    id: str
    words: tuple[str, ...]
    features: Frames
    log_mel: Frames


def best_path(hmm: Hmm, density: Mixtures, words: tuple[str, ...], features: Frames) -> Path:
    """The Viterbi path through a transcript. If the beam loses it, search again without a beam."""
    require_frames(hmm, words, len(features))
    graph, scorer = with_transitions(training_graph(hmm, words), hmm.self_loop), GmmScorer(density)
    for beam in _BEAMS:
        scores = (DecodableMatrix(floats(scorer(features[span]))) for span in spans(len(features)))
        if (path := Search(graph, Pruning(beam, MAX_ACTIVE)).run(scores)).complete:
            return path
    raise InputError("no path follows its transcript to the end; check it, or cut it into segments")


def pieces(hmm: Hmm, density: Mixtures | None, long: Long) -> list[Example]:
    """Cut a long recording into training examples, between words.

    Without a `density`, the word boundaries are guessed: each word gets a share of the loud frames
    in proportion to its number of states.
    """
    if density is None:
        lengths = np.cumsum(
            [0, *(hmm.fewest_frames([hmm.label_or_unknown(w)]) for w in long.words)]
        )
        loud = loud_frames(long.log_mel)
        starts, pdfs = loud[lengths[:-1] * len(loud) // max(lengths[-1], 1)], None
    else:
        try:
            path = best_path(hmm, density, long.words, long.features)
        except InputError as error:
            raise InputError(f"{long.id}: {error}") from None
        starts, pdfs = label_frames(path), path.pdfs
    examples, size = [], _GUESSED_SEGMENT_FRAMES if pdfs is None else _SEGMENT_FRAMES
    for said, span in _cuts(starts, len(long.features), size):
        words, features = long.words[said], long.features[span]
        with suppress(InputError):  # A guess can give a segment more words than fit.
            require_frames(hmm, words, len(features))
            guess = (
                equal_alignment(hmm, words, long.log_mel[span])
                if pdfs is None
                else Alignment.along(pdfs[span])
            )
            examples.append(Example(features, TrainingGraph.of(hmm, words), guess))
    return examples


def _cuts(starts: Array, frames: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Yield each segment's range of words and range of frames.

    A new segment begins with the first word after each multiple of `size` frames.

    Args:
        starts: the first frame of each word.
    """
    firsts = np.flatnonzero(np.diff(starts // size)) + 1
    bounds = zip([0, *firsts, len(starts)], [0, *starts[firsts], frames], strict=True)
    for (first, start), (last, stop) in pairwise(bounds):
        yield slice(first, last), slice(start, stop)
