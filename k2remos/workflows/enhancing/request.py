"""What `enhance` was asked for: checked before anything slow is imported, and then handed on."""

from collections.abc import Iterable
from concurrent.futures import Executor
from itertools import islice
from typing import Any

from k2remos.data import read_data
from k2remos.errors import OnError, require, stop
from k2remos.io.atomic import PathLike
from k2remos.io.audio.output import AudioOutput, Written
from k2remos.io.audio.raw import RawFormat
from k2remos.io.data import Data
from k2remos.io.prior import SpeechPrior, open_prior
from k2remos.io.shard import unique
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.workflows.enhancing.originals import as_it_arrives, as_raw, is_piped, require_apart


def run(
    data: Data,
    out: PathLike,
    *,
    model: Any = None,
    room: Any = None,
    noise: Any = None,
    prior: SpeechPrior | PathLike | None = None,
    raw: RawFormat | None = None,
    live: bool = False,
    latency: float | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> tuple[Utterance, Written] | None:
    """`enhance` without its lhotse cuts. Returns what went into a file, and None for a folder."""
    require((model is None) == (room is None), "--model and --room go together; neither is needed")
    require(model is not None or noise is None, "--noise is for REMOS: give --model and --room")
    require(model is None or prior is None, "--prior and --model each give the prior: choose one")
    require(model is None or not live, "--live has a prior of its own, and takes no --model")
    require(live or latency is None, "--latency is for the live front end: give --live")
    workers, utterances = Workers(nj, executor, on_error), unique(read_data(data))
    remos = None if model is None else (model, room, noise)
    if (output := AudioOutput.named(out, raw=raw is not None)) is None:
        _to_folder(utterances, out, _front_end(prior, live, latency), remos, workers)
        return None
    utterance, *more = islice(utterances, 2)
    require(not more, f"--out {out} can hold one utterance, and there are more; name a folder")
    require_apart(utterance, output)
    if live and is_piped(utterance):
        utterance = as_it_arrives(utterance, raw)
    elif raw:
        utterance = as_raw(utterance, raw)
    return utterance, _to_file(utterance, output, _front_end(prior, live, latency), remos, workers)


def _front_end(prior: SpeechPrior | PathLike | None, live: bool, latency: float | None) -> Any:
    if not live:
        return open_prior(prior)
    from k2remos.integration.live import LATENCY, Live

    return Live(LATENCY if latency is None else latency, prior)


def _to_file(
    utterance: Utterance, output: AudioOutput, front_end: Any, remos: tuple | None, workers: Workers
) -> Written:
    from k2remos.workflows.enhancing.to_file import write_file

    if remos is None:
        return write_file(utterance, front_end, output)
    from k2remos.workflows.enhancing.with_remos import RemosChoice

    return write_file(utterance, RemosChoice.of(*remos).prior_for(utterance, workers), output)


def _to_folder(
    utterances: Iterable[Utterance],
    out: PathLike,
    front_end: Any,
    remos: tuple | None,
    workers: Workers,
) -> None:
    if remos is None:
        from k2remos.workflows.enhancing import to_folder

        to_folder.write_folder(utterances, front_end, out, workers)
    else:
        from k2remos.workflows.enhancing import with_remos

        with_remos.write_folder(utterances, with_remos.RemosChoice.of(*remos), out, workers)
