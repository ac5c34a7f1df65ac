"""Pronunciation dictionaries: Kaldi's, CMUdict, Sphinx's and the Montreal Forced Aligner's."""

import re
from itertools import dropwhile, takewhile

from k2remos.errors import require
from k2remos.io.atomic import PathLike
from k2remos.io.text import Row, read_rows
from k2remos.io.words import fields, folded

MAX_PHONES = 1000  # In one pronunciation.
_COMMENTS = (";;", "##")
_REMARK = re.compile(r"\s#(?:\s.*|$)", re.ASCII)
_VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_lexicon(path: PathLike) -> dict[str, list[Row]]:
    """Read each word's pronunciations, as rows whose value is the phones, separated by spaces.

    Words with the same `folded` form are one word, which keeps its first spelling. `word(2)` is
    another pronunciation of `word`. Columns of numbers before the phones are dropped.
    """
    rows = [row for row in read_rows(path) if not row.key.startswith(_COMMENTS) and row.key != "#"]
    require(rows, f"{path}: holds no pronunciations")
    spellings: dict[str, str] = {}
    lexicon: dict[str, dict[str, Row]] = {}
    columns = [fields(_REMARK.sub("", row.value)) for row in rows]
    for row, phones in zip(rows, _without_numbers(columns), strict=True):
        require(phones, f"{row.place}: expected `word phone phone ...`, but found {row.key!r}")
        require(len(phones) <= MAX_PHONES, f"{row.place}: has more than {MAX_PHONES} phones")
        word = _VARIANT_MARK.sub("", row.key)
        word, spoken = spellings.setdefault(folded(word), word), " ".join(phones)
        lexicon.setdefault(word, {}).setdefault(spoken, Row(word, spoken, row.place))
    return {word: list(variants.values()) for word, variants in lexicon.items()}


def _without_numbers(rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Drop the numbers, such as probabilities, that stand before each pronunciation's phones.

    In tonal and X-SAMPA phone sets, a whole number can also be a phone. It counts as one if some
    row has it at its end or after a phone that isn't a number, or if all rows hold only numbers.
    """
    runs = [list(takewhile(_NUMBER.fullmatch, row)) for row in rows]
    later = (row[len(run) :] or row[-1:] for row, run in zip(rows, runs, strict=True))
    numerals = {phone for phones in later for phone in phones if phone.isdecimal()}
    if all(len(row) == len(run) for row, run in zip(rows, runs, strict=True)):
        numerals = {phone for row in rows for phone in row if phone.isdecimal()}
    weighted = all(run and (run[0] == "1" or not run[0].isdecimal()) for run in runs)
    counts = (len(list(dropwhile(numerals.__contains__, reversed(run)))) for run in runs)
    return [row[max(count, weighted) :] for row, count in zip(rows, counts, strict=True)]
