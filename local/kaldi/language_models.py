"""Pronouncing dictionaries and ARPA language models for the Kaldi systems."""

import math
import re
from itertools import chain, pairwise, product
from pathlib import Path

_VOCABULARY, _FREQUENT = 10_000, 200
# A bigram is kept if its joint probability, times the log of its gain over the unigram, exceeds
# this.
_LEAST_USE = 2e-6


def read_dictionary(path):
    """Read a CMU dictionary as pairs of a word and its phones."""
    rows = map(str.split, path.read_text().lower().splitlines())
    return [(re.sub(r"\(\d+\)$", "", row[0]), row[1:]) for row in rows if row]


def word_loop(words):
    """An ARPA model that allows the words in any order, all equally likely."""
    return _arpa(dict.fromkeys([*words, "</s>"], 1 / (len(words) + 1)), {})


def english(sentences):
    """Make a bigram ARPA model of the likeliest words in PocketSphinx's English model.

    PocketSphinx gives the probability of any n-gram, but can't list them. So the candidates are the
    bigrams with a frequent word, and those in `sentences`.

    Returns:
        A lexicon for the model's words and those of the sentences, and the model's lines.
    """
    import pocketsphinx

    config, logs = pocketsphinx.Config(), pocketsphinx.LogMath()
    model = pocketsphinx.NGramModel(config, logs, config["lm"])
    lexicon = read_dictionary(Path(config["dict"]))

    def chance(*words):
        return logs.exp(model.prob(list(reversed(words))))

    ranked = sorted({word for word, _ in lexicon}, key=lambda word: (-chance(word), word))
    unigrams = {word: chance(word) for word in ["</s>", *ranked[:_VOCABULARY]]}
    total = sum(unigrams.values())
    unigrams = {word: p / total for word, p in unigrams.items()}
    weights = {"<s>": unigrams["</s>"], **unigrams}
    frequent = list(weights)[:_FREQUENT]
    said = (pair for words in sentences for pair in pairwise(words))
    bigrams = {}
    for before, word in chain(product(frequent, unigrams), product(weights, frequent), said):
        if before in weights and before != "</s>" and word in unigrams:
            p = chance(before, word)
            if p and weights[before] * p * math.log(p / unigrams[word]) > _LEAST_USE:
                bigrams[before, word] = p
    needed = {*unigrams, *chain(*sentences)}
    return [entry for entry in lexicon if entry[0] in needed], _arpa(unigrams, bigrams)


def _arpa(unigrams, bigrams):
    """The lines of an ARPA model with these probabilities, and back-off weights to match."""
    left = {word: [1.0, 1.0] for word in ["<s>", *unigrams]}
    for (before, word), p in bigrams.items():
        left[before][0] -= p
        left[before][1] -= unigrams[word]
    lines = ["\\data\\", f"ngram 1={len(left)}", *[f"ngram 2={len(bigrams)}"] * bool(bigrams)]
    lines += ["", "\\1-grams:"]
    for word, (own, shared) in left.items():
        backoff = f" {math.log10(max(own, 1e-3) / shared):.4f}" * (word != "</s>" and bool(bigrams))
        lines.append(f"{math.log10(unigrams.get(word, 1e-99)):.4f} {word}{backoff}")
    if bigrams:
        lines += ["", "\\2-grams:"]
        lines += [f"{math.log10(p):.4f} {a} {b}" for (a, b), p in sorted(bigrams.items())]
    return [*lines, "", "\\end\\"]
