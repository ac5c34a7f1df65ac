"""Write Kaldi tables atomically: an archive and its scp file are complete, or left as they were."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import kaldi_native_io

from k2remos.errors import InputError, OnError, OutputError, require
from k2remos.io.atomic import PathLike, replacing, require_utf8
from k2remos.io.utterance import Utterance
from k2remos.io.words import as_field
from k2remos.runtime.arrays import Array, floats

Write = Callable[[str, Array], None]
"""Adds an entry to a table, given its id and its value."""

STDOUT = "-"


class Destination(NamedTuple):
    """The files that a table is written to. Unlike a wspecifier, it can hold paths with commas.

    Attributes:
        text: whether to write the text form instead of the binary one.
        listed_as: the archive's path in the scp file, if the archive will be moved there later.
    """

    ark: PathLike
    scp: PathLike | None = None
    text: bool = False
    listed_as: PathLike | None = None

    @staticmethod
    def of(wspecifier: "str | Destination") -> "Destination":
        if isinstance(wspecifier, Destination):
            return wspecifier
        head, _, rest = wspecifier.partition(":")
        options = head.split(",")
        kinds = [option for option in options if option not in ("t", "b", "f", "nf", "p")]
        paths = [path.strip() for path in rest.split(",", max(len(kinds) - 1, 0))]
        require(
            kinds in (["ark"], ["ark", "scp"]) and len(paths) == len(kinds) and all(paths),
            f"{wspecifier}: expected a Kaldi wspecifier: ark:FILE, ark,t:FILE or ark,scp:ARK,SCP",
        )
        require(
            not any(path.startswith("|") or path.endswith("|") for path in paths),
            f"{wspecifier}: commands are not run; write to ark:- and pipe that",
        )
        ark, scp = [*paths, None][:2]
        require(
            scp is None or (STDOUT not in paths and ark != scp),
            f"{wspecifier}: an archive and its script file must be two files",
        )
        if ark != STDOUT:
            require_utf8(paths[0])
        return Destination(paths[0], scp, "t" in options)


def matrix_writer(where: str | Destination) -> AbstractContextManager[Write]:
    """Open a table of float matrices, such as features or log-likelihoods, for writing."""
    return _writer(kaldi_native_io.FloatMatrixWriter, floats, Destination.of(where))


def int_vector_writer(where: str | Destination) -> AbstractContextManager[Write]:
    """Open a table of integer vectors, such as alignments, for writing."""
    return _writer(kaldi_native_io.Int32VectorWriter, lambda v: v.tolist(), Destination.of(where))


def table_key(name: str) -> str:
    """An utterance id as a key of a Kaldi table. Raises if it can't be one."""
    key = as_field(name)
    require(
        key and not re.search(r"[\x00-\x1f\x7f]", key),
        f"the id {name!r} can't be a key in a Kaldi table: it is empty or has a control character",
    )
    return key


def with_usable_ids(utterances: Iterable[Utterance], on_error: OnError) -> Iterator[Utterance]:
    """Report and skip each utterance whose id can't be a key."""
    for utterance in utterances:
        try:
            table_key(utterance.id)
        except InputError as error:
            on_error(error)
        else:
            yield utterance


@contextmanager
def _writer(kind: Any, convert: Callable[[Array], Any], where: Destination) -> Iterator[Write]:
    with ExitStack() as stack:
        script = None
        if where.scp is not None:
            listing = stack.enter_context(replacing(where.scp))
            script = stack.enter_context(listing.open("w", encoding="utf-8", newline="\n"))
        ark = None if where.ark == STDOUT else stack.enter_context(replacing(where.ark)).absolute()
        if ark:
            ark.touch()  # If this fails, the system's error says more than Kaldi's would.
        with _failing_as_output(where):
            # Each entry is flushed, so that the archive's size tells where the next one starts.
            table = kind(f"ark,f,{'t' if where.text else 'b'}:{ark or STDOUT}")

        def write(name: str, value: Array) -> None:
            key = table_key(name)
            if script and ark:
                offset = ark.stat().st_size + len(key.encode()) + 1
                script.write(f"{key} {Path(where.listed_as or where.ark).absolute()}:{offset}\n")
            with _failing_as_output(where):
                table.write(key, convert(value))

        try:
            yield write
        except BaseException:
            with suppress(RuntimeError):
                table.close()
            raise
        with _failing_as_output(where):
            if not table._impl.close():  # The public `close` drops Kaldi's report of a failure.
                raise RuntimeError
        if script and where.scp:
            script.flush()
            Path(where.scp).unlink(missing_ok=True)  # The old offsets don't fit any more.


@contextmanager
def _failing_as_output(where: Destination) -> Iterator[None]:
    """Turn kaldi-native-io's `RuntimeError` into an `OutputError`."""
    try:
        yield
    except RuntimeError:
        raise OutputError(f"{where.ark}: can't be written; is the disk full?") from None
