"""CMU's AN4: spelled names, addresses and numbers, from 84 speakers."""

import re
from collections.abc import Iterator

from lhotse import CutSet

from k2remos.corpora.common import DIGITS, Entry, Parts, Request, file_cuts, speaker_folds
from k2remos.errors import InputError, require
from k2remos.io.text import read_rows

FOLDS = 4


def prepare_an4(request: Request) -> Parts:
    """Prepare one of AN4's subsets.

    - `digits`: the digit strings, in the benchmark's speaker folds.
    - `all`: the whole corpus, with its own split into train and test.
    - `other-words`: the digit strings of the train part, and all other utterances of the test part.
    """
    parts = {part: list(_entries(request, part)) for part in ("train", "test")}
    if request.subset == "digits":
        digits = [entry for entry in sorted(parts["train"] + parts["test"]) if _is_digits(entry)]
        return speaker_folds(file_cuts(digits, request), FOLDS)
    if request.subset == "other-words":
        parts = {
            part: [e for e in parts[part] if _is_digits(e) == (part == "train")] for part in parts
        }
    return {part: CutSet.from_cuts(file_cuts(parts[part], request)) for part in parts}


def _is_digits(entry: Entry) -> bool:
    return set(entry.text.split()) <= set(DIGITS)


def _entries(request: Request, part: str) -> Iterator[Entry]:
    etc = request.corpus_dir / "etc"
    listing = etc / f"an4_{part}.fileids"
    require(listing.is_file(), f"{request.corpus_dir}: not AN4: it lacks etc/{listing.name}")
    stems = {row.key.rpartition("/")[2]: row.key for row in read_rows(listing)}
    for row in read_rows(etc / f"an4_{part}.transcription"):
        match = re.fullmatch(r"(.*)\((\S+)\)", f"{row.key} {row.value}")
        if not match or match[2] not in stems:
            raise InputError(f"{row.place}: expected `WORDS (id)`, with an id from {listing.name}")
        stem = request.corpus_dir / "wav" / stems[match[2]]
        path = stem.with_suffix(".sph" if stem.with_suffix(".sph").exists() else ".wav")
        text = " ".join(word for word in match[1].lower().split() if word not in ("<s>", "</s>"))
        yield Entry(match[2], path, text, stem.parent.name)
