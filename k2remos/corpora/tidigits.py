"""TIDIGITS (LDC93S10): `{train,test}/<man|woman|boy|girl>/<speaker>/<digits><a|b>.wav`."""

import re
from pathlib import Path

from lhotse import CutSet

from k2remos.corpora.common import DIGITS, Entry, Parts, Request, file_cuts
from k2remos.errors import require

WORDS = dict(zip("z123456789o", DIGITS, strict=True))
GROUPS = {
    "adults": ("man", "woman"),
    "children": ("boy", "girl"),
    "all": ("man", "woman", "boy", "girl"),
}
_LAYOUT = re.compile(
    r".*/(train|test)/(man|woman|boy|girl)/([^/]+)/([1-9zo]+)([ab])\.(wav|sph|flac)"
)


def prepare_tidigits(request: Request) -> Parts:
    found: dict[tuple[str, ...], Path] = {}
    for path in sorted(request.corpus_dir.absolute().rglob("*")):
        match = _LAYOUT.fullmatch(path.as_posix().lower())
        if match and match[2] in GROUPS[request.subset]:
            found.setdefault(match.groups()[:5], path)
    parts: dict[str, list[Entry]] = {"train": [], "test": []}
    for fields, path in sorted(found.items()):
        part, group, initials, digits, take = fields
        speaker = f"{group}-{initials}"
        text = " ".join(WORDS[digit] for digit in digits)
        key = f"{speaker}-{digits}{take}-{part}"
        parts[part].append(Entry(key, path, text, speaker))
    for part, entries in parts.items():
        group = GROUPS[request.subset][0]
        require(
            entries, f"{request.corpus_dir}: no TIDIGITS files such as {part}/{group}/ae/12a.wav"
        )
    return {part: CutSet.from_cuts(file_cuts(entries, request)) for part, entries in parts.items()}
