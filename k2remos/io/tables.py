"""Kaldi tables of matrices: `ark:` and `scp:` files, binary, text or compressed."""

import threading
from pathlib import Path
from typing import Any

import kaldi_native_io
import numpy as np

from k2remos.arrays import Frames
from k2remos.errors import InputError, require


class MatrixTable:
    """Random access by utterance id, from any thread or process."""

    def __init__(self, rspecifier: str) -> None:
        options, colon, path = rspecifier.partition(":")
        require(
            colon and {"ark", "scp"} & set(options.split(",")),
            f"{rspecifier}: expected a Kaldi rspecifier, such as ark:file.ark or scp:file.scp",
        )
        require(
            not path.rstrip().endswith("|") and Path(path).is_file(),
            f"{rspecifier}: no such file (commands and standard input are not read)",
        )
        self.rspecifier = rspecifier
        self._lock = threading.Lock()
        self._reader: Any = None

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return MatrixTable, (self.rspecifier,)

    def __getitem__(self, key: str) -> Frames:
        with self._lock:
            try:
                if self._reader is None:
                    self._reader = kaldi_native_io.RandomAccessFloatMatrixReader(self.rspecifier)
                require(key in self._reader, f"{self.rspecifier} has no matrix for it")
                matrix = np.array(self._reader[key], np.float32)
            except RuntimeError as error:
                cause = str(error).strip().splitlines()[-1]
                raise InputError(f"{self.rspecifier}: not a table of matrices: {cause}") from None
        require(np.isfinite(matrix).all(), f"{self.rspecifier}: holds NaN or infinite values")
        return matrix
