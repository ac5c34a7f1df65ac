"""The folder that `align --out` writes."""

from pathlib import Path

from k2remos.io.output_dir import Kind

_ALIGNED = "ali.scp", "ali.ark", "ctm"


def _unlisted(folder: Path) -> set[str]:
    return set(_ALIGNED) if all((folder / name).exists() for name in _ALIGNED) else set()


ALIGNMENTS = Kind("align", _ALIGNED[:1], _unlisted, _ALIGNED)
