"""The pool of worker processes on this machine, whose size is `nj`.

Workers are spawned and not forked, which is safe beside threads and on any system. They stay alive
for a minute after their work, so that the next call finds them ready.
"""

import atexit
import functools
import logging.handlers
import os
import pickle
import queue
import signal
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 60
# loky replaces a worker that grows by 300 MB, and warns of a leak. A loaded model is not one.
_MOST_GROWTH = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
_records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()  # Filled in workers only.


@contextmanager
def processes(nj: int, function: Callable[..., Any]) -> Iterator[tuple[Executor, Callable]]:
    """Yield a pool of `nj` processes, and a stand-in for `function` to submit to it.

    The stand-in loads `function` from a file, so that a model in it is read once per worker.
    """
    import cloudpickle

    pool = _pool(nj, Path.cwd(), tuple(os.environ.items()))
    with tempfile.TemporaryDirectory(prefix="k2remos-") as folder:
        path = Path(folder, uuid.uuid4().hex)
        path.write_bytes(cloudpickle.dumps(function))
        try:
            yield pool, functools.partial(_call, path)
        except (KeyboardInterrupt, BrokenExecutor):
            _pool.cache_clear()
            pool.shutdown(kill_workers=True)
            raise


def logged() -> list[logging.LogRecord]:
    """What this worker has logged since the last call, for its parent to show."""
    return [_records.get() for _ in range(_records.qsize())]


@functools.lru_cache(1)
def _pool(nj: int, folder: Path, environment: tuple[tuple[str, str], ...]) -> Any:
    """Start a pool, or reuse the last one if the folder and the environment haven't changed.

    Relative paths and piped commands depend on both, so a change in either needs new workers.
    """
    import loky

    start = {"initializer": _start, "initargs": (os.getpid(), folder)}
    return loky.ProcessPoolExecutor(
        nj, timeout=_IDLE_SECONDS, env=_MOST_GROWTH | dict(environment) | ONE_THREAD, **start
    )


# If the pool lasted until Python takes its modules apart, loky would print a traceback.
atexit.register(_pool.cache_clear)


def _start(parent: int, folder: Path) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=end_with_parent, daemon=True).start()
    logger = logging.getLogger("k2remos")
    logger.handlers, logger.propagate = [logging.handlers.QueueHandler(_records)], False


@functools.lru_cache(1)
def _loaded(path: Path) -> Callable[..., Any]:
    return pickle.loads(path.read_bytes())


def _call(path: Path, *arguments: Any) -> Any:
    return _loaded(path)(*arguments)
