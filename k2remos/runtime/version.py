"""A hash of this package's code, which changes with any edit that can change a result."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def code_version() -> str:
    """Hash all modules outside `cli/`, and the shipped priors.

    A run that resumes uses this to avoid mixing in the results of another version.
    """
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
        if path.parent.name != "cli":
            digest.update(path.read_bytes())
    return digest.hexdigest()
