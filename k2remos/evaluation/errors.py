"""Word errors, counted as Kaldi's compute-wer counts them."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import kaldialign
import numpy as np

from k2remos.arrays import Array
from k2remos.errors import require
from k2remos.io.data import Data, is_manifest, read_data
from k2remos.io.text import read_table
from k2remos.seeds import generator

logger = logging.getLogger(__name__)

Transcripts: TypeAlias = Data | Mapping[str, Any]
"""A Kaldi `text` file, `{id: text}`, what `decode` returns, or DATA that has transcripts."""

GAP = ""  # Stands opposite an inserted or deleted word.
_RESAMPLES = 2000


class Scored(NamedTuple):
    """One utterance. `pairs` aligns reference words with hypothesis words."""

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
        return sum(said != heard for said, heard in self.pairs)


@dataclass(frozen=True)
class Score:
    """The errors of one system on one test set. Adding two scores pools them.

    Attributes:
        missing: ids that had no hypothesis. Their words count as deletions.
    """

    utterances: tuple[Scored, ...]
    missing: tuple[str, ...] = ()

    def __add__(self, other: "Score") -> "Score":
        return Score(self.utterances + other.utterances, self.missing + other.missing)

    @property
    def words(self) -> int:
        return sum(len(utterance.reference) for utterance in self.utterances)

    @property
    def errors(self) -> int:
        return sum(utterance.errors for utterance in self.utterances)

    @property
    def wer(self) -> float:
        """In percent."""
        return 100 * self.errors / max(self.words, 1)

    @property
    def confusions(self) -> Counter[tuple[str, str]]:
        pairs = (pair for utterance in self.utterances for pair in utterance.pairs)
        return Counter((said, heard) for said, heard in pairs if said != heard)

    @property
    def insertions(self) -> int:
        return sum(count for (said, _), count in self.confusions.items() if not said)

    @property
    def deletions(self) -> int:
        return sum(count for (_, heard), count in self.confusions.items() if not heard)

    @property
    def substitutions(self) -> int:
        return self.errors - self.insertions - self.deletions

    def interval(self, seed: int = 0) -> tuple[float, float]:
        """The 95 % interval of `wer`, from a bootstrap over speakers."""
        return _percentiles(self._resampled(seed))

    def difference(self, other: "Score", seed: int = 0) -> tuple[float, float]:
        """The 95 % interval of `self.wer - other.wer`, with the same speakers drawn for both."""
        require(self._by_speaker().keys() == other._by_speaker().keys(), "the speakers differ")
        return _percentiles(self._resampled(seed) - other._resampled(seed))

    def __str__(self) -> str:
        return (
            f"%WER {self.wer:.2f} [ {self.errors} / {self.words}, {self.insertions} ins, "
            f"{self.deletions} del, {self.substitutions} sub ]"
        )

    def _by_speaker(self) -> dict[str, Array]:
        sums: dict[str, Array] = {}
        for utterance in sorted(self.utterances, key=lambda utterance: utterance.speaker):
            counts = np.array([utterance.errors, len(utterance.reference)])
            sums[utterance.speaker] = sums.get(utterance.speaker, 0) + counts
        return sums

    def _resampled(self, seed: int) -> Array:
        counts, random = np.array(list(self._by_speaker().values())), generator(seed, "bootstrap")
        chances = np.full(len(counts), 1 / len(counts))
        draws = (random.multinomial(len(counts), chances, _RESAMPLES // 20) for _ in range(20))
        errors, words = np.vstack([times @ counts for times in draws]).T
        return 100 * errors / np.maximum(words, 1)


def _percentiles(values: Array) -> tuple[float, float]:
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)


def score(reference: Transcripts, hypothesis: Transcripts) -> Score:
    """Count word errors, whatever the letter case. A missing hypothesis is all deletions."""
    said, heard = _transcripts(reference), _transcripts(hypothesis)
    require(any(words for words, _ in said.values()), f"{_name(reference)}: holds no words")
    missing, extra = sorted(said.keys() - heard.keys()), sorted(heard.keys() - said.keys())
    require(
        not extra or len(extra) < len(heard),
        f"{_name(hypothesis)}: none of its ids is in {_name(reference)}; the first is {extra[:1]}",
    )
    if missing:
        logger.warning("%d missing hypotheses count as deletions: %s", len(missing), _some(missing))
    if extra:
        logger.warning(
            "%d hypotheses without a reference are left out: %s", len(extra), _some(extra)
        )
    scored = (
        Scored(key, speaker, tuple(kaldialign.align(words, heard.get(key, [[]])[0], GAP)))
        for key, (words, speaker) in sorted(said.items())
    )
    return Score(tuple(scored), tuple(missing))


def _some(ids: list[str]) -> str:
    return ", ".join(ids[:5]) + (", ..." if len(ids) > 5 else "")


def _name(given: Transcripts) -> str:
    return str(given) if isinstance(given, str | os.PathLike) else "the transcripts"


def _transcripts(given: Transcripts) -> dict[str, tuple[list[str], str]]:
    """Words and speaker by id. An utterance with no known speaker is its own."""
    entries: Iterable[tuple[str, str, str | None]]
    path = Path(given) if isinstance(given, str | os.PathLike) else None
    if path and (path / "text").exists():
        path = path / "text"
    if path and not path.is_dir() and not is_manifest(path):
        listed = path.with_name("utt2spk")
        speakers = (
            {row.key: row.value for row in read_table(listed).values()} if listed.exists() else {}
        )
        entries = ((row.key, row.value, speakers.get(row.key)) for row in read_table(path).values())
    elif isinstance(given, Mapping):
        entries = ((key, _text(value), None) for key, value in given.items())
    else:
        entries = ((u.id, " ".join(u.transcript()), u.speaker) for u in read_data(given))
    return {key: (text.casefold().split(), speaker or key) for key, text, speaker in entries}


def _text(value: Any) -> str:
    if isinstance(value, tuple) and value and not isinstance(value[0], str):
        return value[-1] if isinstance(value[-1], str) else ""  # (samples, rate, text)
    return value if isinstance(value, str) else " ".join(getattr(value, "words", value))
