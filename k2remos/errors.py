"""The errors that a user's input can cause."""

from collections.abc import Callable


class InputError(ValueError):
    """A file, setting or array that can't be used. The message names it and the cause."""


OnError = Callable[[InputError], None]
"""Told of each utterance that fails in a batch. If it returns, the batch goes on."""


def stop(error: InputError) -> None:
    """The default `OnError`: the first failure ends the batch."""
    raise error


def ignore(error: InputError) -> None:
    """An `OnError` for a pass whose failures another pass reports."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)
