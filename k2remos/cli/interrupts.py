"""Make sure that Ctrl-C stops a command.

If Ctrl-C arrives while a finaliser runs, Python only prints the `KeyboardInterrupt` and goes on.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# The signal is sent again after the hook has returned. Inside the hook, it would be lost again.
_SECONDS_TO_RETURN = 0.01


@contextmanager
def lost_interrupts_repeated() -> Iterator[None]:
    """Within this block, send SIGINT again whenever Python swallows a `KeyboardInterrupt`."""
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
