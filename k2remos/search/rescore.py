"""`rescore`: another recogniser's hypotheses, ranked anew with our scores.

Each hypothesis is aligned by itself, so under REMOS each has its own reverberation tail.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

from k2remos.arrays import Array
from k2remos.emissions.interface import Block
from k2remos.errors import InputError, OnError, require, stop
from k2remos.graphs.build import decoding_graph
from k2remos.graphs.graph import Arc, Graph
from k2remos.graphs.ngram import label_of
from k2remos.io.atomic import PathLike
from k2remos.io.data import Data, read_data, unique
from k2remos.io.nbest import Alternative
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.hmm import Hmm
from k2remos.parallel import Workers
from k2remos.search.align import FORCED, forced_path
from k2remos.search.alternatives import read_alternatives
from k2remos.search.hypothesis import Hypothesis
from k2remos.search.scorer import Scorer
from k2remos.search.search import Search
from k2remos.search.word_times import word_times

logger = logging.getLogger(__name__)

_FILLER = re.compile(r"</?s>|<eps>|<sil>|!?sil|\[.*\]|\+\+.*\+\+|<.*noise>", re.IGNORECASE)


def rescore(
    data: Data,
    hypotheses: Any,
    model: AcousticModel | PathLike,
    *,
    weight: float = 0.5,
    nbest: int = 100,
    words: Any = None,
    lm_weight: float = 1.0,
    word_penalty: float | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
    **scoring: Any,
) -> dict[str, Hypothesis]:
    """By id, the hypothesis with the best `(1 - weight) * first pass + weight * ours`.

    Args:
        hypotheses: a file of N-best lists, Kaldi text lattices or k2 lattices; Kaldi's N-best
            folder; an `FsaVec` in the order of `data`; or by id a `k2.Fsa`, a `Lattice`, or
            pairs of words and log-score.
        nbest: how many of each utterance's best hypotheses to score.
        words: the lattices' symbol table. Without it: their own, else `words.txt` beside them,
            else the model's words.
        lm_weight: multiplies the first pass's graph scores, where it keeps them apart.
        word_penalty: part of our score, in nats. By default the method's own.
        scoring: the fields of `Scoring`, such as `room` and `noise`.
    """
    require(0 <= weight <= 1, f"the weight must be from 0 to 1, not {weight}")
    scorer, utterances = Scorer(model, **scoring), list(unique(read_data(data)))
    penalty = scorer.tuning.word_penalty if word_penalty is None else word_penalty
    require(abs(penalty) < 1e6, f"the word penalty must be a number of nats, not {penalty}")
    hmm, ids = scorer.model.hmm, [utterance.id for utterance in utterances]
    lists = read_alternatives(hypotheses, ids, hmm, words, nbest, lm_weight)
    require(
        lists.keys() & set(ids),
        f"the hypotheses share no id with the data: {[*lists][:1]} against {ids[:1]}",
    )
    tasks = list(_tasks(utterances, lists, hmm, on_error))
    found = Workers(nj, executor, on_error).map(
        _Rescorer(scorer, weight, penalty), tasks, "Rescoring"
    )
    return {hypothesis.id: hypothesis for hypothesis in found}


def _tasks(
    utterances: list[Utterance], lists: dict[str, list[Alternative]], hmm: Hmm, on_error: OnError
) -> Iterator[tuple[Utterance, list[Alternative]]]:
    """Each utterance with its distinct hypotheses in the model's words."""
    all_unknown: set[str] = set()
    for utterance in utterances:
        distinct: dict[tuple[int, ...], Alternative] = {}
        unknown: set[str] = set()
        for entry in lists.get(utterance.id, []):
            words = tuple(_without_marks(entry.words, hmm))
            labels = tuple(label_of(hmm, word) for word in words)
            unknown.update(word for word, label in zip(words, labels, strict=True) if not label)
            if all(labels):
                distinct.setdefault(labels, Alternative(words, entry.score))
        all_unknown |= unknown
        if distinct:
            yield utterance, list(distinct.values())
        else:
            cause = (
                f" without words that the model lacks, such as {min(unknown)!r}" if unknown else ""
            )
            on_error(InputError(f"{utterance.id}: has no hypothesis{cause}"))
    if all_unknown:
        some = " ".join(sorted(all_unknown)[:10])
        logger.warning("Hypotheses with words that the model lacks are left out: %s", some)


def _without_marks(words: Iterable[str], hmm: Hmm) -> Iterator[str]:
    """Drop fillers, and the numbers that Sphinx gives to pronunciations."""
    for word in words:
        if label_of(hmm, word):
            yield word
        elif not _FILLER.fullmatch(word):
            yield re.sub(r"(?<=.)\(\d+\)$", "", word)


@dataclass(frozen=True)
class _Rescorer:
    scorer: Scorer
    weight: float
    word_penalty: float

    def __call__(self, task: tuple[Utterance, list[Alternative]]) -> Hypothesis:
        (utterance, entries), hmm = task, self.scorer.model.hmm
        blocks = list(self.scorer.blocks(utterance, partial(self._first_pass, entries)))
        ranked = []
        for words, first_score in entries:
            if (path := forced_path(hmm, words, blocks)).complete:
                ours = path.score - self.word_penalty * len(words)
                total = (1 - self.weight) * first_score + self.weight * ours
                ranked.append((Alternative(words, total), path))
        require(ranked, f"{utterance.id}: too short for each of its hypotheses")
        ranked.sort(key=lambda pair: -pair[0].score)
        (words, total), path = ranked[0]
        times = word_times(path, hmm, self.scorer.model.features.mel.frame_seconds)
        nbest = tuple(entry for entry, _ in ranked)
        return Hypothesis(utterance.id, words, times, total, True, path.pdfs, rescored=nbest)

    def _first_pass(self, entries: list[Alternative], blocks: Iterable[Block]) -> Array:
        """Search the tree of all hypotheses."""
        hmm = self.scorer.model.hmm
        nodes: dict[tuple[int, int], int] = {}  # By parent and word.
        finals = {}
        for entry in entries:
            node = 0
            for label in map(hmm.label, entry.words):
                node = nodes.setdefault((node, label), len(nodes) + 1)
            finals[node] = 0.0
        arcs: list[Arc] = [
            (parent, node, word, word, -self.word_penalty) for (parent, word), node in nodes.items()
        ]
        return Search(decoding_graph(hmm, Graph.from_arcs(arcs, finals)), FORCED).run(blocks).pdfs
