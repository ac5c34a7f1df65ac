"""`align`: the best path through a known transcript, by any method."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from k2remos.emissions.interface import Block
from k2remos.errors import OnError, require, stop
from k2remos.graphs.build import transcript_graph, with_transitions
from k2remos.graphs.ngram import label_of
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.hmm import Hmm
from k2remos.parallel import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.recognizer import MAX_ACTIVE
from k2remos.search.scorer import Scorer
from k2remos.search.search import Path, Pruning, Search
from k2remos.search.word_times import word_times

# A wrong transcript falls far behind before it can end, so no beam is safe. A sentence has fewer
# states than this allows tokens, and is searched in full.
_FORCED = Pruning(max_active=MAX_ACTIVE)


def align(
    data: Data,
    model: AcousticModel | PathLike,
    *,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
    **scoring: Any,
) -> dict[str, Hypothesis]:
    """By id, each transcript with its word `times` and its `pdfs`.

    Args:
        scoring: the fields of `Scoring`, such as `room` and `noise`.
    """
    work, utterances = partial(_align, Scorer(model, **scoring)), unique(read_data(data))
    found = Workers(nj, executor, on_error).map(work, utterances, "Aligning")
    return {hypothesis.id: hypothesis for hypothesis in found}


def _forced_path(hmm: Hmm, words: Sequence[str], blocks: Iterable[Block]) -> Path:
    return Search(with_transitions(transcript_graph(hmm, words), hmm.stay), _FORCED).run(blocks)


def _align(scorer: Scorer, utterance: Utterance) -> Hypothesis:
    hmm, words = scorer.model.hmm, utterance.transcript()
    with utterance.named_in_errors():
        for word in words:
            require(label_of(hmm, word), f"{utterance.place}: the model lacks the word {word!r}")
        blocks = scorer.blocks(utterance, lambda first: _forced_path(hmm, words, first).pdfs)
        path = _forced_path(hmm, words, blocks)
        require(path.complete, f"too short for its transcript: it has only {len(path.pdfs)} frames")
    times = word_times(path, hmm, scorer.model.features.mel.frame_seconds)
    return Hypothesis(utterance.id, words, times, path.score, True, path.pdfs)
