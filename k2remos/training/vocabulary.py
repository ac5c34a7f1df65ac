"""The words of a new model, and how they are spelt in units."""

from collections.abc import Iterable

from k2remos.errors import require
from k2remos.io.atomic import PathLike
from k2remos.io.utterance import Utterance
from k2remos.models.hmm import SILENCE, Hmm, Pronunciation, new_hmm

WORD_STATES = 10


def untrained_hmm(utterances: list[Utterance], lexicon: PathLike | None, states: int | None) -> Hmm:
    require(lexicon is None, "this version trains whole words only")
    return new_hmm(whole_words(utterances), states or WORD_STATES)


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
