"""Spreading work over processes or an executor, with results in the order of the input."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, islice
from multiprocessing import current_process
from typing import Any, TypeVar

from k2remos.errors import BatchError, InputError, OnError, all_failed, reading_ahead, require, stop
from k2remos.runtime.processes import logged, processes

Item = TypeVar("Item")
Result = TypeVar("Result")
logger = logging.getLogger(__name__)

_TASKS_AHEAD = 8  # Tasks submitted ahead per job. The limit bounds memory for any number of items.
# Quick items share a task, or handing them over would cost as much as the work.
_TASK_SECONDS, _MOST_PER_TASK = 0.05, 16
_SHARED_TASK_SECONDS, _MOST_PER_SHARED_TASK = 10, 64  # For items with one `affinity`.
_SECONDS_BETWEEN_LOG_LINES = 15
# The running task's warnings by topic, or None outside a task. Only the outermost `map` logs
# warnings and shows progress.
_task_warnings: ContextVar[dict[str, str] | None] = ContextVar("task_warnings", default=None)
_warned_outside_batches: set[str] = set()


@dataclass(frozen=True)
class Workers:
    """Runs a function over many items, in processes or on an executor.

    Attributes:
        nj: the number of processes, if there is no `executor`.
        on_error: called with the `InputError` of each item that fails.
        affinity: maps an item to a key. Consecutive items with the same key share a cache, so they
            go to one worker, as long as that doesn't keep the other workers waiting.
    """

    nj: int = 1
    executor: Executor | None = None
    on_error: OnError = stop
    affinity: Callable[[Any], object] | None = None
    _warned: set[str] = field(default_factory=set, compare=False, repr=False)

    def __post_init__(self) -> None:
        require(self.nj >= 1, f"nj must be at least 1, not {self.nj}")

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], task: str | None = None
    ) -> Iterator[Result]:
        """Yield `work(item)` in order. An item that raises `InputError` goes to `on_error`.

        Args:
            task: a label for the progress display; without one there is none.
        """
        total = len(items) if isinstance(items, Sized) else None
        # Closing stops the workers at once if `on_error` raises, and not when the error is freed.
        with closing(self._outcomes(partial(_attempt, work), items)) as outcomes:
            for outcome, warnings in outcomes if task is None else progress(outcomes, task, total):
                for topic, message in warnings.items():
                    _pass_on(topic, message, self._warned)
                if isinstance(outcome, InputError):
                    self.on_error(outcome)
                else:
                    yield outcome

    def map_some(
        self, work: Callable[[Item], Result], items: Iterable[Item], task: str | None = None
    ) -> Iterator[Result]:
        """Like `map`, but raise an error that gives the causes if every item fails."""
        causes: list[InputError] = []

        def note(error: InputError) -> None:
            causes.append(error)
            self.on_error(error)

        worked = False
        for result in replace(self, on_error=note).map(work, items, task):
            worked = True
            yield result
        if not worked:
            raise all_failed(causes)

    @contextmanager
    def with_threads(self, count: int) -> Iterator["Workers"]:
        """These workers, with `count` threads where they would otherwise work one by one."""
        if count == 1 or self.nj > 1 or self.executor is not None:
            yield self
            return
        with ThreadPoolExecutor(count) as threads:
            yield replace(self, executor=threads)

    def _outcomes(
        self, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> Generator[Result, None, None]:
        with reading_ahead(items) as source, ExitStack() as stack:
            first = list(islice(source, 2 if self.nj > 1 else 0))
            executor, source = self.executor, chain(first, source)
            task: Callable = partial(_timed, work)
            if executor is None and len(first) > 1 and not current_process().daemon:
                try:
                    executor, task = stack.enter_context(processes(self.nj, task))
                except (TypeError, pickle.PicklingError) as error:  # Such as a user's open file.
                    logger.warning("Only one process is used: %s", error)
            yield from map(work, source) if executor is None else self._on(executor, task, source)

    def _on(self, executor: Executor, task: Callable, items: Iterator[Item]) -> Iterator[Any]:
        ahead, size = _TASKS_AHEAD * max(self.nj, getattr(executor, "_max_workers", 1)), 1
        seconds_each, most = _TASK_SECONDS, _MOST_PER_TASK
        if self.affinity:
            seconds_each, most = _SHARED_TASK_SECONDS, _MOST_PER_SHARED_TASK
        pending: deque[Future] = deque()

        def in_batches() -> Iterator[list[Item]]:
            for _, run in groupby(items, self.affinity or (lambda item: None)):
                while batch := list(islice(run, size)):
                    yield batch

        batches = in_batches()
        try:
            while (batch := next(batches, [])) or pending:
                if batch:
                    pending.append(executor.submit(task, batch))
                if not batch or len(pending) > ahead:
                    results, seconds, records = pending[0].result()
                    pending.popleft()
                    worthwhile = int(seconds_each * len(results) / max(seconds, 1e-6))
                    size = max(1, min(worthwhile, 2 * size, most))
                    for record in records:
                        logging.getLogger(record.name).handle(record)
                    yield from results
        except BaseException as error:
            # On Ctrl-C our own processes are killed, so they need no wait.
            if self.executor is not None or not isinstance(error, KeyboardInterrupt):
                _end(executor, pending)
            raise


def _end(executor: Executor, pending: Iterable[Future]) -> None:
    """Cancel tasks, and wait for those that have started, so that none writes after its batch."""
    # Dask's own executor reports a running task as cancelled, so its tasks are left to finish.
    can_cancel = not type(executor).__module__.startswith("distributed.")
    wait([future for future in pending if not (can_cancel and future.cancel())])
    if wait_for_cancelled := getattr(executor, "wait_for_cancelled", None):
        wait_for_cancelled()


def _timed(work: Callable[[Item], Result], batch: list[Item]) -> tuple[list[Result], float, list]:
    start = time.perf_counter()
    return [work(item) for item in batch], time.perf_counter() - start, logged()


def _attempt(
    work: Callable[[Item], Result], item: Item
) -> tuple[Result | InputError, dict[str, str]]:
    warnings: dict[str, str] = {}
    outer = _task_warnings.set(warnings)
    try:
        return work(item), warnings
    except BatchError:
        raise
    except InputError as error:
        return error, warnings
    finally:
        _task_warnings.reset(outer)


def warn_once(topic: str, message: str) -> None:
    """Log the first warning of a batch on this topic, in the process that started the batch."""
    _pass_on(topic, message, _warned_outside_batches)


def _pass_on(topic: str, message: str, warned: set[str]) -> None:
    if (warnings := _task_warnings.get()) is not None:
        warnings.setdefault(topic, message)
    elif topic not in warned:
        warned.add(topic)
        logger.warning("%s", message, extra={"topic": topic})


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    source = iter(items)
    while batch := list(islice(source, size)):
        yield batch


def progress(items: Iterable[Item], task: str, total: int | None) -> Iterator[Item]:
    """Yield the items and show progress: a bar on a terminal, or an occasional log line."""
    if _task_warnings.get() is not None or not logger.isEnabledFor(logging.INFO):
        yield from items
        return
    from tqdm import tqdm

    bar = tqdm(items, task, total, leave=False, disable=None, delay=1)
    last_line = time.monotonic()
    for done, item in enumerate(bar, 1):
        yield item
        if bar.disable and time.monotonic() - last_line > _SECONDS_BETWEEN_LOG_LINES:
            logger.info("%s: %d%s", task, done, f" of {total}" if total else "")
            last_line = time.monotonic()
