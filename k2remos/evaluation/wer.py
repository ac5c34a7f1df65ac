"""Word or character errors, counted as Kaldi's compute-wer counts them."""

from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal, NamedTuple

import kaldialign
import numpy as np
from rapidfuzz.distance import Levenshtein

from k2remos.errors import require
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import generator

GAP = ""  # In an aligned pair, the other side of an insertion or a deletion.
_RESAMPLES = 2000
_LARGEST_TABLE = 250_000  # The product of the two lengths, up to which kaldialign is used.


def aligned(reference: list[str], hypothesis: list[str]) -> tuple[tuple[str, str], ...]:
    """Align two token sequences with the fewest errors, as pairs (reference, hypothesis).

    Ties are broken as in Kaldi, except in texts that are too long for its quadratic table.
    """
    if len(reference) * len(hypothesis) <= _LARGEST_TABLE:
        return tuple(kaldialign.align(reference, hypothesis, GAP))
    numbers: dict[str, int] = {}
    sides = (
        [numbers.setdefault(w, len(numbers)) for w in side] for side in (reference, hypothesis)
    )
    return tuple(
        pair
        for edit in Levenshtein.opcodes(*sides, score_hint=64)
        for pair in zip_longest(
            reference[edit.src_start : edit.src_end],
            hypothesis[edit.dest_start : edit.dest_end],
            fillvalue=GAP,
        )
    )


class Scored(NamedTuple):
    """One scored utterance. `pairs` aligns the reference's tokens with the hypothesis's."""

    id: str
    speaker: str
    pairs: tuple[tuple[str, str], ...]

    @property
    def reference(self) -> list[str]:
        return [word for word, _ in self.pairs if word]

    @property
    def hypothesis(self) -> list[str]:
        return [word for _, word in self.pairs if word]

    @property
    def errors(self) -> int:
        return sum(ref != hyp for ref, hyp in self.pairs)


@dataclass(frozen=True)
class Score:
    """The errors of one system on one test set. Adding two scores pools them.

    Attributes:
        utterances: each utterance's reference and hypothesis, aligned.
        missing: the ids that had no hypothesis. Their words count as deletions.
        unit: "word", or "character" from `score(..., cer=True)`. Then `words`, `errors` and the
            other counts are of characters, and `wer` equals `cer`.

    Example:
        >>> result = k2remos.score({"a": "one two"}, {"a": "one"})
        >>> result.wer, result.deletions
        (50.0, 1)
    """

    utterances: tuple[Scored, ...]
    missing: tuple[str, ...] = ()
    unit: Literal["word", "character"] = "word"

    def __add__(self, other: "Score") -> "Score":
        self._require_same_unit(other)
        unit = self.unit if self.utterances else other.unit
        return Score(self.utterances + other.utterances, self.missing + other.missing, unit)

    @property
    def metric(self) -> str:
        """The name of the error rate: WER or CER."""
        return "CER" if self.unit == "character" else "WER"

    @property
    def words(self) -> int:
        """The number of reference tokens."""
        return sum(len(utterance.reference) for utterance in self.utterances)

    @property
    def errors(self) -> int:
        return sum(utterance.errors for utterance in self.utterances)

    @property
    def wer(self) -> float:
        """The error rate, in percent."""
        return 100 * self.errors / max(self.words, 1)

    @property
    def cer(self) -> float:
        """The character error rate, in percent. A score of words has none."""
        if self.unit != "character":
            raise AttributeError("this score counts words; for a CER, use score(..., cer=True)")
        return self.wer

    @property
    def confusions(self) -> Counter[tuple[str, str]]:
        pairs = (pair for utterance in self.utterances for pair in utterance.pairs)
        return Counter((ref, hyp) for ref, hyp in pairs if ref != hyp)

    @property
    def insertions(self) -> int:
        return sum(count for (ref, _), count in self.confusions.items() if not ref)

    @property
    def deletions(self) -> int:
        return sum(count for (_, hyp), count in self.confusions.items() if not hyp)

    @property
    def substitutions(self) -> int:
        return self.errors - self.insertions - self.deletions

    def interval(self, seed: int = 0) -> tuple[float, float]:
        """The 95 % confidence interval of `wer`, from a bootstrap over speakers with `seed`."""
        return _percentiles(self._resampled(seed))

    def difference(self, other: "Score", seed: int = 0) -> tuple[float, float]:
        """The 95 % confidence interval of this `wer` minus that of `other`.

        The bootstrap is paired: `seed` draws the same speakers for both scores.
        """
        self._require_same_unit(other)
        require(self._by_speaker().keys() == other._by_speaker().keys(), "the speakers differ")
        return _percentiles(self._resampled(seed) - other._resampled(seed))

    def __str__(self) -> str:
        return (
            f"%{self.metric} {self.wer:.2f} [ {self.errors} / {self.words}, {self.insertions} ins, "
            f"{self.deletions} del, {self.substitutions} sub ]"
        )

    def _require_same_unit(self, other: "Score") -> None:
        """An empty score, such as the start of a sum, goes with either unit."""
        same = self.unit == other.unit or not (self.utterances and other.utterances)
        require(same, "one score counts words, and the other characters")

    def _by_speaker(self) -> dict[str, Array]:
        """Each speaker's number of errors and of reference tokens."""
        sums: dict[str, Array] = {}
        for utterance in sorted(self.utterances, key=lambda utterance: utterance.speaker):
            counts = np.array([utterance.errors, len(utterance.reference)])
            sums[utterance.speaker] = sums.get(utterance.speaker, 0) + counts
        return sums

    def _resampled(self, seed: int) -> Array:
        """The error rate in each bootstrap sample of the speakers."""
        counts, random = np.array(list(self._by_speaker().values())), generator(seed, "bootstrap")
        chances = np.full(len(counts), 1 / len(counts))
        draws = (random.multinomial(len(counts), chances, _RESAMPLES // 20) for _ in range(20))
        errors, words = np.vstack([times @ counts for times in draws]).T
        return 100 * errors / np.maximum(words, 1)


def _percentiles(values: Array) -> tuple[float, float]:
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)
