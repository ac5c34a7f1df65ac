"""What decoding gives for an utterance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from k2remos.arrays import Array
from k2remos.models.hmm import Hmm
from k2remos.search.search import Path


@dataclass(frozen=True)
class Hypothesis:
    """Attributes:
    times: each word's start and end, in seconds from the start of the utterance.
    score: the log-score of the best path, graph and acoustic scores together.
    complete: False for a best partial path, which reached no final state.
    """

    id: str
    words: tuple[str, ...]
    times: tuple[tuple[float, float], ...]
    score: float
    complete: bool

    @property
    def text(self) -> str:
        return " ".join(self.words)

    def ctm(self) -> list[str]:
        """A line of a CTM file for each word."""
        timed = zip(self.words, self.times, strict=True)
        return [f"{self.id} 1 {start:.2f} {end - start:.2f} {word}" for word, (start, end) in timed]

    def __str__(self) -> str:
        """A line of Kaldi's `text`."""
        return " ".join((self.id, *self.words))


def hypothesis_of(
    key: str, path: Path, hmm: Hmm, symbols: Sequence[str], shift: float
) -> Hypothesis:
    """A word runs from its label to the last speech frame before the next word's."""
    emitting = path.labels > 0
    starts: Array = (np.cumsum(emitting) - emitting)[path.words > 0]
    speech = np.flatnonzero(path.pdfs >= hmm.silence_pdfs)
    last = np.searchsorted(speech, np.append(starts[1:], emitting.sum())[: len(starts)])
    ends = np.maximum(np.append(0, speech + 1)[last], starts)
    words = tuple(symbols[label] for label in path.words[path.words > 0])
    times = tuple(zip(*(np.round(t * shift, 6).tolist() for t in (starts, ends)), strict=True))
    return Hypothesis(key, words, times, path.score, path.complete)
