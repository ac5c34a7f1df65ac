"""`score`: count the word or character errors between two sets of transcripts."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from k2remos.data import read_data
from k2remos.errors import require, some_of
from k2remos.evaluation.tokens import (
    CharacterPunctuation,
    lacks_spaces,
    split_characters,
    split_words,
)
from k2remos.evaluation.wer import Score, Scored, aligned
from k2remos.io.data import Data, is_manifest
from k2remos.io.text import read_table
from k2remos.io.words import Punctuation, folded, from_field

logger = logging.getLogger(__name__)

Transcripts: TypeAlias = Data | Mapping[str, Any]


def score(
    reference: Transcripts,
    hypothesis: Transcripts,
    *,
    drop_punctuation: bool = False,
    cer: bool = False,
) -> Score:
    """Count word or character errors, whatever the letter case and Unicode form.

    Any white space separates words, a no-break space too. If a hypothesis is missing, its
    reference counts as deleted.

    Args:
        reference: a Kaldi `text` file, `{id: text}`, what `decode` returns, or transcribed speech.
        hypothesis: the recognised text, in any of the same forms.
        drop_punctuation: remove sentence punctuation from both sides. Otherwise it counts as part
            of the text, and gets a warning.
        cer: count characters instead of words, as is usual for Chinese, Japanese or Thai. As in
            icefall and Kaldi, white space doesn't count, and each letter of an English word does.
            A marker such as `<unk>` or `[noise]` counts as one character.

    Returns:
        A `Score`.

    Example:
        >>> print(k2remos.score({"a": "one two three four"}, {"a": "one too three four"}))
        %WER 25.00 [ 1 / 4, 0 ins, 0 del, 1 sub ]
    """
    punctuation = (CharacterPunctuation if cer else Punctuation)(drop_punctuation)
    written = _transcripts(reference), _transcripts(hypothesis)
    ref, hyp = (
        {
            key: (_tokens(punctuation(words, key), cer), speaker)
            for key, (words, speaker) in side.items()
        }
        for side in written
    )
    require(any(words for words, _ in ref.values()), f"{_name(reference)}: holds no words")
    missing, extra = sorted(ref.keys() - hyp.keys()), sorted(hyp.keys() - ref.keys())
    require(
        not extra or len(extra) < len(hyp),
        f"{_name(hypothesis)}: none of its ids is in {_name(reference)}; the first is {extra[:1]}",
    )
    if missing:
        logger.warning(
            "%d missing hypotheses count as deletions: %s", len(missing), some_of(missing)
        )
    if extra:
        logger.warning(
            "%d hypotheses without a reference are left out: %s", len(extra), some_of(extra)
        )
    for given, side in () if cer else zip((reference, hypothesis), written, strict=True):
        if lacks_spaces(words for words, _ in side.values()):
            logger.warning(
                "%s: the text has no spaces between its words, so a whole phrase counts as one "
                "word; `score --cer` counts characters instead",
                _name(given),
            )
            break
    scored = (
        Scored(key, speaker, aligned(words, hyp[key][0] if key in hyp else []))
        for key, (words, speaker) in sorted(ref.items())
    )
    return Score(tuple(scored), tuple(missing), "character" if cer else "word")


def _tokens(words: Iterable[str], cer: bool) -> list[str]:
    return split_characters(words) if cer else list(map(folded, words))


def _name(given: Transcripts) -> str:
    return str(given) if isinstance(given, str | os.PathLike) else "the transcripts"


def _transcripts(given: Transcripts) -> dict[str, tuple[list[str], str]]:
    """Read each id's words and speaker. If the speaker is unknown, the id stands in for it."""
    entries: Iterable[tuple[str, str, str | None]]
    path = Path(given) if isinstance(given, str | os.PathLike) else None
    if path and (path / "text").exists():
        path = path / "text"
    if path and not path.is_dir() and not is_manifest(path):
        listed = path.with_name("utt2spk")
        speakers = (
            {row.key: from_field(row.value) for row in read_table(listed).values()}
            if listed.exists()
            else {}
        )
        entries = ((row.key, row.value, speakers.get(row.key)) for row in read_table(path).values())
    elif isinstance(given, Mapping):
        entries = ((key, _text(value), None) for key, value in given.items())
    else:
        entries = ((u.id, " ".join(u.transcript()), u.speaker) for u in read_data(given))
    return {key: (split_words(text), speaker or key) for key, text, speaker in entries}


def _text(value: Any) -> str:
    """The text of a mapping's value: a string, words, a `Hypothesis`, or audio with its text."""
    if isinstance(value, tuple) and value and not isinstance(value[0], str):
        return value[-1] if isinstance(value[-1], str) else ""  # (samples, rate, text)
    return value if isinstance(value, str) else " ".join(getattr(value, "words", value))
