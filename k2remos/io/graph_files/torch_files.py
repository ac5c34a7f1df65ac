"""Reading what `torch.save` wrote, without torch or k2 and without running any code in it.

Such a file holds a pickle, which may call any function that it names. Our unpickler accepts only a
few names, and gives harmless stand-ins for them. `torch.load(weights_only=True)` would not do: it
is unsafe before torch 2.6, and it refuses k2's ragged tensors.
"""

import io
import math
import pickle
import pickletools
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.runtime.arrays import Array

MAX_BYTES = 16 << 30
_MOST_COMPRESSION = 100  # The limit on unpacked size over file size. torch doesn't compress.
_STORAGES = {
    "BoolStorage": "?",
    "ByteStorage": "u1",
    "CharStorage": "i1",
    "DoubleStorage": "<f8",
    "FloatStorage": "<f4",
    "HalfStorage": "<f2",
    "IntStorage": "<i4",
    "LongStorage": "<i8",
    "ShortStorage": "<i2",
}
_ZIP_MAGIC, _OLD_MAGIC = b"PK\x03\x04", b"\x80\x02\x8a\x0a"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    pickle.UnpicklingError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Inert:
    """A stand-in for a pickled k2 object. It only keeps the object's saved state."""

    state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


def is_torch_file(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(4) in (_ZIP_MAGIC, _OLD_MAGIC)
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from None


def read_torch(path: PathLike) -> Any:
    """Load a torch file. Tensors become arrays; k2's ragged tensors and symbol tables, `Inert`."""
    with _opened(path) as archive:
        return _Unpickler(archive).load()


def read_member(path: PathLike, name: str) -> bytes | None:
    """Read the member `name` from a torch file's zip archive, or return None if there is none."""
    with _opened(path) as archive:
        names = [member for member in archive.namelist() if member.endswith(f"/{name}")]
        return archive.read(names[0]) if names else None


@contextmanager
def _opened(path: PathLike) -> Iterator[zipfile.ZipFile]:
    try:
        require(zipfile.is_zipfile(path), "is cut short, or older than torch 1.6; save it again")
        with zipfile.ZipFile(path) as archive:
            claimed = sum(member.file_size for member in archive.infolist())
            limit = min(MAX_BYTES, _MOST_COMPRESSION * Path(path).stat().st_size)
            require(claimed <= limit, f"claims {claimed} bytes; its limit is {limit}")
            yield archive
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: not a torch file, or a damaged one: {error}") from None


class _Unpickler(pickle.Unpickler):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        names = [name for name in archive.namelist() if name.endswith("/data.pkl")]
        require(len(names) == 1, "is a zip file, but not one that torch.save wrote")
        program = archive.read(names[0])
        for opcode, argument, _ in pickletools.genops(program):
            # pickle would allocate a memo table as long as a PUT's argument.
            require("PUT" not in opcode.name or (argument or 0) < len(program), "is damaged")
            require(not opcode.name.startswith("EXT"), "names code, and code is never loaded")
        super().__init__(io.BytesIO(program))
        self._archive, self._folder = archive, names[0].removesuffix("data.pkl")
        self._storages: dict[str, bytes] = {}

    def find_class(self, module: str, name: str) -> Any:
        """Give the stand-in for a name that the pickle imports, or refuse that name.

        Each stand-in is immutable or newly made, since a pickle can set attributes on it.
        """
        if module == "torch" and name in _STORAGES:
            return _STORAGES[name]
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda storage, offset, shape, strides, *_: _view(
                storage, offset, shape, strides
            )
        if (module, name) == ("collections", "OrderedDict"):
            return lambda: {}
        if module.split(".")[0] in ("k2", "_k2") and name in ("RaggedTensor", "SymbolTable"):
            return type(name, (Inert,), {})
        raise InputError(
            f"names {module}.{name}, and code is never loaded; save tensors only, with "
            "torch.save(fsa.as_dict(), FILE)"
        )

    def persistent_load(self, saved: Any) -> Array:
        _, dtype, key, *_ = saved
        require(dtype in _STORAGES.values(), "holds a tensor of an unknown type")
        if key not in self._storages:
            self._storages[key] = self._archive.read(f"{self._folder}data/{key}")
        return np.frombuffer(self._storages[key], dtype).view(_Tensor)


class _Tensor(np.ndarray):
    def __setstate__(self, state: Any) -> None:
        raise InputError("is damaged")  # NumPy's method would trust any shape and dtype.


def _view(storage: Array, offset: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> Array:
    """Rebuild a tensor as a view of its storage. `offset` and `strides` count elements."""
    require(all(type(n) is int and n >= 0 for n in (offset, *shape, *strides)), "is damaged")
    require(math.prod(shape) <= storage.size, f"a tensor claims the shape {shape}, but is smaller")
    size = storage.itemsize
    return _Tensor(shape, storage.dtype, storage, offset * size, [step * size for step in strides])
