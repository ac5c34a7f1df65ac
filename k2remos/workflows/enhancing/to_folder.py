"""Dry speech in a data dir, and the findings in a table."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from k2remos.enhancement.em import TAPS
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.passes import Passes, Prior
from k2remos.enhancement.segments import Segment
from k2remos.enhancement.stft import BINS
from k2remos.integration.live import Live
from k2remos.integration.utterances import FrontEndSource, each_enhanced, group_of
from k2remos.io.atomic import PathLike, write_tsv
from k2remos.io.journal import Done
from k2remos.io.kaldi.export import Named, each_written
from k2remos.io.output_dir import OutputDir, output_dir
from k2remos.io.shard import job_of
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.workflows.common import enhanced_dir, findings
from k2remos.workflows.common.enhanced_dir import REPORT

logger = logging.getLogger(__name__)


def write_folder(
    utterances: Iterable[Utterance], front_end: Prior | Live, out: PathLike, workers: Workers
) -> None:
    with output_dir(out, enhanced_dir.FRONT_END, job_of(utterances)) as folder:
        given = enhanced_dir.checked(utterances, workers, folder)
        if isinstance(front_end, Live):
            dry: Iterable[Utterance] = map(front_end.enhanced, given)
        else:
            dry = each_enhanced(given, front_end)
        if workers.nj > 1 and workers.executor is None:
            _compile_once(front_end)
        work, workers = partial(write_utterance, folder), replace(workers, affinity=group_of)
        write_tables(folder, list(each_written(work, dry, front_end, workers, folder, "Enhancing")))


def _compile_once(front_end: Prior | Live) -> None:
    """Here, where the wait is announced. Or each worker would compile by itself, in silence."""
    if isinstance(front_end, Live):
        front_end.compile()
    else:
        sound = Segment(np.ones((1, TAPS, BINS), np.complex64), np.zeros(TAPS))
        Passes([sound], front_end).deconvolve()


def write_utterance(folder: OutputDir, named: Named) -> Done:
    """It must have come through `enhanced` or `each_enhanced`."""
    source, found = named.utterance.source, Findings()
    assert isinstance(source, FrontEndSource)
    with source.open(found) as dry:
        done = enhanced_dir.write_audio(folder, named, dry)
    length, rate = done.facts["shape"][1], done.facts["rate"]
    done.facts["report"] = findings.row(named.utterance.id, length / rate, found)
    return done


def write_tables(folder: OutputDir, finished: list[tuple[Utterance, Done]]) -> None:
    rows = (done.facts["report"] for _, done in finished)
    write_tsv(folder.staging / REPORT, [findings.COLUMNS, *rows])
    enhanced_dir.write_tables(folder, finished)
    logger.info("What was found in each utterance is in %s", folder.final / REPORT)
