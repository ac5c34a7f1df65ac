"""Commands that write dereverberated speech."""

from typing import Any

import click

import k2remos
from k2remos.cli.common import command, model_option, nj_option, out_option, takes_data
from k2remos.cli.training import noise_option


@command
@takes_data
@model_option
@click.option("--room", required=True, metavar="ROOM|auto", help="A room model, or a blind one.")
@noise_option
@out_option("DIR", "Becomes a Kaldi data dir, with cuts.jsonl.gz in it.")
@nj_option
def enhance(**arguments: Any) -> None:
    """Write dereverberated audio and clean features, for any recogniser."""
    k2remos.enhance(**arguments)


@command
@takes_data
@out_option("DIR", "Becomes a Kaldi data dir, with cuts.jsonl.gz in it.")
@nj_option
def dereverberate(**arguments: Any) -> None:
    """Write audio after WPE, the baseline that needs no model."""
    k2remos.dereverberate(**arguments)
