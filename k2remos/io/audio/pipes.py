"""Commands that write audio, as in Kaldi's `wav.scp`. Nothing else in k2remos starts a shell."""

import functools
import os
import shlex
import subprocess
import tempfile
import threading
import uuid
import weakref
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from k2remos.errors import InputError, require
from k2remos.io.audio.files import open_audio
from k2remos.io.audio.stream import AudioStream
from k2remos.io.audio.view import View

_OUTPUTS_KEPT = 4


@dataclass(frozen=True)
class Shell:
    """The folder that commands run in. Two `Shell`s never share a command's cached output."""

    folder: Path = field(default_factory=Path.cwd)
    token: uuid.UUID = field(default_factory=uuid.uuid4)


@dataclass(frozen=True)
class PipeSource:
    """The audio that a command writes. Consecutive segments share one run of the command."""

    command: str
    start: float = 0.0
    end: float | None = None
    shell: Shell = field(default_factory=Shell)

    @property
    def identity(self) -> object:
        return self.command, self.start, self.end, str(self.shell.folder), sorted(self.files)

    @property
    def files(self) -> list[Path]:
        """The existing files that the command's words name."""
        words = shlex.shlex(self.command, posix=True, punctuation_chars=True)
        words.whitespace_split, words.commenters = True, ""
        try:
            names = [name for word in words for name in {word, word.rpartition("=")[2]} if name]
        except ValueError:  # A quote is not closed, which the shell will report.
            return []
        paths = (self.shell.folder / name for name in names)
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113 - It never raises.

    def open(self) -> AbstractContextManager[AudioStream]:
        is_segment = self.start > 0 or self.end is not None
        output = (_kept_output if is_segment else _Output)(self.command, self.shell)
        name = f"the output of `{self.command}`"
        return open_audio(output.view(), self.start, self.end, name, complete=True)


class _Output:
    """A command's output, kept in a temporary file because readers seek and it may be large."""

    def __init__(self, command: str, shell: Shell) -> None:
        self._command, self._shell = command, shell
        self._lock = threading.Lock()
        self._whole: BinaryIO | None = None

    def view(self) -> BinaryIO:
        with self._lock:
            self._whole = self._whole or self._run()
        return View.of(self._whole)

    def _run(self) -> BinaryIO:
        try:
            file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with its last view
            done = subprocess.run(
                self._command,
                shell=True,
                cwd=self._shell.folder,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.PIPE,
            )
        except (OSError, ValueError) as error:
            raise InputError(f"`{self._command}` can't be run: {error}") from None
        complaint = " ".join(done.stderr[-500:].decode(errors="replace").split())
        whole = View.of(file)
        weakref.finalize(whole, file.close)
        require(
            done.returncode == 0, f"`{self._command}` exited with {done.returncode}: {complaint}"
        )
        return whole


_kept_output = functools.lru_cache(_OUTPUTS_KEPT)(_Output)
