"""Ctrl-C that arrives in a finaliser. Python would print it and go on with the run."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_SECONDS_TO_RETURN = 0.01  # From the hook, where it would be lost again.


@contextmanager
def lost_interrupts_repeated() -> Iterator[None]:
    usual = sys.unraisablehook

    def repeat(lost: Any) -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            usual(lost)
            return
        timer = threading.Timer(_SECONDS_TO_RETURN, os.kill, (os.getpid(), signal.SIGINT))
        stack.callback(timer.cancel)
        timer.start()

    with ExitStack() as stack:
        sys.unraisablehook = repeat
        stack.callback(setattr, sys, "unraisablehook", usual)
        yield
