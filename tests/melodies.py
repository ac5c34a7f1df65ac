"""A language whose phones are three tones, with a dictionary, a language model and exact times."""

import functools
import tempfile
from pathlib import Path

import numpy as np

import k2remos
from tests.helpers import RATE, TONES

# No pronunciation starts another, so graphs can be determinised, and that delays words.
LEXICON = "UP low high\nRISE low mid\nDOWN high low\nDOWN(2) high mid\nFLAT mid\n"
SPOKEN = {
    "up": ["low high"],
    "rise": ["low mid"],
    "down": ["high low", "high mid"],
    "flat": ["mid"],
}
ARPA = """\
This prose comes before \\data\\ as in CMU's models.

\\data\\
ngram 1=7
ngram 2=5
ngram 3=2

\\1-grams:
-1.5 <UNK>
-0.8 </s>
-99 <s> -0.3
-0.6 UP -0.4
-0.7 DOWN -0.2
-0.9 RISE -0.1
-1.0 FLAT

\\2-grams:
-0.3 <s> UP -0.25
-0.2 UP DOWN -0.15
-0.5 DOWN </s>
-0.4 DOWN UP -0.05
-0.6 RISE FLAT

\\3-grams:
-0.1 <s> UP DOWN
-0.15 UP DOWN </s>

\\end\\
"""


def say(words, seed):
    """The samples, and each word's start and end."""
    random = np.random.default_rng(seed)
    pieces, times = [np.zeros(RATE // 5)], []
    for word in words:
        start = sum(map(len, pieces))
        for phone in random.choice(SPOKEN[word]).split():
            time = np.arange(int(random.uniform(0.12, 0.18) * RATE)) / RATE
            wave = np.sin(2 * np.pi * TONES[phone] * time * (1 + time))
            pieces.append(0.2 * wave * np.hanning(len(time)) ** 0.2)
        times.append((start / RATE, sum(map(len, pieces)) / RATE))
        pieces.append(np.zeros(int(random.choice([0, 0.15]) * RATE)))
    samples = np.concatenate([*pieces, np.zeros(RATE // 5)])
    return np.float32(samples + random.normal(0, 2e-3, len(samples))), times


def corpus(count, seed):
    """The speech, and the times by id."""
    random = np.random.default_rng(seed)
    said = {f"u{n:02}": random.choice(list(SPOKEN), random.integers(2, 5)) for n in range(count)}
    sounds = {key: say(words, seed + n) for n, (key, words) in enumerate(said.items())}
    speech = {key: (sounds[key][0], RATE, " ".join(words)) for key, words in said.items()}
    return speech, {key: sound[1] for key, sound in sounds.items()}


TRAIN, _ = corpus(24, seed=100)
TEST, TIMES = corpus(4, seed=0)
SAID = {key: tuple(text.split()) for key, (_, _, text) in TEST.items()}


@functools.cache
def model():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "lexicon.txt").write_text(LEXICON)
        return k2remos.train(TRAIN, features="log24", lexicon=path)


def words_of(hypotheses):
    return {key: found.words for key, found in hypotheses.items()}
