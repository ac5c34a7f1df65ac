"""Commands that write graphs, log-likelihoods and alignments for Kaldi and k2."""

import re
from contextlib import ExitStack
from typing import Any

import click

import k2remos
from k2remos.cli.common import command, nj_option, out_option, takes_data
from k2remos.cli.search_options import (
    graph_options,
    recognizer_options,
    scoring_options,
    utt2room_option,
)
from k2remos.errors import OnError, require


def _as_keys(data: Any, on_error: OnError) -> Any:
    """Report and skip the utterances whose ids can't be keys in a Kaldi table."""
    from k2remos.io.kaldi.table_writers import with_usable_ids
    from k2remos.io.shard import on_own

    return on_own(lambda own: with_usable_ids(own, on_error), data)


@command
@scoring_options
@graph_options
@out_option("HLG.pt|HLG.fst", "The graph to write, for k2 or for Kaldi. words.txt goes beside it.")
def graph(out: str, on_error: OnError, **options: Any) -> None:
    """Write the graph that `decode` would search with the same options."""
    k2remos.graph(**options).save(out)


@command
@takes_data
@recognizer_options
@out_option("WSPECIFIER", "The Kaldi table to write: ark:FILE, ark,t:- or ark,scp:ARK,SCP.")
@nj_option
def loglikes(data: Any, out: str, on_error: OnError, **arguments: Any) -> None:
    """Write a matrix of log-likelihoods, frames by pdfs, for each utterance."""
    from k2remos.io.kaldi.table_writers import matrix_writer

    with matrix_writer(out) as write:
        written = 0
        for key, matrix in k2remos.loglikes(
            _as_keys(data, on_error), on_error=on_error, **arguments
        ):
            write(key, matrix)
            written += 1
        require(written, f"{out}: not written, since nothing could be scored")


@command
@takes_data
@scoring_options
@utt2room_option
@click.option(
    "--graph",
    metavar="FILE",
    help="An imported model's HCLG.fst. [default: the one that it stores]",
)
@click.option(
    "--out",
    metavar="DIR|WSPECIFIER",
    help="A folder for ali.ark, ali.scp and ctm, or a Kaldi table for the alignments alone.",
)
@nj_option
def align(data: Any, out: str | None, on_error: OnError, **arguments: Any) -> None:
    """Align transcripts with their speech, and print the word times as CTM.

    The alignments that --out writes hold each frame's pdf id.
    """
    from k2remos.io.atomic import write_lines
    from k2remos.io.kaldi.table_writers import STDOUT, Destination, int_vector_writer
    from k2remos.io.output_dir import output_dir
    from k2remos.io.shard import job_of
    from k2remos.workflows.align import ALIGNMENTS

    with ExitStack() as stack:
        folder, table = None, None
        if out and re.match(r"(\w+,)*(ark|scp)[,:]", out):
            table = Destination.of(out)
        elif out:
            folder = stack.enter_context(output_dir(out, ALIGNMENTS, job_of(data)))
            ark, scp = folder.staging / "ali.ark", folder.staging / "ali.scp"
            table = Destination(ark, scp, listed_as=folder.final / ark.name)
        aligned = k2remos.align(_as_keys(data, on_error), on_error=on_error, **arguments)
        require(aligned, "nothing could be aligned")
        ctm = [line for found in aligned.values() for line in found.ctm()]
        if table:
            with int_vector_writer(table) as write:
                for key, found in aligned.items():
                    write(key, found.pdfs)
        if folder:
            write_lines(folder.staging / "ctm", ctm)
    if not table or table.ark != STDOUT:
        click.echo("".join(f"{line}\n" for line in ctm), nl=False)
