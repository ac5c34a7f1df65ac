"""The errors that a user's input can cause, and helpers that raise them and word their messages."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


class InputError(ValueError):
    """A file, setting or array that can't be used. The message names it and the cause.

    Example:
        >>> failures = []
        >>> found = k2remos.decode({"empty": ([], 16000)}, model, on_error=failures.append)
        >>> failures
        [InputError('empty: the array: holds no samples')]
    """


class OutputError(Exception):
    """A file that can't be written. Unlike an `InputError`, it always ends a batch.

    Example:
        >>> model.save("data")
        Traceback (most recent call last):
        k2remos.errors.OutputError: data: can't be written: it is a folder or a device
    """


class BatchError(InputError):
    """An input error that every utterance would meet. It ends the batch, whatever `on_error` is."""


OnError = Callable[[InputError], None]
"""A function that gets each failed utterance's error. If it returns, the batch goes on."""


def stop(error: InputError) -> None:
    """The default `OnError`: the first failure ends the batch."""
    raise error


def ignore(error: InputError) -> None:
    """An `OnError` that does nothing, for a pass over the data whose failures another reports."""


@contextmanager
def reading_ahead(items: Iterable[Item]) -> Iterator[Iterator[Item]]:
    """Iterate over `items`, but hold back an `InputError` until the `with` block ends.

    The iterator just stops at the error. So a block that reads ahead still finishes its work on the
    items that came before it.
    """
    faults: list[InputError] = []

    def until_fault() -> Iterator[Item]:
        try:
            yield from items
        except InputError as error:
            faults.append(error)

    yield until_fault()
    if faults:
        raise faults[0]


def all_failed(errors: list[InputError]) -> InputError:
    """The error for a batch without one success. It gives the three most common causes."""
    kinds = defaultdict(list)
    for error in errors:
        kinds[re.sub(r"\d+", "", str(error).rpartition(": ")[2])].append(error)
    causes = [
        f"{same[0]}" + f" (and {len(same) - 1} more like it)" * (len(same) > 1)
        for same in sorted(kinds.values(), key=len, reverse=True)[:3]
    ]
    return InputError(f"every utterance failed: {'; '.join(causes)}" if errors else "no utterances")


def require(condition: object, message: str) -> None:
    """Raise an `InputError` with this message unless `condition` is true."""
    if not condition:
        raise InputError(message)


def require_known(name: str, known: Collection[str], kind: str) -> None:
    require(name in known, f"unknown {kind} {name!r}; known: {', '.join(known)}")


def some_of(names: list[str]) -> str:
    """List the first ten names, and count the others, for a message."""
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
