"""TIDIGITS (LDC93S10): `{train,test}/<man|woman|boy|girl>/<speaker>/<digits><a|b>.wav`."""

import re
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2remos.corpora.common import DIGITS, Parts, Request, file_cut
from k2remos.errors import require
from k2remos.parallel import progress

WORDS = dict(zip("z123456789o", DIGITS, strict=True))
GROUPS = {
    "adults": ("man", "woman"),
    "children": ("boy", "girl"),
    "all": ("man", "woman", "boy", "girl"),
}
_LAYOUT = re.compile(r".*/(train|test)/(man|woman|boy|girl)/([^/]+)/([1-9zo]+)([ab])\.(wav|sph|flac)")


def prepare_tidigits(request: Request) -> Parts:
    found: dict[tuple[str, ...], Path] = {}
    for path in sorted(request.corpus_dir.absolute().rglob("*")):
        match = _LAYOUT.fullmatch(path.as_posix().lower())
        if match and match[2] in GROUPS[request.subset]:
            found.setdefault(match.groups()[:5], path)
    parts: dict[str, list[Cut]] = {"train": [], "test": []}
    for fields, path in progress(sorted(found.items()), "Reading TIDIGITS", len(found)):
        part, group, initials, digits, take = fields
        speaker = f"{group}-{initials}"
        text = " ".join(WORDS[digit] for digit in digits)
        key = f"{speaker}-{digits}{take}-{part}"
        parts[part].append(file_cut(key, path, text, speaker, request.out))
    for part, cuts in parts.items():
        group = GROUPS[request.subset][0]
        require(cuts, f"{request.corpus_dir}: no TIDIGITS files such as {part}/{group}/ae/12a.wav")
    return {part: CutSet.from_cuts(cuts) for part, cuts in parts.items()}
