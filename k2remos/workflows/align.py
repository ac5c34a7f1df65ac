"""`align`: forced alignment of speech with its transcript, by any scoring method."""

import logging
import math
import pathlib
from concurrent.futures import Executor
from functools import partial
from typing import Any

from k2remos.emissions.method import Method
from k2remos.errors import InputError, OnError, some_of, stop
from k2remos.graphs.graph import Graph
from k2remos.graphs.source import GraphSource
from k2remos.graphs.transcripts import Transcripts
from k2remos.io.data import Data
from k2remos.io.output_dir import Kind
from k2remos.io.utterance import Utterance
from k2remos.rooms.blind import Utt2Room
from k2remos.runtime.workers import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.search import MAX_ACTIVE, Path, Pruning, Search, best_pdfs
from k2remos.search.word_times import times_in
from k2remos.workflows.common.options import (
    MethodChoice,
    Model,
    Noise,
    Room,
    SpeechOptions,
    open_method,
    options_among,
)
from k2remos.workflows.common.preparation import Preparation

logger = logging.getLogger(__name__)

# With a wrong transcript, the paths that can reach the end fall far behind the best, so no beam is
# safe. A graph of up to `_SENTENCE_STATES` states is therefore searched without a beam. A larger
# one is first tried with each of these multiples of the method's beam.
_SENTENCE_STATES, _WIDENINGS = 1000, (5, 25)
_ALIGNED = "ali.scp", "ali.ark", "ctm"


def _earlier_output(folder: pathlib.Path) -> set[str]:
    """The files that `align --out` wrote, in a folder from a release that didn't list them."""
    return set(_ALIGNED) if all((folder / name).exists() for name in _ALIGNED) else set()


ALIGNMENTS = Kind("align", _ALIGNED[:1], _earlier_output, _ALIGNED)
"""The kind of folder that `align --out` writes."""


def align(
    data: Data,
    model: Model,
    *,
    room: Room = None,
    noise: Noise = None,
    method: str | None = None,
    condition: str | None = None,
    solver: str | None = None,
    segments: int | None = None,
    preset: str | None = None,
    utt2room: Utt2Room = None,
    graph: Any = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> dict[str, Hypothesis]:
    """Find when each word of each transcript was spoken.

    A word that the model doesn't know is aligned as spoken noise, and a warning counts such words.

    Args:
        data: the speech, in any form that `read_data` takes.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        room, noise, method, condition, solver, segments, preset, utt2room: how frames are scored,
            as in `Recognizer`.
        graph: for an imported model, its `HCLG.fst`; by default the graph that the model stores.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use instead of processes; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        For each id, the transcript as a `Hypothesis`, with its word `times` and each frame's
        `pdfs`.

    Example:
        >>> first, *_ = k2remos.align("data/test", model).values()
        >>> len(first.times) == len(first.words)
        True
    """
    chosen = open_method(model, options_among(locals(), MethodChoice))
    preparation = Preparation.of(chosen, SpeechOptions(utt2room))
    transcripts, whole = chosen.topology.transcripts(GraphSource(graph), chosen.tuning.word_penalty)
    workers = Workers(nj, executor, on_error)
    utterances, ready = preparation.ready_for(data, workers, whole)
    work = partial(_align, ready, transcripts)
    found = {each.id: each for each in workers.map(work, utterances, "Aligning")}
    said = (word for each in found.values() for word in each.words)
    if unknown := [word for word in said if not transcripts.knows(word)]:
        logger.warning(
            "%d words that the model lacks are aligned as spoken noise: %s",
            len(unknown),
            some_of(sorted(set(unknown))),
        )
    return found


def _align(method: Method, transcripts: Transcripts, utterance: Utterance) -> Hypothesis:
    words = utterance.transcript()
    with utterance.named_in_errors():
        graph = transcripts(words)
    path = _forced(method, graph.graph, utterance)
    times = times_in(graph, path, words, method.model)
    return Hypothesis(utterance.id, words, times, path.score, True, path.pdfs)


def _forced(method: Method, graph: Graph, utterance: Utterance) -> Path:
    """The best path through a transcript's graph. The beam widens until a path reaches the end."""
    beams = [method.tuning.beam * times for times in _WIDENINGS if graph.states > _SENTENCE_STATES]
    for beam in *beams, math.inf:
        pruning = Pruning(beam, MAX_ACTIVE, method.tuning.acoustic_scale)
        scores = method.score(utterance, partial(best_pdfs, graph, pruning))
        if (path := Search(graph, pruning).run(scores)).complete:
            return path
    frames = len(path.pdfs)
    raise InputError(f"{utterance.id}: too short for its transcript: it has only {frames} frames")
