"""Back-off language models in the ARPA format."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.text import Row, read_rows

START, END = "<s>", "</s>"
MAX_NGRAMS = 20_000_000
_IMPOSSIBLE = -99  # The format's stand-in for the log of zero.
Ngram = tuple[str, ...]


class Weights(NamedTuple):
    """An n-gram's log-probability and back-off weight, both as natural logarithms."""

    score: float
    backoff: float


def read_arpa(path: PathLike) -> dict[Ngram, Weights]:
    """Read the n-grams of all orders from an ARPA file. Text before `\\data\\` is ignored."""
    rows = read_rows(path)
    require(
        any(row.key.lower() == "\\data\\" and not row.value for row in rows),
        f"{path}: not an ARPA language model: no line reads \\data\\",
    )
    promised: dict[int, int] = {}
    ngrams: dict[Ngram, Weights] = {}
    order = 0
    for row in _until_the_end(rows, path):
        if heading := re.fullmatch(r"\\(\d{1,3})-grams:", row.key.lower()):
            order = int(heading[1])
            require(order in promised, f"{row.place}: the header announces no {order}-grams")
        elif order:
            ngram, weights = _entry(row, order)
            require(ngram not in ngrams, f"{row.place}: {' '.join(ngram)!r} comes twice")
            ngrams[ngram] = weights
        else:
            promised.update([_promise(row)])
            require(
                sum(promised.values()) <= MAX_NGRAMS,
                f"{row.place}: the limit is {MAX_NGRAMS} n-grams; prune the model",
            )
    for order, count in promised.items():
        found = sum(len(ngram) == order for ngram in ngrams)
        require(found == count, f"{path}: announces {count} {order}-grams, but holds {found}")
    require((END,) in ngrams, f"{path}: has no 1-gram {END}, so no sentence could end")
    return ngrams


def _until_the_end(rows: Iterator[Row], path: PathLike) -> Iterator[Row]:
    for row in rows:
        if row.key.lower() == "\\end\\":
            return
        yield row
    raise InputError(f"{path}: is cut short: no line reads \\end\\")


def _promise(row: Row) -> tuple[int, int]:
    """Parse a header line `ngram ORDER=COUNT` into the order and the count."""
    match = re.fullmatch(r"([1-9]\d{0,2})\s*=\s*(\d{1,30})", row.value)
    if row.key.lower() != "ngram" or not match:
        raise InputError(f"{row.place}: expected `ngram 1=COUNT` or `\\1-grams:`")
    return int(match[1]), int(match[2])


def _entry(row: Row, order: int) -> tuple[Ngram, Weights]:
    fields = row.fields
    require(
        len(fields) in (order, order + 1),
        f"{row.place}: expected a log-probability, {order} word(s) and perhaps a back-off weight",
    )
    words = (word.lower() if word.lower() in (START, END) else word for word in fields[:order])
    backoff = _natural_log(fields[order], row) if len(fields) > order else 0.0
    return tuple(words), Weights(_natural_log(row.key, row), backoff)


def _natural_log(text: str, row: Row) -> float:
    try:
        log10 = float(text)
    except ValueError:
        log10 = math.nan
    if not log10 < 1e3:
        raise InputError(f"{row.place}: {text!r} is not a log-probability, such as -1.25")
    return -math.inf if log10 <= _IMPOSSIBLE else log10 * math.log(10)
