"""`score`: word errors between two sets of transcripts."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from k2remos.data import read_data
from k2remos.errors import require, some_of
from k2remos.evaluation.wer import Score, Scored, aligned
from k2remos.io.data import Data, is_manifest
from k2remos.io.text import read_table
from k2remos.io.words import Punctuation, fields, folded, from_field

logger = logging.getLogger(__name__)

Transcripts: TypeAlias = Data | Mapping[str, Any]


def score(
    reference: Transcripts, hypothesis: Transcripts, *, drop_punctuation: bool = False
) -> Score:
    """Count word errors, whatever the letter case and Unicode form.

    A missing hypothesis is all deletions.

    Args:
        reference: a Kaldi `text` file, `{id: text}`, what `decode` returns, or transcribed speech.
        hypothesis: any of the same.
        drop_punctuation: take the marks of sentences out of both. Without it, they get a warning.

    Returns:
        A `Score`.

    Example:
        >>> print(k2remos.score({"a": "one two three four"}, {"a": "one too three four"}))
        %WER 25.00 [ 1 / 4, 0 ins, 0 del, 1 sub ]
    """
    punctuation = Punctuation(drop_punctuation)
    ref, hyp = (_transcripts(side, punctuation) for side in (reference, hypothesis))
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
    scored = (
        Scored(key, speaker, aligned(words, hyp[key][0] if key in hyp else []))
        for key, (words, speaker) in sorted(ref.items())
    )
    return Score(tuple(scored), tuple(missing))


def _name(given: Transcripts) -> str:
    return str(given) if isinstance(given, str | os.PathLike) else "the transcripts"


def _transcripts(given: Transcripts, punctuation: Punctuation) -> dict[str, tuple[list[str], str]]:
    """Words and speaker by id. An utterance with no known speaker is its own."""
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
    return {
        key: (list(map(folded, punctuation(fields(text), key))), speaker or key)
        for key, text, speaker in entries
    }


def _text(value: Any) -> str:
    if isinstance(value, tuple) and value and not isinstance(value[0], str):
        return value[-1] if isinstance(value[-1], str) else ""  # (samples, rate, text)
    return value if isinstance(value, str) else " ".join(getattr(value, "words", value))
