"""Spreading work over threads or an executor, with results in the order of the input."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TypeVar

from tqdm import tqdm

from k2remos.errors import InputError, OnError, require, stop

Item = TypeVar("Item")
Result = TypeVar("Result")
logger = logging.getLogger(__name__)

_TASKS_AHEAD = 16  # Per job. It bounds memory, whatever the number of items.
_SECONDS_BETWEEN_LOG_LINES = 15
_inside_task = ContextVar("inside_task", default=False)  # Only the outermost work shows progress.


@dataclass(frozen=True)
class Workers:
    """Who does the work, and who hears of failed items."""

    nj: int = 1
    executor: Executor | None = None
    on_error: OnError = stop

    def __post_init__(self) -> None:
        require(self.nj >= 1, f"nj must be at least 1, not {self.nj}")

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], task: str | None = None
    ) -> Iterator[Result]:
        """Yield `work(item)` in order. An item that raises `InputError` goes to `on_error`.

        Args:
            task: a label for the progress display; without one there is none.
        """
        outcomes = self._outcomes(partial(_attempt, work), items)
        if task is not None:
            outcomes = progress(outcomes, task, len(items) if isinstance(items, Sized) else None)
        for outcome in outcomes:
            if isinstance(outcome, InputError):
                self.on_error(outcome)
            else:
                yield outcome

    def _outcomes(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        if self.executor is None and self.nj == 1:
            yield from map(work, items)
            return
        with ExitStack() as stack:
            executor = self.executor or stack.enter_context(ThreadPoolExecutor(self.nj))
            pending: deque[Future[Result]] = deque()
            try:
                for item in items:
                    pending.append(executor.submit(work, item))
                    if len(pending) > _TASKS_AHEAD * self.nj:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                for future in pending:
                    future.cancel()


def _attempt(work: Callable[[Item], Result], item: Item) -> Result | InputError:
    outer = _inside_task.set(True)
    try:
        return work(item)
    except InputError as error:
        return error
    finally:
        _inside_task.reset(outer)


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    source = iter(items)
    while batch := list(islice(source, size)):
        yield batch


def progress(items: Iterable[Item], task: str, total: int | None) -> Iterator[Item]:
    """A bar on a terminal, a line now and then in a log, and nothing where logging is quiet."""
    if _inside_task.get() or not logger.isEnabledFor(logging.INFO):
        yield from items
        return
    bar = tqdm(items, task, total, leave=False, disable=None, delay=1)
    last_line = time.monotonic()
    for done, item in enumerate(bar, 1):
        yield item
        if bar.disable and time.monotonic() - last_line > _SECONDS_BETWEEN_LOG_LINES:
            logger.info("%s: %d%s", task, done, f" of {total}" if total else "")
            last_line = time.monotonic()
