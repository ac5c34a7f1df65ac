"""A name for this version of the code, which changes with any edit that can change a result."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def code_version() -> str:
    """Results of another version of the methods, or of the shipped prior, must not be mixed in."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
        if path.parent.name != "cli":
            digest.update(path.read_bytes())
    return digest.hexdigest()
