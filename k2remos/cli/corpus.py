"""The commands that run the recipe, and that prepare, simulate, export and describe data."""

import re
from pathlib import Path
from typing import Any

import click

import k2remos
from k2remos.cli.common import (
    POSITIVE,
    Registered,
    command,
    nj_option,
    out_option,
    seed_option,
    takes_data,
)

CORPORA = Registered("corpora.registry", "CORPORA", case_sensitive=False)
_UNITS = {"T60": " s", "estimated T60": " s", "sample rate": " Hz"} | dict.fromkeys(
    ["DRR", "direct-to-late ratio", "estimated C50", "estimated SNR", "removed"], " dB"
)
_CONFIGS = ", ".join(
    path.stem
    for path in sorted(Path(k2remos.__file__).with_name("recipe").glob("conf/*.yaml"))
    if re.search("^(systems|include):", path.read_text(encoding="utf-8"), re.MULTILINE)
)
DEMO_NOTICE = """\
This speech is synthetic (espeak-ng): the figures show that the recipe works, and no more.
For real speech, add --corpus an4 (or tidigits) --corpus-dir DIR, and for measured rooms,
--rir-dir DIR. docs/recipe.md says where to get them."""


@command
@click.option("--corpus", type=CORPORA, default="demo", show_default=True)
@click.option("--corpus-dir", metavar="DIR", help="The folder that holds the corpus.")
@click.option(
    "--rir-dir",
    metavar="DIR",
    help="Room impulse responses, as DIR/<room>/{train,test}/*.wav. [default: simulated rooms]",
)
@click.option("--noise-dir", metavar="DIR", help="Noise recordings, for configs that use them.")
@click.option("--config", metavar="YAML", help=f"A config file, or one of: {_CONFIGS}.")
@click.option("--exp-dir", metavar="DIR", help="The output folder. [default: exp/CORPUS]")
@click.option("--stage", type=int, default=0, help="The first stage to run.")
@click.option("--stop-stage", type=int, help="The last stage to run.")
@click.option(
    "--nj", type=POSITIVE, help="Steps to run at a time. [default: one per core, up to 8]"
)
def recipe(**arguments: Any) -> None:
    """Run an experiment, from a corpus to a table of word error rates.

    Stages: 0 prepare, 1 simulate, 2 train, 3 room models and adaptation, 4 decode, 5 score,
    6 report. A second run does only what is missing or outdated.
    """
    if sections := k2remos.run_recipe(**arguments):
        click.echo("\n\n".join(map(str, sections)))
        if arguments["corpus"] == "demo":
            click.echo(f"\n{DEMO_NOTICE}")
        elif not arguments["rir_dir"] and any(r.room for each in sections for r in each.results):
            click.echo("\nThe rooms are simulated. Give --rir-dir for measured ones.")


@command
@click.argument("corpus", type=CORPORA)
@click.argument("corpus_dir", required=False)
@out_option("DIR", "Where to write the manifests.")
@click.option(
    "--subset",
    help="The part of the corpus to use; the first one listed is the default. "
    "tidigits: adults, children, all. an4: digits, all, other-words. fsdd: strings, words. "
    "librispeech: test, tune, other.",
)
@click.option(
    "--train-utterances", type=POSITIVE, metavar="N", help="Draw at most N for each training part."
)
@click.option(
    "--test-utterances", type=POSITIVE, metavar="N", help="Draw at most N for each test part."
)
@seed_option
def prepare(**arguments: Any) -> None:
    """Write a corpus's lhotse manifests."""
    out = click.format_filename(arguments["out"])
    for part, cuts in k2remos.prepare(**arguments).items():
        click.echo(f"{out}/{arguments['corpus']}_cuts_{part}.jsonl.gz\t{len(cuts)} cuts")


@command
@click.argument("downloads")
@out_option("DIR", "The folder in which to make rooms/, array/ and librispeech/.")
def lay_out(**arguments: Any) -> None:
    """Extract the benchmarks' rooms and speech from the downloaded databases.

    DOWNLOADS holds the Aachen Impulse Response database, R3VIVAL and LibriSpeech's test-clean,
    unpacked in any layout. The command names what is missing; download that, and run it again.
    """
    from k2remos.corpora import layout

    done, whole = layout.lay_out(**arguments), len(list(layout.pieces()))
    out = click.format_filename(arguments["out"])
    click.echo(f"{out} has {done} of the {whole} responses and chapters.")


def _parse_snr(context: Any, option: Any, text: str | None) -> float | tuple[float, float] | None:
    if text is None:
        return None
    low, is_range, high = text.partition(":")
    try:
        return (float(low), float(high)) if is_range else float(low)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not DB or LOW:HIGH, such as 10 or 5:20") from None


@command
@takes_data
@click.option(
    "--rirs", metavar="PATH", help="Room impulse responses (RIRs): a file, folder or manifest."
)
@click.option(
    "--noise", metavar="PATH", help="Noise: a file, folder or manifest, `white` or `car`."
)
@click.option(
    "--snr",
    metavar="DB|LOW:HIGH",
    callback=_parse_snr,
    help="The signal-to-noise ratio, or the range to draw it from.",
)
@click.option("--rir-prob", default=1.0, metavar="P", help="The probability of applying an RIR.")
@click.option("--noise-prob", default=1.0, metavar="P", help="The probability of adding noise.")
@click.option("--copies", type=POSITIVE, default=1, help="The number of copies of each utterance.")
@click.option(
    "--noise-field",
    type=click.Choice(["independent", "directional", "diffuse"]),
    default="independent",
    show_default=True,
    help="Add the noise as it was recorded, play it from another position in the room, or play it "
    "from all sides.",
)
@click.option(
    "--noise-rirs",
    metavar="PATH",
    help="The RIRs to play the noise through. [default: those in the folder of the talker's RIR]",
)
@click.option(
    "--movement",
    type=click.Choice(["sway", "walk"]),
    help="The talker's head sways by 2 cm, or the talker walks at 0.5 m/s.",
)
@click.option(
    "--late-gain", default=0.0, metavar="DB", help="The gain of the RIR's part after 50 ms."
)
@click.option(
    "--microphones", type=POSITIVE, help="How many of each RIR's channels to use. [default: all]"
)
@seed_option
@out_option("CUTS", "The manifest to write. The audio goes into simulated-audio beside it.")
@click.option(
    "--audio-format",
    type=click.Choice(["wav", "flac"]),
    default="wav",
    show_default=True,
    help="32-bit float WAV, or 16-bit FLAC, which is scaled if it would clip.",
)
@click.option("--lazy", is_flag=True, help="Write no audio: compute it when a cut is loaded.")
@nj_option
def simulate(**arguments: Any) -> None:
    """Make reverberant and noisy cuts from clean speech."""
    k2remos.simulate(**arguments)


@command
@takes_data
@out_option("DIR", "The data dir to make. The audio goes into exported-audio in it.")
@click.option("--speaker-prefix", is_flag=True, help="Start each id with the speaker's name.")
@nj_option
def export(**arguments: Any) -> None:
    """Write DATA as a Kaldi data dir, with 16-bit WAV files."""
    k2remos.export(**arguments)


@command
@click.argument("path")
def info(path: str, **arguments: Any) -> None:
    """Describe a model of any kind, or DATA.

    For room impulse responses, it prints T60, DRR and D50. For a single recording, it also prints
    the reverberation and the noise that enhance finds there.
    """
    for name, value in k2remos.info(path, **arguments).items():
        text = ", ".join(map(str, value)) if isinstance(value, list) else value
        click.echo(f"{name}: {text}{_UNITS.get(name, '')}")
