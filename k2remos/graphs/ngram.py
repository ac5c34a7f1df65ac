"""Building G for a back-off n-gram language model, laid out as Kaldi's arpa2fst does it."""

import logging
import math

from k2remos.errors import InputError, require, some_of
from k2remos.graphs.graph import Arc, Graph
from k2remos.io.atomic import PathLike
from k2remos.io.graph_files.arpa import END, START, Ngram, Weights, read_arpa
from k2remos.models.hmm import Hmm

logger = logging.getLogger(__name__)


def language_model(hmm: Hmm, path: PathLike, weight: float) -> Graph:
    """Build G from an ARPA file, for the words that `hmm` can pronounce. `weight` scales scores."""
    require(0 < weight <= 1000, f"the LM weight must be above 0 and at most 1000, not {weight}")
    ngrams = read_arpa(path)
    listed = {ngram[0] for ngram in ngrams if len(ngram) == 1} - {START, END}
    labels = {word: label for word in sorted(listed) if (label := label_of(hmm, word))}
    require(labels, f"{path}: has none of the model's words, such as {hmm.words[1]!r}")
    if unspoken := sorted(word for word in listed - labels.keys() if word.lower() != "<unk>"):
        logger.info("%s: left out words that have no pronunciation: %s", path, some_of(unspoken))
    if unlisted := [hmm.words[n] for n in sorted({*hmm.spoken_labels} - {*labels.values()})]:
        logger.warning("%s: lacks words, which can't be recognised: %s", path, some_of(unlisted))
    return ngram_graph(ngrams, labels, weight)


def label_of(hmm: Hmm, word: str) -> int:
    """A word's label in the model, or 0 if the model lacks the word."""
    try:
        return hmm.label(word)
    except InputError:
        return 0


def ngram_graph(ngrams: dict[Ngram, Weights], labels: dict[str, int], weight: float) -> Graph:
    """Build G with a state for each history that some n-gram continues, and epsilon back-offs."""
    usable = {*labels, START, END}
    kept = [ngram for ngram in ngrams if usable.issuperset(ngram) and ngram[-1] != START]
    histories = dict.fromkeys([(START,), (), *(ngram[:-1] for ngram in kept)])
    states = {history: state for state, history in enumerate(histories)}
    longest = max(map(len, ngrams))

    def backoff(history: Ngram) -> float:
        return ngrams[history].backoff if history in ngrams and len(history) < longest else 0.0

    def arc(source: Ngram, target: Ngram, label: int, score: float) -> Arc:
        while target not in states:
            score, target = score + backoff(target), target[1:]
        return states[source], states[target], label, label, weight * score

    arcs = [arc(history, history[1:], 0, backoff(history)) for history in states if history]
    finals = dict.fromkeys(states.values(), -math.inf)
    for ngram in kept:
        if ngram[-1] == END:
            finals[states[ngram[:-1]]] = weight * ngrams[ngram].score
        else:
            arcs.append(arc(ngram[:-1], ngram, labels[ngram[-1]], ngrams[ngram].score))
    return Graph.from_arcs(arcs, finals)
