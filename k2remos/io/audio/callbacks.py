"""Calls into C libraries that read through Python callbacks.

An exception can't leave such a callback. The library would take Ctrl-C or a failing disk for the
end of the file, and the audio would come out short.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

from k2remos.errors import InputError
from k2remos.io.audio.view import View

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGALRM"
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class GuardedFile(View):
    """A file for a C library to read. Make every call to the library inside `calling()`."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        super().__init__(file, 0, View.size_of(file))
        self._name = name
        self._failure: BaseException | None = None

    def readinto(self, buffer: Any) -> int:
        try:
            return 0 if self._failure else super().readinto(buffer)
        except BaseException as failure:
            self._failure = failure
            return 0

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Defer signals and read errors to the block's end, where they override other errors."""
        try:
            with _signals_deferred():
                yield
        finally:
            if isinstance(failure := self._failure, OSError):
                cause = failure.strerror or failure
                raise InputError(f"{self._name}: can't be read: {cause}") from None
            if failure is not None:
                raise failure


@contextmanager
def _signals_deferred() -> Iterator[None]:
    arrived: list[int] = []

    def deliver() -> None:
        for number in arrived:
            signal.raise_signal(number)

    with ExitStack() as stack:
        stack.callback(deliver)
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, _: arrived.append(number))
        yield
