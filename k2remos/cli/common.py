"""The options and the error handling that commands share."""

import functools
import logging
import sys
from collections.abc import Callable
from typing import Any

import click

import k2remos
from k2remos.errors import InputError
from k2remos.io.atomic import OutputError

logger = logging.getLogger("k2remos")
Command = Callable[..., Any]
POSITIVE = click.IntRange(min=1)


class _Format(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several click decorators as one, in the order given."""
    return lambda command: functools.reduce(lambda f, wrap: wrap(f), reversed(decorators), command)


def command(function: Command) -> click.Command:
    """A command that logs to stderr and shows a user's mistake without a traceback.

    It gets `on_error`, which names a failed utterance, lets the batch go on, and makes the exit
    status 1.
    """

    @click.option("--quiet", "-q", is_flag=True, help="Show warnings and errors only.")
    @click.option("--verbose", "-v", is_flag=True, help="Show details, too.")
    @functools.wraps(function)
    def run(quiet: bool, verbose: bool, **arguments: Any) -> None:
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(_Format())
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
        failures: set[str] = set()

        def on_error(error: InputError) -> None:
            if str(error) not in failures:
                logger.error("%s", error)
            failures.add(str(error))

        try:
            function(on_error=on_error, **arguments)
        except (InputError, OutputError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("ran out of memory") from None
        if failures:
            raise click.ClickException(f"{len(failures)} failed, as named above; the rest is done")

    return click.command(function.__name__.replace("_", "-"))(run)


def takes_data(function: Command, several: bool = False) -> Command:
    """The DATA argument with its options. The command gets it as utterances."""

    @click.argument("data", nargs=-1 if several else 1, required=True)
    @click.option("--channel", type=click.IntRange(min=0), help="Use only this microphone, from 0.")
    @click.option("--no-pipes", is_flag=True, help="Refuse commands in wav.scp and manifests.")
    @functools.wraps(function)
    def run(data: Any, channel: int | None, no_pipes: bool, **arguments: Any) -> None:
        for name in "clean", "rirs":
            if arguments.get(name):
                arguments[name] = k2remos.read_data(arguments[name], allow_pipes=not no_pipes)
        function(
            data=k2remos.read_data(data, channel=channel, allow_pipes=not no_pipes), **arguments
        )

    return run


model_option = click.option("--model", required=True, metavar="MODEL", help="An acoustic model.")
nj_option = click.option("--nj", type=POSITIVE, default=1, help="Threads to use. [default: 1]")
seed_option = click.option("--seed", default=0, show_default=True, help="Fixes all random draws.")


def out_option(metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option("--out", required=True, metavar=metavar, help=text)
