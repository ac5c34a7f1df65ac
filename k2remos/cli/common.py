"""The options and the error handling that commands share."""

import errno
import functools
import logging
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import k2remos
from k2remos.cli.help_pages import EXAMPLES, CommandWithTopics
from k2remos.errors import InputError, OutputError, require
from k2remos.runtime.cluster import dask_executor

logger = logging.getLogger("k2remos")
Command = Callable[..., Any]
POSITIVE = click.IntRange(min=1)
# Only these commands take --job: a shard of any other's data would give another result.
_PER_UTTERANCE = {
    "align",
    "decode",
    "dereverberate",
    "enhance",
    "export",
    "loglikes",
    "rescore",
    "simulate",
}
_TAKE_NOISE_DATA = {"simulate", "train_prior"}
_WRITE_MODELS = {"adapt", "estimate_room", "import_kaldi", "train", "train_prior"}
_PATH_ARGUMENTS = (
    *("aligner", "clean", "conf", "data", "fbank", "graph", "hypotheses", "lexicon", "lm", "mel"),
    *(
        "model",
        "noise",
        "pdf_map",
        "prior",
        "rirs",
        "room",
        "utt2room",
        "start",
        "noise_rirs",
        "words",
    ),
)
_NEED_AUDIO = {"dereverberate", "enhance", "export", "simulate", "train_prior"}


class Registered(click.Choice):
    """A choice among the names in a registry, which is imported only when they are needed."""

    def __init__(self, module: str, registry: str, case_sensitive: bool = True) -> None:
        self._place, self.case_sensitive = f"k2remos.{module}:{registry}", case_sensitive

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(pkgutil.resolve_name(self._place))


