"""Commands that recognise speech and count errors."""

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import k2remos
from k2remos.cli import exchange
from k2remos.cli.common import (
    POSITIVE,
    command,
    logger,
    nj_option,
    prior_option,
    punctuation_option,
    takes_data,
)
from k2remos.cli.search_options import (
    recognizer_options,
    scoring_options,
    utt2room_option,
    words_option,
)
from k2remos.errors import require

if TYPE_CHECKING:
    from k2remos.workflows.common.decode_dir import DecodeDir

folder_option = click.option(
    "--out",
    metavar="DIR",
    help="Also write text and ctm there, and the errors if DATA has transcripts.",
)


@command
@takes_data
@recognizer_options
@click.option("--enhance", is_flag=True, help="Dereverberate first, as the command enhance does.")
@prior_option
@folder_option
@click.option("--nbest", type=POSITIVE, metavar="N", help="Write N-best lists to DIR/nbest.")
@click.option(
    "--lattices",
    type=click.Choice(["kaldi", "k2"]),
    multiple=True,
    help="Write DIR/lat.txt or DIR/lattices.pt.",
)
@click.option(
    "--lattice-beam",
    type=float,
    help="Keep paths within this many nats of the best. [default: a third of the beam]",
)
@nj_option
def decode(
    data: Any,
    out: str | None,
    nbest: int | None,
    lattices: tuple[str, ...],
    nj: int,
    on_error: Any,
    executor: Any = None,
    **settings: Any,
) -> None:
    """Recognise speech, and print Kaldi text: `id word word`."""
    from k2remos.io.shard import job_of, on_own
    from k2remos.workflows.common.decode_dir import DecodeDir

    require(out or not (nbest or lattices), "--nbest and --lattices write files: give --out")
    recognizer = k2remos.Recognizer(**settings)
    batch: dict[str, Any] = {"nj": nj, "executor": executor, "on_error": on_error}
    with (
        DecodeDir(Path(out), nbest, lattices, job=job_of(data)) if out else nullcontext() as folder
    ):
        utterances = on_own(folder.noting, data) if folder else data
        batch |= {"lattices": bool(nbest or lattices), "confidences": bool(out)}
        _report(recognizer.decode(utterances, **batch), folder)


@command
@takes_data
@click.argument("hypotheses")
@scoring_options
@utt2room_option
@click.option(
    "--weight",
    default=0.5,
    show_default=True,
    help="The weight of MODEL's score against the first-pass score, from 0 to 1.",
)
@click.option(
    "--nbest",
    type=POSITIVE,
    default=100,
    help="How many hypotheses to score per utterance. [default: 100]",
)
@words_option
@click.option(
    "--lm-weight", default=1.0, show_default=True, help="Multiplies the first pass's graph scores."
)
@click.option(
    "--word-penalty",
    type=float,
    help="The cost of a word in MODEL's score, in nats. [default: the method's own]",
)
@punctuation_option
@folder_option
@nj_option
def rescore(data: Any, out: str | None, **arguments: Any) -> None:
    """Rescore another recogniser's hypotheses, and print the best as Kaldi text.

    HYPOTHESES is a file of `id score word word` lines, of Kaldi text lattices or of k2 lattices,
    or a folder of Kaldi's N-best tables.
    """
    from k2remos.io.shard import job_of, on_own
    from k2remos.workflows.common.decode_dir import DecodeDir

    drop = arguments["drop_punctuation"]
    with (
        DecodeDir(Path(out), drop_punctuation=drop, job=job_of(data))
        if out
        else nullcontext() as folder
    ):
        utterances = on_own(folder.noting, data) if folder else data
        _report(k2remos.rescore(utterances, **arguments).values(), folder)


def _report(hypotheses: Iterable["k2remos.Hypothesis"], folder: "DecodeDir | None") -> None:
    """Print each hypothesis. If there is an output folder, also write it and log the errors."""
    for found in hypotheses:
        click.echo(found)
        if folder:
            folder.add(found)
    if folder and (result := folder.write()):
        logger.info("%s", result)


@command
@click.argument("reference")
@click.argument("hypothesis")
@click.option(
    "--out",
    metavar="DIR",
    help="Also write icefall's recogs, errs and wer-summary (or cer-summary) files.",
)
@click.option(
    "--name", default="test", show_default=True, help="The test set's name, for the files of --out."
)
@click.option(
    "--cer",
    is_flag=True,
    help="Count character errors, as for Chinese, Japanese or Thai. White space doesn't count.",
)
@punctuation_option
def score(out: str | None, name: str, on_error: Any, **arguments: Any) -> None:
    """Count word or character errors, and print Kaldi's %WER line.

    REFERENCE and HYPOTHESIS are each a Kaldi text file, a folder that holds one, or a cuts
    manifest.
    """
    from k2remos.evaluation.files import write_score

    result = k2remos.score(**arguments)
    click.echo(result)
    logger.info("95 %% interval, from a bootstrap over speakers: %.2f to %.2f", *result.interval())
    if out:
        write_score(result, out, name)


COMMANDS = [exchange.graph, decode, exchange.loglikes, exchange.align, rescore, score]
