"""The start and end times of the words on a path."""

from collections.abc import Iterator, Sequence

import numpy as np

from k2remos.emissions.decodable import DecodableMatrix
from k2remos.emissions.method import spans
from k2remos.graphs.build import training_graph
from k2remos.graphs.ngram import label_of
from k2remos.graphs.word_graph import WordGraph
from k2remos.io.kaldi.transitions import LEAVES, Phones
from k2remos.models.acoustic import AcousticModel
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array
from k2remos.search.search import Path, Pruning, Search

Times = tuple[tuple[float, float], ...]
# For realigning a path: the score of a frame in another pdf than the path's, which outweighs the
# lexicon's scores, and the beam as a number of such frames.
_MISMATCH = -100.0
_MOST_MISMATCHES = 50


def times_in(graph: WordGraph, path: Path, words: Sequence[str], model: AcousticModel) -> Times:
    """Each word's start and end in seconds, on a path through our graph or another tool's."""
    seconds = model.features.mel.frame_seconds
    if graph.phones is not None and graph.transitions is not None:
        return _by_phones(path, graph.transitions, graph.phones, seconds)
    timed = path if graph.origin else with_labels_at_starts(path, words, model.hmm)
    return word_times(timed, model.hmm, seconds)


def word_times(path: Path, hmm: Hmm, frame_seconds: float) -> Times:
    """Each word's start and end in seconds, on a path that has each label at its word's start.

    A word runs from its label to the last speech frame before the next word's label.
    """
    return _times(label_frames(path), path.pdfs >= hmm.silence_pdfs, frame_seconds)


def _by_phones(path: Path, arc_ids: Array, known: Phones, frame_seconds: float) -> Times:
    """Word times on a path through an HCLG, from the phones that mark the start of a word.

    If there isn't one such phone for each word, as in a system whose phones have no word-boundary
    marks, the words start at their labels.
    """
    own, ids = known.transitions, arc_ids[path.arcs[path.labels > 0]]
    phones, moves = own.phone[ids], np.flatnonzero(~own.loops[ids])
    # Kaldi puts a state's self-loops after its forward transition, so each state starts with that.
    entries = moves[np.append(True, own.target[ids[moves]] == LEAVES)[: len(moves)]]
    starts = entries[np.isin(phones[entries], known.first)]
    labelled = label_frames(path)
    if len(starts) != len(labelled):
        starts = labelled
    speech = ~np.isin(phones, known.silence) | np.isin(phones, known.first)
    return _times(starts, speech, frame_seconds)


def _times(starts: Array, is_speech: Array, frame_seconds: float) -> Times:
    speech = np.flatnonzero(is_speech)
    last = np.searchsorted(speech, np.append(starts[1:], len(is_speech))[: len(starts)])
    ends = np.maximum(np.append(0, speech + 1)[last], starts)
    seconds = (np.round(frames * frame_seconds, 6).tolist() for frames in (starts, ends))
    return tuple(zip(*seconds, strict=True))


def label_frames(path: Path) -> Array:
    """How many frames lie before each word's label."""
    emitting = path.labels > 0
    return (np.cumsum(emitting) - emitting)[path.words > 0]


def with_labels_at_starts(path: Path, words: Sequence[str], hmm: Hmm) -> Path:
    """Realign a path's pdfs with the model's lexicon, so that each label is at its word's start.

    Determinising or minimising a graph moves its word labels. If the lexicon can't explain the
    path, the path is returned as it is.
    """
    if not (words and len(path.pdfs) and all(label_of(hmm, word) for word in words)):
        return path
    pruning = Pruning(beam=-_MISMATCH * _MOST_MISMATCHES)
    parsed = Search(training_graph(hmm, words), pruning).run(_matches(path.pdfs, hmm))
    return parsed if parsed.complete else path


def _matches(pdfs: Array, hmm: Hmm) -> Iterator[DecodableMatrix]:
    """Scores for realigning a path: 0 for the path's own pdf in each frame, else `_MISMATCH`.

    All silence pdfs match each other, since other tools give silence other topologies.
    """
    kind = np.maximum(np.arange(hmm.pdfs), hmm.silence_pdfs - 1)
    for span in spans(len(pdfs)):
        yield DecodableMatrix(
            np.where(kind[pdfs[span], None] == kind, 0, _MISMATCH).astype(np.float32)
        )
