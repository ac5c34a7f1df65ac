"""Find the noise that a config names: a generated one, or recordings in `--noise-dir`."""

import logging
from pathlib import Path

from k2remos.errors import require
from k2remos.io.audio.folders import find_audio
from k2remos.recipe.steps import Given
from k2remos.simulation.noise import GENERATED

logger = logging.getLogger(__name__)

_ALSO_CALLED = {"babble": ("crowd", "cafe"), "kitchen": ("dishes",)}


def available(name: str, folder: Path | None) -> str:
    """The name of the noise to use: `name`, or "white" if it needs a folder and there is none."""
    if name in GENERATED or folder is not None:
        return name
    logger.warning("There is no --noise-dir, so white noise stands in for %s.", name)
    return "white"


def find_noise(name: str, folder: Path | None) -> str | list[Given]:
    """Return a generated noise's name, or the recordings that have `name` in their paths.

    `a+b` gives the recordings of both `a` and `b`.
    """
    if folder is None or name in GENERATED:
        return name
    if "+" in name:
        found = [find_noise(part, folder) for part in name.split("+")]
        require(not any(isinstance(f, str) for f in found), f"{name}: + joins recordings only")
        return [file for files in found for file in files if isinstance(file, Given)]
    words = name.lower(), *_ALSO_CALLED.get(name, ())
    files = [
        Given(path.absolute())
        for path in find_audio(folder)
        if any(word in str(path.relative_to(folder)).lower() for word in words)
    ]
    require(files, f"{folder}: no recording has {' or '.join(words)} in its name")
    return files
