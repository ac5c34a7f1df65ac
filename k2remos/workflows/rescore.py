"""`rescore`: rerank another recogniser's hypotheses with the scores of a k2remos model.

Paths of different hypotheses never recombine, so under REMOS each has its own reverberation tail.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from k2remos.emissions.method import Method
from k2remos.errors import InputError, OnError, require, some_of, stop
from k2remos.graphs.build import decoding_graph
from k2remos.graphs.graph import Graph
from k2remos.graphs.ngram import label_of
from k2remos.io.data import Data
from k2remos.io.graph_files.symbols import as_symbols
from k2remos.io.nbest import Alternative, Rescored
from k2remos.io.utterance import Utterance
from k2remos.io.words import Punctuation, folded
from k2remos.models.hmm import Hmm
from k2remos.rooms.blind import Utt2Room
from k2remos.runtime.workers import Workers
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.lattice.alternatives import read_alternatives
from k2remos.search.search import MAX_ACTIVE, Path, Pruning, Search
from k2remos.search.trace import arcs_to
from k2remos.search.word_times import word_times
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

Labels = tuple[int, ...]
Candidates = dict[Labels, Alternative]
_FILLER = re.compile(r"</?s>|<eps>|<sil>|!?sil|\[.*\]|\+\+.*\+\+|<.*noise>", re.IGNORECASE)


def rescore(
    data: Data,
    hypotheses: Any,
    model: Model,
    *,
    weight: float = 0.5,
    nbest: int = 100,
    words: Any = None,
    lm_weight: float = 1.0,
    word_penalty: float | None = None,
    room: Room = None,
    noise: Noise = None,
    method: str | None = None,
    condition: str | None = None,
    solver: str | None = None,
    segments: int | None = None,
    preset: str | None = None,
    utt2room: Utt2Room = None,
    drop_punctuation: bool = False,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> dict[str, Hypothesis]:
    """Rerank another recogniser's hypotheses with the scores of a k2remos model.

    The new score is `(1 - weight) * first_pass_score + weight * model_score`. A word that the
    model lacks is scored as its best sequence of units, so it still competes. For a decoding
    loop, use a `Rescorer`.

    Args:
        data: the speech, in any form that `read_data` takes.
        hypotheses: a file of N-best lists, Kaldi text lattices or k2 lattices; Kaldi's N-best
            folder; an `FsaVec` in the order of `data`; or by id a `k2.Fsa`, a `Lattice`, or pairs
            of words and log-score. Lattices whose lengths contradict the audio's are refused.
        model: an `AcousticModel` or a `KaldiModel`, or its file.
        weight: the weight of the model's score against the first-pass score, from 0 to 1.
        nbest: how many of each utterance's best hypotheses to score.
        words: the lattices' symbol table. The default is the first of these that exists: the table
            that the lattices hold, `words.txt` beside them, or the model's words if the lattices'
            labels fit them.
        lm_weight: multiplies the first pass's graph scores, if the hypotheses list them separately.
        word_penalty: the cost of a word in the model's score, in nats. By default the method's own.
        room, noise, method, condition, solver, segments, preset, utt2room: how frames are scored,
            as in `Recognizer`.
        drop_punctuation: remove punctuation from the hypotheses. Otherwise it causes a warning.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        The best `Hypothesis` of each utterance, by id. Its `rescored` holds the whole ranking, as
        pairs of words and score. Each pair also has the attributes `first_pass_score` and
        `model_score`, so you can try other weights without scoring again.

    Example:
        >>> first = k2remos.decode("talk.wav", model, lattices=True)["talk"]
        >>> second = k2remos.rescore("talk.wav", {"talk": first.lattice}, model, room=room)
        >>> list(second)
        ['talk']
    """
    rescorer = Rescorer(
        model,
        weight=weight,
        nbest=nbest,
        words=words,
        lm_weight=lm_weight,
        word_penalty=word_penalty,
        utt2room=utt2room,
        drop_punctuation=drop_punctuation,
        **vars(options_among(locals(), MethodChoice)),
    )
    return rescorer.rescore(data, hypotheses, nj=nj, executor=executor, on_error=on_error)


class Rescorer:
    """Rescores batch after batch in a decoding loop. It prepares the model and the room once.

    With `room="auto"`, each call would estimate the rooms anew from its few utterances. So in a
    loop, pass a `RoomModel` from `estimate_room` instead.

    Args:
        model, weight, nbest, words, lm_weight, word_penalty, drop_punctuation: as in `rescore`.
        room, noise, method, condition, solver, segments, preset, utt2room: as in `Recognizer`.

    Example:
        >>> rescorer = k2remos.Rescorer(model, room=room, weight=0.1)
        >>> first = k2remos.decode("talk.wav", model, lattices=True)["talk"]
        >>> best = rescorer.rescore("talk.wav", {"talk": first.lattice})["talk"].rescored[0]
        >>> abs(0.9 * best.first_pass_score + 0.1 * best.model_score - best.score) < 1e-6
        True
    """

    def __init__(
        self,
        model: Model,
        *,
        weight: float = 0.5,
        nbest: int = 100,
        words: Any = None,
        lm_weight: float = 1.0,
        word_penalty: float | None = None,
        room: Room = None,
        noise: Noise = None,
        method: str | None = None,
        condition: str | None = None,
        solver: str | None = None,
        segments: int | None = None,
        preset: str | None = None,
        utt2room: Utt2Room = None,
        drop_punctuation: bool = False,
    ) -> None:
        require(0 <= weight <= 1, f"the weight must be from 0 to 1, not {weight}")
        require(
            abs(word_penalty or 0) < 1e6,
            f"the word penalty must be a number of nats, not {word_penalty}",
        )
        chosen = open_method(model, options_among(locals(), MethodChoice))
        self._hmm = chosen.topology.lexicon("rescore")
        self._preparation = Preparation.of(chosen, SpeechOptions(utt2room))
        self._words = None if words is None else as_symbols(words)
        self._weight, self._nbest, self._lm_weight = weight, nbest, lm_weight
        self._word_penalty, self._drop_punctuation = word_penalty, drop_punctuation
        self._units_per_word = float(np.mean([len(entry.units) for entry in self._hmm.lexicon]))

    def rescore(
        self,
        data: Data,
        hypotheses: Any,
        *,
        nj: int = 1,
        executor: Executor | None = None,
        on_error: OnError = stop,
    ) -> dict[str, Hypothesis]:
        """Rescore one batch. The arguments and the result are those of the function `rescore`."""
        workers = Workers(nj, executor, on_error)
        speech, ready = self._preparation.ready_for(data, workers)
        utterances = list(speech)
        ids = [utterance.id for utterance in utterances]
        lists, lengths = read_alternatives(
            hypotheses, ids, self._hmm, self._words, self._nbest, self._lm_weight
        )
        require(
            lists.keys() & set(ids),
            f"the hypotheses share no id with the data: {[*lists][:1]} against {ids[:1]}",
        )
        penalty = ready.tuning.word_penalty if self._word_penalty is None else self._word_penalty
        rerank = _Reranker(ready, self._weight, penalty, penalty / self._units_per_word)
        tasks = list(_tasks(utterances, lists, self._hmm, self._drop_punctuation, on_error))
        found = {each.id: each for each in workers.map(rerank, tasks, "Rescoring")}
        frame_seconds = ready.model.features.mel.frame_seconds
        lengths.require_fit({key: len(each.pdfs) * frame_seconds for key, each in found.items()})
        return found


def _tasks(
    utterances: list[Utterance],
    lists: dict[str, list[Alternative]],
    hmm: Hmm,
    drop_punctuation: bool,
    on_error: OnError,
) -> Iterator[tuple[Utterance, Candidates]]:
    """Pair each utterance with its distinct hypotheses. Unknown words get new labels."""
    unknown: dict[str, int] = {}
    punctuation = Punctuation(drop_punctuation, partial(label_of, hmm))

    def label(word: str) -> int:
        known = label_of(hmm, word)
        return known or unknown.setdefault(folded(word), len(hmm.words) + len(unknown))

    for utterance in utterances:
        distinct: Candidates = {}
        for entry in lists.get(utterance.id, []):
            words = punctuation(_without_marks(entry.words, hmm), utterance.id)
            distinct.setdefault(tuple(map(label, words)), Alternative(words, entry.score))
        if distinct:
            yield utterance, distinct
        else:
            on_error(InputError(f"{utterance.id}: has no hypothesis"))
    if unknown:
        logger.warning(
            "%d words that the model lacks are scored as any sequence of its units: %s",
            *(len(unknown), some_of(sorted(unknown))),
        )


def _without_marks(words: Iterable[str], hmm: Hmm) -> Iterator[str]:
    """Drop fillers, and the numbers that Sphinx gives to pronunciations."""
    for word in words:
        if label_of(hmm, word):
            yield word
        elif not _FILLER.fullmatch(word):
            yield re.sub(r"(?<=.)\(\d+\)$", "", word)


@dataclass(frozen=True)
class _Reranker:
    method: Method
    weight: float
    word_penalty: float
    unit_penalty: float

    def __call__(self, task: tuple[Utterance, Candidates]) -> Hypothesis:
        (utterance, candidates), model = task, self.method.model
        sentences = _tree(candidates, self.word_penalty)
        graph = decoding_graph(model.hmm, sentences, unit_penalty=self.unit_penalty)
        narrow = Pruning.of(self.method.tuning)
        decodables = self.method.score(utterance, Search(graph, narrow).pdfs)
        # No beam: even the worst hypothesis needs its score.
        search = Search(graph, Pruning(max_active=MAX_ACTIVE * len(candidates)))
        require(
            search.run(decodables).complete,
            f"{utterance.id}: too short for its hypotheses; are they another utterance's?",
        )
        paths = _best_by_words(search)
        totals = {
            labels: (1 - self.weight) * entry.score + self.weight * paths[labels].score
            for labels, entry in candidates.items()
            if labels in paths
        }
        order = sorted(totals, key=lambda labels: -totals[labels])
        nbest = tuple(
            Rescored.of(candidates[labels], paths[labels].score, totals[labels]) for labels in order
        )
        (words, total), path = nbest[0], paths[order[0]]
        times = word_times(path, model.hmm, model.features.mel.frame_seconds)
        return Hypothesis(utterance.id, words, times, total, True, path.pdfs, rescored=nbest)


def _tree(sentences: Iterable[Labels], word_penalty: float) -> Graph:
    """Build a prefix tree of the sentences, as a grammar G whose paths never recombine."""
    nodes: dict[tuple[int, int], int] = {}  # By parent and word.
    finals = {}
    for sentence in sentences:
        node = 0
        for label in sentence:
            node = nodes.setdefault((node, label), len(nodes) + 1)
        finals[node] = 0.0
    arcs = [(parent, node, word, word, -word_penalty) for (parent, word), node in nodes.items()]
    return Graph.from_arcs(arcs, finals)


def _best_by_words(search: Search) -> dict[Labels, Path]:
    """The best complete path of each word sequence."""
    graph, tokens = search.graph, search.active
    scores = search.state.counters["offset"] + tokens["score"] + graph.final[tokens["state"]]
    paths = {}
    for token in sorted(np.flatnonzero(np.isfinite(scores)), key=scores.__getitem__):
        arcs = arcs_to(search.state.trace, int(tokens["node"][token]))
        path = Path(graph.label[arcs], graph.word[arcs], float(scores[token]), True, arcs)
        paths[tuple(path.words[path.words > 0].tolist())] = path
    return paths
