"""Split lines into fields, compare the spellings of words, and find punctuation."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable

logger = logging.getLogger(__name__)

BLANKS = " \t\n\r\v\f"  # As in Kaldi, no other space ends a field.
_FIELD = re.compile(f"[^{BLANKS}]+")
# Unicode's visible symbols for the six `BLANKS`.
_PICTURES = "\u2423\u2409\u240a\u240d\u240b\u240c"
_TO_PICTURES, _TO_BLANKS = str.maketrans(BLANKS, _PICTURES), str.maketrans(_PICTURES, BLANKS)
_APOSTROPHES = str.maketrans("\u2018\u2019\u02bc\u2032", "'" * 4)

_QUOTES = '"\u201c\u201d\u201e\u00ab\u00bb\u300c\u300d'
_STOPS = ".,;:!?\u0964\u060c\u061f"  # With the danda, and the Arabic comma and question mark.
_BREAKS = re.compile(
    r"[\u2013\u2014\u2026\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f]|\.\.\.+|--+|^-$"
)
# With the no-break spaces that French puts between a word and its marks.
_EDGES = re.compile(rf"^[{_QUOTES}\u00a1\u00bf\s]+|[{_QUOTES}{_STOPS}\s]+$")
_ENCLOSED = re.compile(r"\((.+)\)|[\u2018'](.+)[\u2019']")
_INITIALS = re.compile(r"(\w\._?){2,}")


def fields(text: str) -> tuple[str, ...]:
    """Split text at ASCII white space, as Kaldi does."""
    return tuple(_FIELD.findall(text))


def as_field(name: str) -> str:
    """Replace the blanks in an id or a speaker by visible symbols, to make it one table field."""
    return name.translate(_TO_PICTURES)


def from_field(field: str) -> str:
    """Restore the blanks that `as_field` replaced."""
    return field if field.isascii() else field.translate(_TO_BLANKS)


def folded(word: str) -> str:
    """A word's normal form for comparisons: one letter case, Unicode form (NFKC) and apostrophe."""
    if word.isascii():
        return word.lower()
    plain = unicodedata.normalize("NFKC", word.translate(_APOSTROPHES))
    return unicodedata.normalize("NFKC", plain.casefold())


class Punctuation:
    """Drops sentence punctuation from words, or warns of it. Marks inside a word belong to it.

    Args:
        drop: whether to remove the punctuation. If not, its first occurrence gets a warning.
        known: tells whether a spelling is a word as it stands, so that it keeps its marks.
    """

    counts_as = "part of a word"  # For the warning.

    def __init__(self, drop: bool, known: Callable[[str], object] = lambda word: False) -> None:
        self._drop, self._known, self._warned = drop, known, False

    def __call__(self, words: Iterable[str], place: str) -> tuple[str, ...]:
        """Return the words, without punctuation if it is dropped. A warning names `place`."""
        given = tuple(words)
        if self._drop:
            return tuple(part for word in given for part in self._bare(word))
        for word in () if self._warned else given:
            if self._bare(word) != [word]:
                logger.warning(
                    "%s: punctuation, as in %r, counts as %s; --drop-punctuation takes it out",
                    *(place, word, self.counts_as),
                )
                self._warned = True
                break
        return given

    def _bare(self, word: str) -> list[str]:
        """The words that are left of `word` without its punctuation: none, one or several."""
        if word.isalnum() or self._known(word):
            return [word]
        parts = []
        for part in _BREAKS.split(word):
            if initials := _INITIALS.fullmatch(part.strip(_QUOTES + _STOPS[1:])):
                parts.append(initials[0])
                continue
            part = _EDGES.sub("", part)
            inner = _ENCLOSED.fullmatch(part)
            parts.append(_EDGES.sub("", inner[1] or inner[2]) if inner else part)
        return [part for part in parts if part]
