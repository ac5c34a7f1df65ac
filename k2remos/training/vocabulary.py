"""Build a new model's lexicon, from the transcripts' words or from a pronouncing dictionary."""

import logging
import re
from collections.abc import Iterable

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.io.graph_files.lexicon import read_lexicon
from k2remos.io.utterance import Utterance
from k2remos.io.words import folded
from k2remos.models.hmm import SILENCE, SPOKEN_NOISE, UNKNOWN, Hmm, Pronunciation, new_hmm

logger = logging.getLogger(__name__)

WORD_STATES, PHONE_STATES = 10, 3
_RESERVED = (SILENCE, "<eps>")
_MARKERS = (*_RESERVED, "<s>", "</s>")  # Dictionaries list them, but nobody says them.
_SILENT_PHONES = ("sil", SILENCE)


def untrained_hmm(utterances: list[Utterance], lexicon: PathLike | None, states: int | None) -> Hmm:
    if lexicon is None:
        return new_hmm(whole_words(utterances), states or WORD_STATES)
    return new_hmm(dictionary_words(utterances, lexicon), states or PHONE_STATES)


def whole_words(utterances: list[Utterance]) -> tuple[Pronunciation, ...]:
    """A lexicon with one unit per word. Spellings that are the same when `folded` are one word."""
    first_uses = _first_uses(utterances)
    for word, place in first_uses.values():
        require(word not in _RESERVED, f"{place}: the word {word} is reserved")
    require(first_uses, "the transcripts hold no words")
    _refuse_stray_numerals(list(first_uses.values()))
    return tuple(Pronunciation(word, (word,)) for word, _ in sorted(first_uses.values()))


def _refuse_stray_numerals(first_uses: list[tuple[str, str]]) -> None:
    """Refuse numerals, unless they are single digits and no word is spelt out.

    A numeral doesn't show what was said: `0` may be zero or oh, and `12` twelve or one two.
    """
    numerals = [use for use in first_uses if re.fullmatch(r"\d+([.,:/-]\d+)*", use[0])]
    spelt_out = any(len(word) > 1 and word.isalpha() for word, _ in first_uses)
    for word, place in numerals:
        if spelt_out or len(word) > 1:
            raise InputError(
                f"{place}: the numeral {word!r} would become a word of its own; write it as it "
                "was spoken, word by word"
            )


def dictionary_words(utterances: list[Utterance], path: PathLike) -> tuple[Pronunciation, ...]:
    """A lexicon with all words of a dictionary, in the letter case of the transcripts.

    Words that the dictionary lacks get a warning, and are trained as `UNKNOWN`. If they are most of
    the spoken words, the dictionary is refused.
    """
    lexicon = {w: rows for w, rows in read_lexicon(path).items() if folded(w) not in _MARKERS}
    first_uses = _first_uses(utterances)
    known = {folded(word) for word in lexicon}
    unknown = [use for key, use in first_uses.items() if key not in known]
    if unknown:
        said = [folded(word) in known for each in utterances for word in each.transcript()]
        count, named = said.count(False), "; ".join(f"{w!r} at {place}" for w, place in unknown[:5])
        lack = f"{path}: lacks {len(unknown)} of the transcripts' words, said {count} times"
        require(2 * count <= len(said), f"{lack}, which is most of them: {named}")
        logger.warning("%s. They are trained as spoken noise: %s", lack, named)
    seen = "".join(word for word, _ in first_uses.values())
    in_case = str.lower if seen.islower() else str.upper if seen.isupper() else str
    entries = []
    for word, rows in lexicon.items():
        spelling, _ = first_uses.get(folded(word), (in_case(word), ""))
        for row in rows:
            units = (SILENCE if folded(p) in _SILENT_PHONES else p for p in row.fields)
            entries.append(Pronunciation(spelling, tuple(units)))
    if unknown and UNKNOWN not in known:
        entries.append(Pronunciation(UNKNOWN, (SPOKEN_NOISE,)))
    spoken = {word for word, _ in first_uses.values()}
    _warn_of_unseen_phones(entries, spoken | ({UNKNOWN, UNKNOWN.upper()} if unknown else set()))
    return tuple(sorted(set(entries), key=lambda entry: (entry.word, entry.units)))


def _warn_of_unseen_phones(entries: list[Pronunciation], seen_words: set[str]) -> None:
    seen = {unit for entry in entries if entry.word in seen_words for unit in entry.units}
    if unseen := {unit for entry in entries for unit in entry.units} - seen - {SILENCE}:
        logger.warning("No transcript has these phones to train: %s", " ".join(sorted(unseen)))


def _first_uses(utterances: Iterable[Utterance]) -> dict[str, tuple[str, str]]:
    """Map each word's `folded` form to its first spelling and that transcript's location."""
    uses: dict[str, tuple[str, str]] = {}
    for utterance in utterances:
        for word in utterance.transcript():
            uses.setdefault(folded(word), (word, utterance.place))
    return uses
