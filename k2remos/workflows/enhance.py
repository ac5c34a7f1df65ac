"""`enhance` and `dereverberate`, and the two writers that serve every `FrontEnd`.

One file must start quickly, and a mistake must be named at once. So lhotse, numba and the decoder's
modules are imported only when they are needed.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from k2remos.data import read_data
from k2remos.errors import OnError, require, stop
from k2remos.frontend import report
from k2remos.io.atomic import PathLike, write_tsv
from k2remos.io.audio.output import AudioOutput, Written
from k2remos.io.audio.raw import RawFormat
from k2remos.io.data import Data
from k2remos.io.early_checks import fitting_wav
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import Entry, Named, data_dir_kind, each_written, write_kaldi_dir
from k2remos.io.kaldi.fields import with_data_dir_fields
from k2remos.io.kaldi.table_writers import table_key
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.new_cuts import CUTS, new_cut, with_attachments_in_memory
from k2remos.io.originals import as_it_arrives, as_raw, is_piped, original_of, require_apart
from k2remos.io.output_dir import OutputDir, output_dir
from k2remos.io.shard import job_of, unique
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers

if TYPE_CHECKING:
    from lhotse import CutSet

    from k2remos.frontend.base import FrontEnd
    from k2remos.frontend.priors import GivenPrior
    from k2remos.workflows.common.options import Model, Noise, Room

logger = logging.getLogger(__name__)

REPORT = "report.tsv"


def enhance(
    data: Data,
    model: Model | None = None,
    *,
    room: Room = None,
    out: PathLike,
    noise: Noise = None,
    prior: GivenPrior = None,
    live: bool = False,
    latency: float | None = None,
    device: str = "cpu",
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """Remove reverberation and reduce noise, for any recogniser. The result is mono.

    Args:
        data: the speech, in any form that `read_data` takes. All microphones are used.
        model: an `AcousticModel` or its file. With it and `room`, REMOS gives the speech prior,
            and its clean log-mel features are written too: `feats.scp` and `conf/fbank.conf`.
        room: for `model`: a `RoomModel`, its file, or "auto".
        out: the Kaldi data dir to make, with `cuts.jsonl.gz` and `report.tsv` in it. For one
            utterance, it may name an audio or video file, or be "-" for WAV on standard output.
        noise: for `model`, as in `decode`. With it, REMOS takes the noise into account.
        prior: "large", or a `SpeechPrior`, a `LargePrior` or a file, in place of the default one.
        live: use the streaming front end of `EnhancerStream`, from a cold start in each utterance.
        latency: for `live`, in seconds. By default it is 0.128.
        device: "cuda" or "cuda:N" deconvolves on an NVIDIA GPU, which all `nj` processes share.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        The cuts, with the rate, length and timing of `data`. Standard output has none.

    Example:
        >>> [dry] = k2remos.enhance("talk.wav", out="dry.wav")
        >>> dry.num_channels
        1
    """
    from lhotse import CutSet

    choose = partial(chosen_front_end, model, room, noise, prior, live, latency, device)
    done = write(choose, data, out, Workers(nj, executor, on_error))
    if done is None:
        return cuts_in(out)
    if out == "-":
        return CutSet.from_cuts([])
    [utterance], (length, rate, _) = with_data_dir_fields([done[0]]), done[1]
    cut = new_cut(with_attachments_in_memory(utterance), Path(out), (1, length), rate)
    return CutSet.from_dicts([cut])


def dereverberate(
    data: Data,
    *,
    out: PathLike,
    nj: int = 1,
    executor: Executor | None = None,
    on_error: OnError = stop,
) -> CutSet:
    """Run weighted prediction error (WPE), the usual baseline. `enhance` removes far more errors.

    Args:
        data: the speech, in any form that `read_data` takes. WPE uses all microphones, and gives
            the first.
        out: the Kaldi data dir to make, with `cuts.jsonl.gz` in it.
        nj: how many processes share the work. Results don't depend on it.
        executor: a `concurrent.futures` executor to use in their place; see `dask_executor`.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        The cuts that were written.

    Example:
        >>> cuts = k2remos.dereverberate("data/far", out="exp/wpe")
        >>> next(iter(cuts)).sampling_rate
        16000
    """
    from k2remos.frontend.wpe import Wpe

    workers = Workers(nj, executor, on_error)
    write_folder(Wpe(), unique(read_data(data)), out, workers, "dereverberate")
    return cuts_in(out)


def chosen_front_end(
    model: Any,
    room: Any,
    noise: Any,
    prior: GivenPrior,
    live: bool,
    latency: float | None,
    device: str = "cpu",
) -> FrontEnd:
    """The front end that the arguments of `enhance` ask for."""
    require((model is None) == (room is None), "--model and --room go together; neither is needed")
    require(model is not None or noise is None, "--noise is for REMOS: give --model and --room")
    require(model is None or prior is None, "--prior and --model each give the prior: choose one")
    require(model is None or not live, "--live has a prior of its own, and takes no --model")
    require(live or latency is None, "--latency is for the live front end: give --live")
    require(device == "cpu" or not (live or model), "--live and --model run on the CPU only")
    if live:
        from k2remos.frontend.live import LATENCY, Live

        return Live(LATENCY if latency is None else latency, prior)
    if model is not None:
        from k2remos.frontend.remos import RemosFrontEnd
        from k2remos.workflows.common.options import clean_model, room_and_noise

        acoustic = clean_model(model)
        return RemosFrontEnd(acoustic, room_and_noise(acoustic, room, noise))
    from k2remos.frontend.offline import Offline

    return Offline.of(prior, device)


def write(
    choose: Callable[[], FrontEnd],
    data: Data,
    out: PathLike,
    workers: Workers,
    raw: RawFormat | None = None,
) -> tuple[Utterance, Written] | None:
    """Write the file or the folder that `out` names. For a file, returns what went into it.

    Args:
        choose: makes the front end, once the cheaper checks have passed.
    """
    utterances = unique(read_data(data))
    if (output := AudioOutput.named(out, raw=raw is not None)) is None:
        write_folder(choose(), utterances, out, workers)
        return None
    utterance, *more = islice(utterances, 2)
    require(not more, f"--out {out} can hold one utterance, and there are more; name a folder")
    require_apart(utterance, output)
    front_end = choose()
    if front_end.is_streaming and is_piped(utterance):
        front_end.compile()
        utterance = as_it_arrives(utterance, raw)
    elif raw:
        utterance = as_raw(utterance, raw)
    prepared, front_end = front_end.prepare([utterance], workers)
    # Run it as a batch of one, so that `warn_once` warns again in each call.
    [written] = Workers().map(partial(_write_file, front_end, output), prepared)
    return utterance, written


def _write_file(front_end: FrontEnd, output: AudioOutput, utterance: Utterance) -> Written:
    original = original_of(utterance) if can_be_read_again(utterance) else None
    with front_end.process(utterance) as (audio, findings, *_):
        passes_on = front_end.is_streaming and output.path is None
        written = output.pass_on(audio) if passes_on else output.write(audio, original)
    if findings is not None:
        logger.info("%s: %s", utterance.id, report.sentence(findings))
    return written


def write_folder(
    front_end: FrontEnd,
    utterances: Iterable[Utterance],
    out: PathLike,
    workers: Workers,
    command: str = "enhance",
) -> None:
    """Write a Kaldi data dir with cuts in it, and any findings and features of the front end."""
    with output_dir(out, replace(_KIND, command=command), job_of(utterances)) as folder:
        on_error = folder.journal.noting(workers.on_error)
        utterances = fitting_wav(with_data_dir_fields(utterances), lambda channels: 2, on_error)
        utterances, front_end = front_end.prepare(utterances, workers)
        if workers.nj > 1 and workers.executor is None:
            front_end.compile()
        # A group's utterances go to one process, which then learns their room once.
        workers = replace(workers, affinity=lambda utterance: utterance.group or utterance.id)
        work = partial(_write_utterance, front_end, folder)
        with workers.with_threads(front_end.threads) as team:
            finished = list(each_written(work, utterances, front_end, team, folder, "Enhancing"))
        if front_end.mel is not None:
            from k2remos.workflows.common.stored_features import write_feature_tables

            write_feature_tables(folder, finished, front_end.mel)
        write_kaldi_dir(folder, [Entry.of(folder, *each) for each in finished])
        if rows := [done.facts["report"] for _, done in finished if "report" in done.facts]:
            write_tsv(folder.staging / REPORT, [report.COLUMNS, *rows])
            logger.info("What was found in each utterance is in %s", folder.final / REPORT)


def _write_utterance(front_end: FrontEnd, folder: OutputDir, named: Named) -> Done:
    key, path = named.utterance.id, f"audio/{named.name}.wav"
    table_key(key)
    with front_end.process(named.utterance) as processed:
        written = AudioOutput(folder.staging / path).write(processed.audio)
    facts = {"shape": (1, written.length), "rate": written.rate}
    done = Done([path], facts, processed.is_provisional)
    if processed.findings is not None:
        done.facts["report"] = report.row(key, written.length / written.rate, processed.findings)
    if front_end.mel is not None and processed.log_mel is not None:
        from k2remos.workflows.common.stored_features import with_features

        done = with_features(done, folder, named, processed.log_mel, written, front_end.mel)
    return done


def cuts_in(folder: PathLike) -> CutSet:
    from lhotse import CutSet

    return CutSet.from_jsonl_lazy(Path(folder).absolute() / CUTS)


def _unlisted(folder: Path) -> set[str]:
    """Our files in a folder from a release that kept no list of them."""
    own, table = _DATA_DIR.unlisted(folder), folder / REPORT
    has_ours = own and table.is_file() and table.read_bytes().startswith(b"id\tseconds\t")
    return own | {REPORT} if has_ours else own


_DATA_DIR = data_dir_kind("front end", "audio", (CUTS,))
_KIND = replace(_DATA_DIR, unlisted=_unlisted)
