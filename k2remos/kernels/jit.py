"""The decorators that compile our kernels with numba, and the kernels' cache on disk.

Kernels run without the GIL and without numba's memory manager. So they can't allocate, and passing
arrays between them costs no reference counting.
"""

import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding as llvm
from numba.core import event
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., Any])
logger = logging.getLogger(__name__)

_IMPORT = re.compile(rb"\n(?:from|import) (k2remos[\w.]*)(?: import (\([^)]*|.*))?")
# Of the fast-math options, only fused multiply-add is on: infinities must keep their meaning.
OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_why_not_cached: dict[Any, str | None] = {}  # For each kernel; None if it is cached.


def step(function: Function) -> Function:
    """Compile a helper for kernels. It is inlined into its callers, and Python can't call it."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **wrappers, **OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible.

    No other compiled function may call a kernel. numba would optimise a second copy for the
    caller's cache, so the run that compiles would round differently from all later ones.
    """
    jit = numba.njit(no_cfunc_wrapper=True, **OPTIONS)
    compiled = jit(function)
    if reason := _enable_caching(compiled):
        compiled = jit(function)  # The first one may hold a cache without our key.
    _why_not_cached[compiled] = reason
    return compiled


def _enable_caching(compiled: Any) -> str | None:
    """Cache a kernel in the folder named by `cache_key`. Returns why that failed, or None."""
    users_choice = numba.config.CACHE_DIR
    try:
        root = Path(users_choice or os.getenv("XDG_CACHE_HOME") or "~/.cache").expanduser()
    except RuntimeError:
        return "there is no home folder to cache the result in"
    folder = root / "k2remos" / cache_key()
    numba.config.CACHE_DIR = str(folder)
    try:
        compiled.enable_caching()
        # If numba can't write there, it silently picks another folder, such as `__pycache__`.
        # Without our key in its name, that one would serve stale kernels.
        cached = Path(compiled.stats.cache_path).is_relative_to(folder)
    except RuntimeError:  # numba can't write to any of its folders.
        cached = False
    finally:
        numba.config.CACHE_DIR = users_choice
    return None if cached else f"the cache in {folder} can't be written"


@functools.cache
def cache_key(package: Path = Path(__file__).parents[1]) -> str:
    """The cache folder's name: a hash of the kernels' sources, numba's version and the CPU type.

    numba only notices edits to a kernel's own file. Our kernels inline steps from other files, and
    compile in constants that any module may supply, so the hash covers every module of ours that a
    kernel's file imports, directly or not. It covers the CPU type because machines may share the
    cache over NFS, where different types would overwrite each other's entries.
    """
    target = numba.config.CPU_NAME or llvm.get_host_cpu_name(), _processor_features()
    digest = hashlib.sha256(repr((numba.config.BOUNDSCHECK, numba.__version__, target)).encode())
    depth = len(package.parts) - 1
    sources = {".".join(p.parts[depth:])[:-3]: p.read_bytes() for p in package.rglob("*.py")}
    waiting = [name for name, source in sources.items() if b"k2remos.kernels.jit import" in source]
    reached = set(waiting)
    while waiting:
        found = _imported_by(sources[waiting.pop()]) & sources.keys() - reached
        waiting, reached = [*waiting, *found], reached | found
    for name in sorted(reached):
        digest.update(sources[name])
    return digest.hexdigest()[:16]


def _processor_features() -> str:
    chosen = numba.config.CPU_FEATURES
    return get_host_cpu_features() if chosen is None else chosen


def _imported_by(source: bytes) -> set[str]:
    """The k2remos names that a source file imports at its top level. Not all are modules."""
    return {
        name.decode()
        for module, names in _IMPORT.findall(source)
        for name in (module, *(module + b"." + each for each in re.findall(rb"\w+", names)))
    }


class _Notice(event.Listener):
    """Tells the user once that kernels are being compiled, and why if every run has to do so.

    A kernel that is loaded from the cache raises no compile event.
    """

    def __init__(self) -> None:
        self._given: set[str | None] = set()

    def on_start(self, event: Any) -> None:
        compiled = event.data["dispatcher"]
        if compiled not in _why_not_cached or (reason := _why_not_cached[compiled]) in self._given:
            return
        self._given.add(reason)
        if reason is None:
            logger.info("Compiling for this processor, which takes a while. Later runs won't.")
        else:
            logger.warning(
                "Compiling for this processor, which takes a while. Every run will, since %s. "
                "Set NUMBA_CACHE_DIR to a writable folder.",
                reason,
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
