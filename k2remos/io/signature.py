"""Hash the inputs of a result, so that a rerun can tell whether the result is still valid."""

import dataclasses
import functools
import hashlib
import os
import stat
import uuid
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np


def signature(value: Any) -> str:
    """A hash that is the same for equal settings, equal arrays and unchanged files, in any process.

    A path counts with its file's size and modification time. An object counts as its `identity`
    property, or else as its dataclass fields. Anything that can't be compared, such as a named pipe
    or an open file, gets a new signature each time.
    """
    return hashlib.sha256(repr(_plain(value)).encode(errors="replace")).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    if isinstance(value, bytes | memoryview):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, _plain(np.ascontiguousarray(value).data)
    if isinstance(value, Path):
        return str(value), _state(value)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return _plain(list(value.items()))
    return type(value).__name__, _plain(_parts(value))


def _parts(value: Any) -> Any:
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__self__, value.__name__
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:
        return value.__module__, value.__qualname__
    if hasattr(type(value), "identity"):
        return value.identity
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return uuid.uuid4().hex


def _state(path: Path) -> object:
    try:
        found = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return (found.st_size, found.st_mtime_ns) if stat.S_ISREG(found.st_mode) else uuid.uuid4().hex


def file_digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while content := file.read(1 << 20):
            digest.update(content)
    return digest.hexdigest()
