"""An executor that runs tasks on a Dask cluster."""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from k2remos.errors import InputError

logger = logging.getLogger(__name__)

_SECONDS_TO_CONNECT = 10
_CLIENT_LOGGERS = "asyncio", "distributed.batched", "distributed.client", "tornado.application"
_SECONDS_BETWEEN_POLLS = 0.05
# In a worker: the tokens of the tasks that are running there, and of those that must not start.
_running: set[str] = set()
_withdrawn: set[str] = set()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler, for the `executor` argument of our functions.

    Args:
        address: the scheduler's address, such as `tcp://head:8786`.

    Yields:
        The executor, as a context manager.

    Example:
        >>> with k2remos.dask_executor(address) as executor:
        ...     found = k2remos.decode("data/test", model, executor=executor)
    """
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'k2remos[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("the scheduler's address is empty")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there: {error}") from None
    with _without_lost_messages(client), client:
        if not client.nthreads():
            logger.warning("%s has no workers yet; waiting for one", address)
            client.wait_for_workers(1)
        try:
            yield _DaskExecutor(client)
        except (distributed.KilledWorker, CancelledError, ConnectionError) as error:
            if isinstance(error, BrokenPipeError):  # Whoever read our output has left.
                raise
            cause = str(error) or repr(error)
            raise InputError(f"{address}: the cluster gave up: {cause}") from None


@contextmanager
def _without_lost_messages(client: Any) -> Iterator[None]:
    """Hide the traceback that Dask logs for each message that it can't deliver.

    A lost message is harmless while the client closes. At any other time `dask_executor` reports
    it.
    """

    def matters(record: logging.LogRecord) -> bool:
        is_lost = record.exc_info and isinstance(record.exc_info[1], OSError)
        return not is_lost and client.status not in ("closing", "closed")

    with ExitStack() as stack:
        for own in map(logging.getLogger, _CLIENT_LOGGERS):
            own.addFilter(matters)
            stack.callback(own.removeFilter, matters)
        yield


class _DaskExecutor(Executor):
    """An executor that sends a function, with its model and graph, once for many calls."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._max_workers = sum(client.nthreads().values())  # As the standard executors name it.
        self._sent: tuple[Any, Any] = None, None
        self._cancelled: list[str] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        function, remote = self._sent
        if fn is not function:
            # A task, unlike scattered data, is run again when the worker that held it is lost.
            remote = self._client.submit(pickle.loads, pickle.dumps(fn), pure=False)
            self._sent = fn, remote
        # The arguments travel as bytes, or Dask would search them for tasks and rebuild them.
        token, arguments = uuid.uuid4().hex, pickle.dumps((args, kwargs))
        task = self._client.submit(_call, remote, token, arguments, pure=False)
        # With Dask's own executor, a future whose result is lost on its way is never done.
        future = asyncio.run_coroutine_threadsafe(_result(task), self._client.loop.asyncio_loop)
        future.add_done_callback(
            lambda done: self._cancelled.append(token) if done.cancelled() else None
        )
        return future

    def wait_for_cancelled(self) -> None:
        """Return once no cancelled task is running or can still start.

        Dask forgets a cancelled task, but a worker that has started it runs it to its end.
        """
        tokens, self._cancelled = self._cancelled, []
        with suppress(OSError):  # The scheduler is lost, so the workers can't be reached.
            while tokens and self._client.status == "running":
                if not any(self._client.run(_withdraw, tokens, on_error="ignore").values()):
                    break
                time.sleep(_SECONDS_BETWEEN_POLLS)


async def _result(task: Any) -> Any:
    try:
        return await task
    except OSError as error:
        if task.status == "error":  # The function itself raised it.
            raise
        raise ConnectionError(error) from None
    finally:
        task.release()  # If it has not started, it never will.


def _call(function: Callable[..., Any], token: str, arguments: bytes) -> Any:
    args, kwargs = pickle.loads(arguments)
    _running.add(token)  # Before the check below, so that `_withdraw` can't miss the task.
    try:
        return None if token in _withdrawn else function(*args, **kwargs)
    finally:
        _running.discard(token)


def _withdraw(tokens: list[str]) -> bool:
    """Keep these tasks from starting in this worker. Returns whether any is still running."""
    _withdrawn.update(tokens)
    return not _running.isdisjoint(tokens)
