"""An executor that runs tasks on a Dask cluster."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager
from typing import Any

from k2remos.errors import InputError

logger = logging.getLogger(__name__)

_SECONDS_TO_CONNECT = 10


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler, for the `executor` argument of our functions.

    Args:
        address: the scheduler's, such as `tcp://head:8786`.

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
    with client:
        if not client.nthreads():
            logger.warning("%s has no workers yet; waiting for one", address)
            client.wait_for_workers(1)
        try:
            yield _DaskExecutor(client)
        except KeyboardInterrupt:
            # Each result that is on its way when the client closes would log a traceback there.
            logging.getLogger("tornado.application").addFilter(_is_no_lost_result)
            raise
        except (distributed.KilledWorker, CancelledError, ConnectionError) as error:
            if isinstance(error, BrokenPipeError):  # Whoever read our output has left.
                raise
            raise InputError(f"{address}: the cluster gave up: {error!r}") from None


def _is_no_lost_result(record: logging.LogRecord) -> bool:
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, OSError | CancelledError | InvalidStateError)


class _DaskExecutor(Executor):
    """Sends a function, which may hold a model and a graph, once for a whole run of calls."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._max_workers = sum(client.nthreads().values())  # As the standard executors name it.
        self._sent: tuple[Any, Any] = None, None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        function, remote = self._sent
        if fn is not function:
            # A task, unlike scattered data, is run again when the worker that held it is lost.
            remote = self._client.submit(pickle.loads, pickle.dumps(fn), pure=False)
            self._sent = fn, remote
        # As bytes, or Dask would search the arguments for tasks and rebuild them.
        return self._executor.submit(_call, remote, pickle.dumps((args, kwargs)))


def _call(function: Callable[..., Any], arguments: bytes) -> Any:
    args, kwargs = pickle.loads(arguments)
    return function(*args, **kwargs)
