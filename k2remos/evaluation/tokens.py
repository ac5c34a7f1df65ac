"""Split transcripts into the tokens that errors are counted in: words, or characters."""

import re
from collections.abc import Iterable, Sequence

from k2remos.io.words import Punctuation, folded

# Zero-width spaces, the word joiner, the soft hyphen, and the marks that set the text's direction.
_INVISIBLE = re.compile(
    "[\u200b\ufeff\u180e\u2060\xad\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]"
)
# A marker for a sound that is no word: ASCII text in <> or [], or Kaldi's !SIL.
_MARKER = re.compile(r"(<[!-;=?-~]+>|\[[!-Z^-~]+\]|(?<!\S)!SIL(?!\S))", re.IGNORECASE)

# The scripts that put no spaces between words, grouped by how many characters a word takes.
_HAN = "\u3005-\u3007\u3400-\u9fff\ua000-\ua48f\uf900-\ufaff\U00020000-\U0003ffff"  # And Yi.
_KANA = "\u3041-\u30fa\u30fc-\u312f\u31f0-\u31ff\uff66-\uff9f"  # And Bopomofo.
# Thai, Lao, Tibetan, Burmese, Khmer, the Tai scripts, Balinese and Javanese.
_BRAHMIC = (
    "\u0e00-\u109f\u1780-\u17ff\u1950-\u19ff\u1a20-\u1aaf\u1b00-\u1b7f\ua980-\ua9ff\uaa60-\uaadf"
)
_UNSPACED = _HAN + _KANA + _BRAHMIC

# Lengths are in letters. A Han character says about as much as three, and a kana half of that.
_LENGTHS = [(re.compile(f"[{s}]"), n) for s, n in ((_HAN, 3), (_KANA, 1.5), (_BRAHMIC, 1))]
_OTHER_LETTER = re.compile(rf"[^\W\d_{_UNSPACED}]")
_LONG = 9  # Few words are this long, and most phrases are.
# `lacks_spaces` needs these shares: of a transcript's length in those scripts, of such transcripts
# in the set, and of long fields among their fields in those scripts.
_IN_SCRIPT, _OF_TRANSCRIPTS, _OF_FIELDS = 0.6, 0.2, 0.4

# Quotes and brackets, and the stops of Japanese, Tibetan, Burmese and Khmer.
_MARKS = (
    '"()\xab\xbb\u201c-\u201e\u3008-\u3011\u3014-\u301f\uff02\uff08\uff09\uff5e\uff61-\uff65'
    "\u30fb\u0f0d\u0f0e\u104a\u104b\u17d4-\u17d6"
)
# These marks are punctuation next to those scripts. Elsewhere they may be part of it's or 3.5.
_MARKS_OF_WORDS = ".,;:!?'\u2018\u2019\xb7\uff0e"
_INNER_PUNCTUATION = re.compile(
    f"[{_MARKS}]|(?<=[{_UNSPACED}])[{_MARKS_OF_WORDS}]+|[{_MARKS_OF_WORDS}]+(?=[{_UNSPACED}])"
)


def split_words(text: str) -> list[str]:
    """Split at any Unicode white space, such as a no-break space. Invisible marks are dropped."""
    return _INVISIBLE.sub("", text).split()


def split_characters(words: Iterable[str]) -> list[str]:
    """The `folded` characters of the words, as icefall and Kaldi count them for a CER.

    A character is a code point, so a combining mark counts by itself unless Unicode composes it
    with its letter. A marker such as `<unk>` or `[noise]` stays one token, as in Kaldi.
    """
    tokens: list[str] = []
    for index, part in enumerate(_MARKER.split(" ".join(words))):
        text = folded(part.replace(" ", ""))
        # NFKC splits the vowel "am" of Thai and Lao in two, and turns a lone accent into a space
        # and a mark.
        text = text.replace("\u0e4d\u0e32", "\u0e33").replace("\u0ecd\u0eb2", "\u0eb3")
        tokens += [text] if index % 2 else text.replace(" ", "")
    return tokens


class CharacterPunctuation(Punctuation):
    """`Punctuation` for a CER. It also finds the marks within a sentence that has no spaces."""

    counts_as = "a character"

    def _bare(self, word: str) -> list[str]:
        bare = super()._bare
        return [found for part in _INNER_PUNCTUATION.split(word) for found in bare(part)]


def lacks_spaces(transcripts: Iterable[Sequence[str]]) -> bool:
    """Whether transcripts are in a script without spaces, and not split into words or characters.

    Args:
        transcripts: the fields of each, from `split_words`.
    """
    spoken = [fields for fields in transcripts if fields]
    in_script, lengths = 0, []
    for fields in spoken:
        own = [length for field in fields if (length := _unspaced_length(field))]
        other = len(_OTHER_LETTER.findall(_MARKER.sub("", " ".join(fields)))) if own else 0
        if own and sum(own) >= _IN_SCRIPT * (sum(own) + other):
            in_script += 1
            lengths += own
    long = sum(length >= _LONG for length in lengths)
    return in_script >= _OF_TRANSCRIPTS * len(spoken) and long > _OF_FIELDS * len(lengths)


def _unspaced_length(field: str) -> float:
    return 0 if field.isascii() else sum(n * len(script.findall(field)) for script, n in _LENGTHS)
