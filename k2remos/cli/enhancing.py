"""Commands that write dereverberated speech."""

import re
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import click

import k2remos
from k2remos.cli.common import (
    POSITIVE,
    command,
    device_option,
    logger,
    nj_option,
    out_option,
    prior_option,
    seed_option,
    takes_data,
)
from k2remos.cli.training import noise_option
from k2remos.errors import OnError
from k2remos.runtime.workers import Workers


def _parse_raw(context: Any, option: Any, text: str | None) -> Any:
    if text is None:
        return None
    from k2remos.io.audio.raw import RawFormat
    from k2remos.io.audio.stream import MAX_CHANNELS, MAX_RATE, MIN_RATE

    found = re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", text)
    raw = found and RawFormat(int(found[1]), int(found[2] or 1))
    if not (raw and MIN_RATE <= raw.rate <= MAX_RATE and 1 <= raw.channels <= MAX_CHANNELS):
        raise click.BadParameter(
            f"{text!r} is not a rate in Hz and perhaps the channels, such as 16000 or 48000:2"
        )
    return raw


@command
@takes_data
@click.option(
    "--raw",
    metavar="RATE[:CHANNELS]",
    callback=_parse_raw,
    help="DATA is headerless 16-bit little-endian PCM. So is the output, unless its suffix names "
    "a format.",
)
@out_option(
    "DIR|FILE|-",
    "A data dir to make, with cuts.jsonl.gz and report.tsv. For one recording: a .wav, .flac, "
    ".mp3, .m4a, .ogg or .opus file; a video, such as .mp4 or .mkv; or - for WAV on stdout.",
)
@click.option("--live", is_flag=True, help="Stream: write audio while it is still arriving.")
@click.option(
    "--latency",
    type=float,
    metavar="SECONDS",
    help="With --live: from 0.048 to 0.5. More gives drier speech. [default: 0.128]",
)
@prior_option
@click.option(
    "--model",
    metavar="MODEL",
    help="With --room: use REMOS on this model as the prior, and store its estimate of the "
    "clean features.",
)
@click.option(
    "--room",
    metavar="ROOM|auto",
    help="With --model: a room model, or auto to estimate the room from the speech.",
)
@noise_option
@nj_option
@device_option
def enhance(
    data: Any,
    out: str,
    raw: Any,
    nj: int,
    on_error: OnError,
    executor: Executor | None = None,
    **choice: Any,
) -> None:
    """Remove reverberation and reduce noise, for any recogniser.

    It needs no model. DATA may be - for stdin. All microphones are used. The result is mono, with
    the same rate, length and timing. A video keeps its pictures.
    """
    from k2remos.workflows.enhance import chosen_front_end, write

    write(partial(chosen_front_end, **choice), data, out, Workers(nj, executor, on_error), raw)


@command
@partial(takes_data, several=True)
@out_option("FILE", "The prior to write.")
@click.option("--rirs", metavar="PATH", help="Measured RIRs, to use beside simulated ones.")
@click.option("--noise", metavar="PATH", help="Noise recordings, to use beside generated ones.")
@click.option("--live", is_flag=True, help="Make a causal prior, for enhance --live.")
@click.option(
    "--network",
    type=click.Choice(["small", "large"]),
    default="small",
    show_default=True,
    help="A small network takes 1 to 3 s a step on one core. A large one needs --device cuda.",
)
@click.option(
    "--teacher",
    metavar="MODEL",
    multiple=True,
    help="For a large network: a Whisper or wav2vec 2.0 model to suit, by its name on the Hugging "
    "Face hub or its folder. Repeat it for several.",
)
@click.option("--steps", type=POSITIVE, help="Training steps. [default: 5000]")
@click.option(
    "--start", metavar="FILE|large", help="A prior to fine-tune. [default: random weights]"
)
@seed_option
@click.option("--nj", type=POSITIVE, default=1, help="Cores that prepare the data. [default: 1]")
@device_option
def train_prior(out: str, **arguments: Any) -> None:
    """Train a speech prior for enhance, on clean speech.

    A run that was stopped resumes from FILE.checkpoint, when the same command is given again.
    """
    from k2remos.io.atomic import require_writable

    require_writable(out)  # Fail now, and not after hours of training.
    given = {name: value for name, value in arguments.items() if value is not None}
    checkpoint = Path(f"{out}.checkpoint")
    k2remos.train_prior(checkpoint=checkpoint, **given).save(out)
    checkpoint.unlink(missing_ok=True)


@command
@takes_data
@out_option("DIR", "A Kaldi data dir to make, with cuts.jsonl.gz in it.")
@nj_option
def dereverberate(**arguments: Any) -> None:
    """Run the WPE baseline. For fewer errors, use enhance.

    Weighted prediction error (WPE) is the usual method of dereverberation. It is here so that you
    can compare `k2remos enhance` with it.
    """
    k2remos.dereverberate(**arguments)
    logger.info("This is the WPE baseline. `k2remos enhance` removes far more of the errors.")
