"""Running steps side by side. They get processes, since much of a step's work holds the GIL."""

import logging
import logging.handlers
import os
import queue
from collections.abc import Callable
from typing import Any

import loky

from k2remos.errors import InputError, OnError, require
from k2remos.forks import end_with_parent
from k2remos.io.atomic import OutputError
from k2remos.parallel import Workers

Job = tuple[str, Callable[[OnError], None]]
"""A name for messages, and the work."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()  # Filled in workers only.


class Runner:
    def __init__(self, nj: int, on_error: OnError) -> None:
        require(nj >= 1, f"nj must be at least 1, not {nj}")
        self._nj, self.on_error = nj, on_error
        self._pool: Any = None

    def run(self, jobs: list[Job], title: str) -> None:
        if self._pool is None and min(self._nj, len(jobs)) > 1:
            start = {"initializer": _start_worker, "initargs": (os.getpid(),), "env": _ONE_THREAD}
            self._pool = loky.ProcessPoolExecutor(self._nj, **start)
        try:
            for failures, records in Workers(executor=self._pool).map(_perform, jobs, title):
                for record in records:
                    logging.getLogger(record.name).handle(record)
                for failure in failures:
                    self.on_error(failure)
        except loky.BrokenProcessPool as error:
            raise OutputError(
                "a worker was killed, perhaps for memory; try a lower --nj"
            ) from error

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    end_with_parent(parent)
    logging.getLogger("k2remos").addHandler(logging.handlers.QueueHandler(_records))


def _perform(job: Job) -> tuple[list[InputError], list[logging.LogRecord]]:
    """The utterances that failed, and the warnings that a worker logged."""
    failures: list[InputError] = []
    try:
        job[1](failures.append)
    except InputError as error:
        first = f"; before that: {failures[0]}" if failures else ""
        raise type(error)(f"{error} (while making {job[0]}){first}") from None
    return failures, [_records.get() for _ in range(_records.qsize())]
