"""Writing a file so that it is either whole or as it was before."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from k2remos.errors import InputError

PathLike = str | os.PathLike[str]
PARTIAL_PREFIX = ".partial-"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` on success."""
    path = Path(path)
    temporary = path.parent / f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: can't be written: {error.strerror or error}") from error


class OutputError(Exception):
    """A file that can't be written. Unlike an `InputError`, it always ends a batch."""


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)


def file_name(identifier: str) -> str:
    """A file name for an id. It can't leave its folder or hide, and differs between ids."""
    name = quote(identifier, safe="+@=")
    if not 0 < len(name) <= 200:
        raise InputError(f"the id {identifier!r} is empty or too long to name a file")
    return "%2E" + name[1:] if name[0] == "." else name
