"""Symbol tables, such as Kaldi's `words.txt`."""

import re
from collections.abc import Mapping
from typing import Any

from k2remos.errors import require
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.text import read_rows
from k2remos.io.words import fields

Symbols = dict[int, str]
WORDS_FILE = "words.txt"


def read_symbols(path: PathLike) -> Symbols:
    symbols: Symbols = {}
    for row in read_rows(path):
        require(re.fullmatch(r"\d{1,10}", row.value), f"{row.place}: expected `word number`")
        label = int(row.value)
        require(label not in symbols, f"{row.place}: {label} is also {symbols.get(label)!r}")
        symbols[label] = row.key
    require(symbols, f"{path}: holds no symbols")
    return symbols


def write_symbols(path: PathLike, symbols: Symbols) -> None:
    write_lines(path, (f"{symbols[label]} {label}" for label in sorted(symbols)))


def as_symbols(given: Any) -> Symbols:
    """Convert a symbol table to a dict from labels to words.

    Args:
        given: a file, a k2 or kaldifst `SymbolTable`, a mapping from labels to words, or a list of
            words with epsilon first.
    """
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return read_symbols(given)
    if hasattr(given, "ids"):
        return {label: given[label] for label in given.ids}
    if hasattr(given, "num_symbols"):
        rows = filter(None, map(fields, str(given).split("\n")))
        return {int(label): word for word, label in rows}
    symbols = dict(given if isinstance(given, Mapping) else enumerate(given))
    require(
        all(isinstance(word, str) for word in symbols.values()), "words must map labels to words"
    )
    return symbols


def is_word(symbol: str) -> bool:
    """Whether a symbol is a word, and not epsilon, `<s>`, `</s>` or a disambiguation symbol."""
    return not re.fullmatch(r"<eps>|</?s>|#\d+", symbol)
