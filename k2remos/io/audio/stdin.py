"""Audio on standard input."""

import io
import sys
import tempfile
import weakref
from contextlib import AbstractContextManager
from typing import Any, BinaryIO

from k2remos.errors import InputError, require
from k2remos.io.audio.blocking import copy_rest
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.stream import AudioStream
from k2remos.io.audio.view import View

NAME = "standard input"


class StdinSource:
    """Standard input, kept in a temporary file so that it can be read again."""

    def __init__(self, track: int | None = None) -> None:
        require(sys.stdin and not sys.stdin.isatty(), f"{NAME} is no pipe or file: give it audio")
        self.track = track
        self._kept: BinaryIO | None = None
        self._was_piped = not sys.stdin.buffer.seekable()

    def open(self) -> AbstractContextManager[AudioStream]:
        # A writer to a pipe can't go back to put the length into the header.
        return open_audio(self.file(), name=NAME, complete=self._was_piped, track=self.track)

    def file(self) -> BinaryIO:
        """All of the input as a file. Each call gives a new one, at offset 0."""
        if self._kept is None:
            try:
                self._kept = kept = tempfile.TemporaryFile()  # noqa: SIM115 - closed with `self`
                weakref.finalize(self, kept.close)
                copy_rest(sys.stdin.buffer, kept)
            except OSError as error:
                raise InputError(f"{NAME}: can't be kept in TMPDIR: {error.strerror}") from None
        return View.of(self._kept)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the audio too, because a worker process has a different standard input."""
        return vars(self) | {"_kept": io.BytesIO(self.file().read())}
