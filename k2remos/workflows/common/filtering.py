"""A front end that is a function of whole utterances, such as a baseline, written as a folder."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

from lhotse import CutSet

from k2remos.data import read_data
from k2remos.errors import OnError
from k2remos.io.atomic import PathLike
from k2remos.io.audio.stream import AudioStream
from k2remos.io.data import Data
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import Named, each_written
from k2remos.io.output_dir import OutputDir, output_dir
from k2remos.io.shard import job_of, unique
from k2remos.runtime.arrays import Array, Samples
from k2remos.runtime.workers import Workers
from k2remos.workflows.common import enhanced_dir


def filtered(
    function: Callable[[Samples, int], Array],
    data: Data,
    out: PathLike,
    on_error: OnError,
    nj: int = 1,
    executor: Executor | None = None,
) -> CutSet:
    """Write what a function of samples and their rate makes of each utterance."""
    workers, utterances = Workers(nj, executor, on_error), unique(read_data(data))
    with output_dir(out, enhanced_dir.FRONT_END, job_of(utterances)) as folder:
        work, checked = (
            partial(_filter, function, folder),
            enhanced_dir.checked(utterances, workers, folder),
        )
        finished = each_written(work, checked, function, workers, folder, "Enhancing")
        enhanced_dir.write_tables(folder, list(finished))
    return enhanced_dir.cuts_in(folder.final)


def _filter(function: Callable[[Samples, int], Array], folder: OutputDir, named: Named) -> Done:
    samples, rate = named.utterance.read()
    return enhanced_dir.write_audio(
        folder, named, AudioStream(rate, [function(samples, rate)[None]])
    )
