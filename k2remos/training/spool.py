"""Keep training examples on disk between iterations, so that memory holds only statistics."""

import pickle
import tempfile
import threading
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from k2remos.errors import OutputError
from k2remos.runtime.workers import batched

Item = TypeVar("Item")

# Statistics are summed within each batch and then over the batches, so the order of the sums, and
# their rounding, is the same for any number of jobs.
BATCH = 16


class Spool(Generic[Item]):
    """Items stored in batches in an unnamed temporary file. Length and iteration go by batches.

    Pickle is safe here, since only this object ever writes or reads the file.
    """

    def __init__(self, items: Iterable[Item], size: int = BATCH) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - closed with the spool
        self._lock = threading.Lock()
        self._starts: list[int] = []
        for batch in batched(items, size):
            self._starts.append(self._file.tell())
            try:
                with open(self._file.fileno(), "wb", closefd=False) as file:
                    pickle.dump(batch, file, pickle.HIGHEST_PROTOCOL)
            except OSError as error:
                folder = tempfile.gettempdir()
                raise OutputError(
                    f"{folder}: {error.strerror}; set TMPDIR to a larger disk"
                ) from error

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> list[Item]:
        with self._lock, open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(self._starts[index])
            return pickle.load(file)

    def __iter__(self) -> Iterator[list[Item]]:
        return (self[index] for index in range(len(self)))

    def __del__(self) -> None:
        self._file.close()
