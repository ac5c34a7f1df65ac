"""Read N-best lists, in our format or as the tables that Kaldi's `nbest-to-linear` writes."""

import math
import re
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.text import Row, read_id_rows, read_table
from k2remos.io.words import as_field

_KALDI_WORDS = ("words_text", "text")


class Alternative(NamedTuple):
    """An entry of an N-best list, with its log-score."""

    words: tuple[str, ...]
    score: float

    def line(self, key: str) -> str:
        """The entry as a line `id score word word`, which `read_nbest` reads."""
        return " ".join((as_field(key), f"{self.score:.3f}", *self.words))


class Rescored(Alternative):
    """An `Alternative` that keeps the two scores whose weighted sum its `score` is."""

    first_pass_score: float
    model_score: float

    @staticmethod
    def of(first_pass: Alternative, model_score: float, total: float) -> "Rescored":
        entry = Rescored(first_pass.words, total)
        entry.first_pass_score, entry.model_score = first_pass.score, model_score
        return entry

    def scores_line(self, key: str) -> str:
        """The entry as a line `id first-pass-score model-score word word`."""
        scores = f"{self.first_pass_score:.3f}", f"{self.model_score:.3f}"
        return " ".join((as_field(key), *scores, *self.words))


def read_nbest(path: Path, ids: Container[str]) -> dict[str, list[Alternative]]:
    """Read N-best lists from lines of `id score word word`, or of `id word word` without scores.

    Args:
        ids: the utterances' ids. Any other key loses a suffix such as `-1`, which Kaldi adds.
    """
    rows = list(read_id_rows(path))
    firsts = ["".join(row.fields[:1]) for row in rows]
    # A score shows by its minus sign or its decimals. Unsigned integers alone could be words.
    scored = any(re.fullmatch(r"-\d\S*|[+-]?\d*[.,]\d\S*", first) for first in firsts)
    lists: dict[str, list[Alternative]] = {}
    for row, first in zip(rows, firsts, strict=True):
        entry = Alternative(row.fields[scored:], _score(first, row) if scored else 0.0)
        lists.setdefault(_utterance(row.key, ids), []).append(entry)
    return lists


def read_kaldi_nbest(
    folder: Path, ids: Container[str], lm_weight: float
) -> dict[str, list[Alternative]]:
    """Read N-best lists from a folder with `ac_cost`, `lm_cost`, and `words_text` or `text`."""
    texts = [folder / name for name in _KALDI_WORDS if (folder / name).is_file()]
    require(texts, f"{folder}: holds neither {' nor '.join(_KALDI_WORDS)}")
    costs = {name: read_table(folder / name) for name in ("ac_cost", "lm_cost")}
    lists: dict[str, list[Alternative]] = {}
    for key, row in read_table(texts[0]).items():
        for name, table in costs.items():
            require(key in table, f"{row.place}: {key!r} is not in {name}")
        acoustic, graph = (_score(table[key].value, table[key]) for table in costs.values())
        entry = Alternative(row.fields, -acoustic - lm_weight * graph)
        lists.setdefault(_utterance(key, ids), []).append(entry)
    return lists


def _utterance(key: str, ids: Container[str]) -> str:
    return key if key in ids else re.sub(r"-\d+$", "", key)


def _score(text: str, row: Row) -> float:
    try:
        score = float(text)
    except ValueError:
        score = math.nan
    if not math.isfinite(score):
        raise InputError(f"{row.place}: expected a score such as -12.5 after the id, not {text!r}")
    return score
