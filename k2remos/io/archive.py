"""Our file format: a zip of one JSON header and NumPy arrays. docs/formats.md describes it."""

import functools
import io
import json
import math
import os
import re
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from k2remos.errors import InputError, OutputError, require
from k2remos.io.atomic import PathLike, replacing
from k2remos.io.records import from_plain, to_plain
from k2remos.runtime.arrays import Array

Record = TypeVar("Record")
Model = TypeVar("Model", bound="Stored")

FORMAT_VERSION = 1
MAX_BYTES = 2 << 30
# The highest compression ratio that is read. We don't compress, but a user's zip tool may have.
MAX_EXPANSION = 100
_HEADER = "header.json"
_TAIL_BYTES = 1 << 20


def save(record: object, path: PathLike) -> None:
    """Write a dataclass and its arrays to `path`, atomically."""
    require_replaceable(path)
    members: dict[str, bytes] = {}

    def stow(array: Array) -> dict[str, str]:
        name, buffer = f"{len(members)}.npy", io.BytesIO()
        np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
        members[name] = buffer.getvalue()
        return {"array": name}

    header = {"format": "k2remos", "version": FORMAT_VERSION, "content": to_plain(record)}
    members[_HEADER] = json.dumps(header, indent=1, default=stow, allow_nan=False).encode()
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)  # A fixed date keeps files identical.


def require_replaceable(path: PathLike) -> None:
    """Refuse to overwrite a file, unless it is empty or a k2remos model."""
    try:
        if not Path(path).is_file():
            return
        with Path(path).open("rb") as file:
            head = file.read(64)
            file.seek(max(0, file.seek(0, io.SEEK_END) - _TAIL_BYTES))
            tail = file.read()
    except OSError as error:
        raise OutputError(f"{path}: can't be written: {error.strerror}") from None
    # The file is recognised by either its start or its end, since the other may be damaged.
    starts_so = re.match(rb"PK\x03\x04.{26}(0\.npy|header\.json)", head, re.DOTALL)
    ends_so = b"PK\x01\x02" in tail and b'"format": "k2remos"' in tail
    if head and not (starts_so or ends_so):
        raise OutputError(f"{path}: is not a k2remos model, so it is kept; choose another name")


def load(kind: type[Record] | Any, path: PathLike) -> Record:
    """Read a file that holds a `kind`, which may be a union of dataclasses."""
    try:
        with zipfile.ZipFile(path) as archive:
            return from_plain(kind, _content(archive))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror or error}") from None
    except _DAMAGE as error:
        with Path(path).open("rb") as file:
            if b"<TransitionModel>" in file.read(32):
                raise InputError(f"{path}: is Kaldi's; give its folder to import-kaldi") from None
        raise InputError(f"{path}: not a k2remos file, or a damaged one: {error}") from None


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ArithmeticError,
    SyntaxError,
    EOFError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _content(archive: zipfile.ZipFile) -> Any:
    """Check the archive's size and version, and return the header's content with its arrays."""
    size = sum(member.file_size for member in archive.infolist())
    require(size <= MAX_BYTES, f"claims {size} bytes; the limit is {MAX_BYTES}")
    packed = sum(member.compress_size for member in archive.infolist())
    require(size <= MAX_EXPANSION * packed, f"claims to expand from {packed} to {size} bytes")
    text = archive.read(_HEADER)
    header = json.loads(text)
    require(header["format"] == "k2remos", "not a k2remos file")
    version = header["version"]
    require(
        version <= FORMAT_VERSION,
        f"format version {version} is newer than this k2remos reads ({FORMAT_VERSION}); upgrade it",
    )

    @functools.cache  # A header may name one member any number of times.
    def member(name: str) -> Array:
        return _array(archive.read(name))

    def fetch(node: dict[str, Any]) -> Any:
        return member(node["array"]) if node.keys() == {"array"} else node

    return json.loads(text, object_hook=fetch)["content"]


def _array(content: bytes) -> Array:
    """Parse a .npy member. We avoid `np.load`, which would allocate whatever the header claims."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    require(dtype.kind in "fi" and not fortran_order, f"holds an array of type {dtype}")
    claimed, present = math.prod(shape) * dtype.itemsize, len(content) - file.tell()
    require(claimed == present, f"an array claims the shape {shape}, but has {present} bytes")
    return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape).copy()


class Stored:
    """The base class that gives every kind of model its `save` and `load`."""

    def save(self, path: PathLike) -> None:
        """Write the model to the file `path`. If that fails, no partial file is left."""
        save(self, path)

    @classmethod
    def load(cls: type[Model], path: PathLike) -> Model:
        """Read a model from the file `path`, which this or any earlier release wrote."""
        return load(cls, path)


def opened(kind: type[Model], given: Any) -> Model:
    """Return a model of this `kind` as it is, or load one from a path."""
    if isinstance(given, str | os.PathLike):
        return kind.load(given)
    require(isinstance(given, kind), f"expected a {kind.__name__}, not a {type(given).__name__}")
    return given