class _Format(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()


class _OncePerTopic(logging.Filter):
    """Drops repeated warnings. `warn_once` covers only one batch, and a command may run many."""

    def __init__(self) -> None:
        self._topics: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        topic = getattr(record, "topic", None) or record.getMessage()
        repeated = topic in self._topics
        if record.levelno == logging.WARNING:
            self._topics.add(topic)
        return not repeated


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combine several click decorators into one, in the order given."""
    return lambda command: functools.reduce(lambda f, wrap: wrap(f), reversed(decorators), command)


def command(function: Command) -> click.Command:
    """Make a click command that logs to stderr, and shows a user's mistake without a traceback.

    The function gets `on_error`, which names a failed utterance, lets the batch go on, and makes
    the exit status 1.
    """

    @click.option("--quiet", "-q", is_flag=True, help="Show warnings and errors only.")
    @click.option("--verbose", "-v", is_flag=True, help="Show details, too.")
    @functools.wraps(function)
    def run(quiet: bool, verbose: bool, **arguments: Any) -> None:
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(_Format())
        handler.addFilter(_OncePerTopic())
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
        failures: set[str] = set()

        def on_error(error: InputError) -> None:
            if str(error) not in failures:
                logger.error("%s", error)
            failures.add(str(error))

        try:
            _require_files(arguments)
            _require_other_output(function.__name__, arguments)
            function(on_error=on_error, **arguments)
        except (InputError, OutputError) as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:  # click ends quietly, as `| head` expects.
            raise
        except OSError as error:
            raise click.ClickException(str(error)) from None
        except BrokenExecutor:
            raise click.ClickException("a worker was killed, perhaps for memory") from None
        except MemoryError:
            raise click.ClickException("ran out of memory") from None
        if failures:
            raise click.ClickException(f"{len(failures)} failed, as named above; the rest is done")

    name = function.__name__.replace("_", "-")
    return click.command(
        name,
        CommandWithTopics,
        short_help=(function.__doc__ or "").partition("\n")[0],
        epilog=f"\b\nExample:\n  k2remos {name} {EXAMPLES[name]}",  # click wraps no line after \b.
    )(run)


def _require_files(arguments: dict[str, Any]) -> None:
    """Refuse a mistyped name now, and not after seconds of imports."""
    data = arguments.get("data") or ()
    for name in (data,) if isinstance(data, str) else data:
        require(name == "-" or Path(name).exists(), f"{name}: no such file or folder")
    for key, keyword in ("model", "auto"), ("prior", "large"), ("room", "auto"):
        if isinstance(name := arguments.get(key), str) and name != keyword:
            require(Path(name).exists(), f"{name}: can't be read: {os.strerror(errno.ENOENT)}")


def _require_other_output(command: str, arguments: dict[str, Any]) -> None:
    """Refuse, before any work, an `--out` file that the command reads or may not replace."""
    if not (out := arguments.get("out")) or not os.path.isfile(out):  # noqa: PTH113 - never raises
        return
    from k2remos.io.archive import require_replaceable
    from k2remos.io.audio.folders import is_audio

    for name in _PATH_ARGUMENTS:
        given = arguments.get(name) or ()
        for path in (given,) if isinstance(given, str) else given if type(given) is tuple else ():
            if os.path.isfile(path) and Path(out).samefile(path):  # noqa: PTH113
                what = "audio" if is_audio(Path(out)) else "file"
                raise InputError(f"{out} is the {what} that is to be read; choose another name")
    if command in _WRITE_MODELS:
        require_replaceable(out)


def takes_data(function: Command, several: bool = False) -> Command:
    """Add the DATA argument and its options to a command, which then receives utterances."""

    @functools.wraps(function)
    def run(
        data: Any,
        channel: int | None,
        track: int | None,
        no_pipes: bool,
        fbank: str | None = None,
        job: tuple[int, int] | None = None,
        **arguments: Any,
    ) -> None:
        read = functools.partial(k2remos.read_data, allow_pipes=not no_pipes)
        if arguments.get("clean"):
            arguments["clean"] = read(arguments["clean"], fbank=fbank)
        for name in filter(arguments.get, ("rirs", "noise_rirs")):
            from k2remos.data import read_responses

            arguments[name] = read_responses(arguments[name], not no_pipes)
        if function.__name__ in _TAKE_NOISE_DATA and arguments["noise"] and no_pipes:
            from k2remos.simulation.noise import is_generated

            if not is_generated(arguments["noise"]):
                arguments["noise"] = read(arguments["noise"])
        function(data=read(data, channel=channel, track=track, fbank=fbank, job=job), **arguments)

    return options(
        click.argument("data", nargs=-1 if several else 1, required=True),
        click.option(
            "--channel",
            type=click.IntRange(min=0),
            help="Use only this channel of the recording, from 0.",
        ),
        click.option(
            "--track",
            type=click.IntRange(min=0),
            help="Read this sound track of a video, from 0. [default: the file's own]",
        ),
        click.option("--no-pipes", is_flag=True, help="Refuse commands in wav.scp and manifests."),
        *[_fbank_option] * (function.__name__ not in _NEED_AUDIO),
        *[_job_option] * (function.__name__ in _PER_UTTERANCE),
    )(run)


def _parse_job(context: Any, option: Any, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    job = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not job or not 1 <= int(job[1]) <= int(job[2]):
        raise click.BadParameter(f"{text!r} is not I/N with I from 1 to N, such as 2/8")
    return int(job[1]), int(job[2])


_job_option = click.option(
    "--job", metavar="I/N", callback=_parse_job, help="Do only shard I of N, counted from 1."
)
_fbank_option = click.option(
    "--fbank",
    metavar="CONF",
    help="Use DATA's stored fbank features, made with this Kaldi conf or lhotse YAML file.",
)


def nj_option(function: Command) -> Command:
    """Add `--nj` and `--scheduler` to a command. With a scheduler, it receives an `executor`."""

    @click.option("--nj", type=POSITIVE, default=1, help="Cores to use. [default: 1]")
    @click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    @functools.wraps(function)
    def run(scheduler: str | None, **arguments: Any) -> None:
        with ExitStack() as stack:
            if scheduler is not None:
                arguments["executor"] = stack.enter_context(dask_executor(scheduler))
            function(**arguments)

    return run


model_option = click.option("--model", required=True, metavar="MODEL", help="An acoustic model.")
prior_option = click.option(
    "--prior",
    metavar="FILE|large",
    help="A speech prior from train-prior, or the large one, which is slower and helps small "
    "recognisers in noise. [default: the small one]",
)
device_option = click.option(
    "--device",
    metavar="cpu|cuda",
    default="cpu",
    show_default=True,
    help="cuda or cuda:N works on an NVIDIA GPU.",
)
seed_option = click.option("--seed", default=0, show_default=True, help="Fixes all random draws.")


def out_option(metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option("--out", required=True, metavar=metavar, help=text)


punctuation_option = click.option(
    "--drop-punctuation", is_flag=True, help="Remove punctuation from the transcripts."
)


preset_option = click.option(
    "--preset",
    type=click.Choice(["thesis"]),
    help="REMOS as it was published, without our changes.",
)
