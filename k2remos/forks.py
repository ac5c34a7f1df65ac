"""Worker processes for work whose many short steps would keep threads waiting for the GIL."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any

_inherited: list[Callable[..., Any]] = []  # In a worker: the function of all its tasks.


def can_fork() -> bool:
    """A fork copies only the calling thread, so it is safe only while there is no other."""
    return sys.platform == "linux" and threading.active_count() == 1


def end_with_parent(parent: int) -> None:
    """Call this in a worker, which would otherwise outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=watch, daemon=True).start()


class ForkExecutor(Executor):
    """Runs one function. Its workers inherit that, with any model in it, and need no imports."""

    def __init__(self, workers: int) -> None:
        self._max_workers = workers
        self._pool: ProcessPoolExecutor | None = None
        self._function: Callable[..., Any] | None = None

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        if self._pool is None:
            context, start = multiprocessing.get_context("fork"), (os.getpid(), function)
            self._pool = ProcessPoolExecutor(self._max_workers, context, _start, start)
            self._function = function
        if function is not self._function:
            return self._pool.submit(function, *args, **kwargs)
        return self._pool.submit(_call, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait, cancel_futures=cancel_futures)


def _start(parent: int, function: Callable[..., Any]) -> None:
    end_with_parent(parent)
    _inherited.append(function)


def _call(*args: Any, **kwargs: Any) -> Any:
    return _inherited[0](*args, **kwargs)
