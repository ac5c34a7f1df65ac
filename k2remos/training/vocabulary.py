"""The words of a new model, and how they are spelt in units."""

import logging
from collections.abc import Iterable

from k2remos.errors import require
from k2remos.io.utterance import Utterance
from k2remos.models.hmm import SILENCE, Pronunciation

logger = logging.getLogger(__name__)


def whole_words(utterances: Iterable[Utterance]) -> tuple[Pronunciation, ...]:
    """A unit for each word. Spellings that differ only in letter case are one word."""
    spellings: dict[str, str] = {}
    for utterance in utterances:
        for word in utterance.transcript():
            require(
                word not in (SILENCE, "<eps>"), f"{utterance.place}: the word {word} is reserved"
            )
            spellings.setdefault(word.casefold(), word)
    require(spellings, "the transcripts hold no words")
    return tuple(Pronunciation(word, (word,)) for word in sorted(spellings.values()))
