"""Write files atomically, so that each is either complete or unchanged, and name them safely."""

import csv
import gzip
import hashlib
import json
import os
import re
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from k2remos.errors import OutputError, require

PathLike = str | os.PathLike[str]
PARTIAL_PREFIX = ".partial-"
_LONGEST_NAME = 200
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # On Windows.


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which is renamed to `path` on success."""
    path = Path(path)
    with beside(path) as temporary:
        _refuse_special(path)
        yield temporary
        temporary.replace(path)


def require_writable(path: PathLike) -> None:
    """Raise an `OutputError` now if `replacing(path)` would fail later."""
    with beside(Path(path)) as temporary:
        _refuse_special(Path(path))
        temporary.touch()


def _refuse_special(path: Path) -> None:
    if path.exists() and not path.is_file():  # Renaming would replace even /dev/null.
        raise OutputError(f"{path}: can't be written: it is a folder or a device")


@contextmanager
def beside(path: Path) -> Iterator[Path]:
    """Yield a temporary path in the folder of `path`. A file that is left there is removed."""
    temporary = path.parent / f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}{path.suffix}"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn any `OSError` in the block into an `OutputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: can't be written: {error.strerror or error}") from error
    except UnicodeEncodeError as error:
        text = error.object[max(error.start - 40, 0) : error.end + 20]
        raise OutputError(f"{path}: can't hold a name that isn't UTF-8, as in {text!a}") from None


def require_utf8(path: PathLike) -> None:
    """Refuse a file or folder whose absolute path can't be written into tables and manifests."""
    whole = str(Path(path).absolute())
    require(
        os.fsencode(whole) == whole.encode(errors="replace"),
        f"{os.fsencode(whole).decode(errors='backslashreplace')}: this path isn't UTF-8, so tables "
        "and manifests can't hold it; rename it, or choose another",
    )


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)


def write_json_lines(path: PathLike, items: Iterable[dict[str, Any]]) -> None:
    """Write JSON Lines, the format of lhotse's manifests, without importing lhotse.

    The same items always give the same bytes, whereas lhotse's gzip files hold a time stamp.
    """
    with replacing(path) as temporary, temporary.open("wb") as file:
        zipped = str(path).endswith(".gz")
        with gzip.GzipFile("", "wb", fileobj=file, mtime=0) if zipped else file as out:
            for item in items:
                out.write(json.dumps(item, ensure_ascii=False).encode() + b"\n")


def file_name(identifier: str) -> str:
    """Turn an id into a safe file name. Different ids get different names.

    The name can't lead out of its folder, and is neither a hidden file nor a Windows device.
    """
    require(identifier, "an empty id can't name a file")
    name = quote(identifier, safe="+@=", errors="surrogatepass")
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 32]},{hashlib.sha256(name.encode()).hexdigest()[:31]}"
    special = name[0] == "." or _DEVICE.match(name)
    return f"%{ord(name[0]):02X}{name[1:]}" if special else name


class FileNames:
    """Gives each id in one folder its `file_name`, numbered if only the letter case differs.

    The file systems of macOS and Windows ignore letter case.
    """

    def __init__(self) -> None:
        self._taken: Counter[str] = Counter()

    def __call__(self, identifier: str) -> str:
        name = file_name(identifier)
        self._taken[name.lower()] += 1
        count = self._taken[name.lower()]
        return name if count == 1 else f"{name},{count}"


def write_tsv(path: PathLike, rows: Iterable[Iterable[str | float | None]]) -> None:
    """Write a table of tab-separated values, escaping cells that a spreadsheet would evaluate."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, "excel-tab", lineterminator="\n")
        table.writerows(map(_cell, row) for row in rows)


def _cell(value: str | float | None) -> str | float | None:
    is_formula = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
    return f"'{value}" if is_formula else value
