"""Commands that recognise speech and count errors."""

from pathlib import Path
from typing import Any

import click

import k2remos
from k2remos.cli.common import (
    POSITIVE,
    command,
    logger,
    model_option,
    nj_option,
    options,
    takes_data,
)

recognizer_options = options(
    model_option,
    click.option("--room", metavar="ROOM", help="A room model, which turns REMOS on."),
    click.option("--noise", metavar="leading|FILE", help="From the pauses, or a noise model."),
    click.option("--method", metavar="ipm|sfe|nss", help="Compensate for noise with this method."),
    click.option("--solver", help="For REMOS: integrated, log-map, mesh or second-best."),
    click.option("--condition", metavar="RSPECIFIER", help="For a model trained on such a table."),
    click.option("--beam", type=float, help="In nats. [default: the method's own]"),
    click.option("--max-active", type=POSITIVE, default=7000, help="Tokens. [default: 7000]"),
    click.option("--word-penalty", type=float, help="In nats. [default: the method's own]"),
    click.option("--acoustic-scale", default=1.0, show_default=True),
    click.option("--segments", default=8, show_default=True, help="Of LOG-MAP's constraint."),
)


@command
@takes_data
@recognizer_options
@click.option(
    "--out", metavar="DIR", help="Also write text, ctm and, with transcripts, the errors."
)
@nj_option
def decode(data: Any, out: str | None, nj: int, on_error: Any, **settings: Any) -> None:
    """Recognise speech, and print Kaldi text: `id word word`."""
    from k2remos.evaluation.decode_dir import DecodeDir

    recognizer = k2remos.Recognizer(**settings)
    folder = DecodeDir(Path(out)) if out else None
    for found in recognizer.decode(
        folder.noting(data) if folder else data, nj=nj, on_error=on_error
    ):
        click.echo(found)
        if folder:
            folder.add(found)
    if folder and (result := folder.write()):
        logger.info("%s", result)


@command
@click.argument("reference")
@click.argument("hypothesis")
@click.option(
    "--out", metavar="DIR", help="Also write icefall's recogs, errs and wer-summary files."
)
@click.option("--name", default="test", show_default=True, help="The name in those files.")
def score(reference: str, hypothesis: str, out: str | None, name: str, on_error: Any) -> None:
    """Count word errors, and print Kaldi's %WER line.

    Each side is a Kaldi text file, a folder that holds one, or a cuts manifest.
    """
    from k2remos.evaluation.files import write_score

    result = k2remos.score(reference, hypothesis)
    click.echo(result)
    logger.info("95 %% interval, from a bootstrap over speakers: %.2f to %.2f", *result.interval())
    if out:
        write_score(result, out, name)


COMMANDS = [decode, score]
