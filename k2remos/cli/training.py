"""Commands that train, import and adapt acoustic models, and estimate room models."""

from functools import partial
from typing import Any

import click

import k2remos
from k2remos.cli.common import (
    POSITIVE,
    Registered,
    command,
    model_option,
    nj_option,
    out_option,
    preset_option,
    punctuation_option,
    seed_option,
    takes_data,
)

noise_option = click.option(
    "--noise",
    metavar="leading|FILE",
    help="Estimate DATA's noise from its pauses (leading), or use this noise model.",
)


@command
@partial(takes_data, several=True)
@out_option("MODEL", "The model file to write.")
@click.option(
    "--features", default="mfcc39", show_default=True, type=Registered("features.config", "KINDS")
)
@click.option(
    "--mixtures",
    type=POSITIVE,
    help="Gaussians per state. [default: 1, or an imported aligner's average]",
)
@click.option(
    "--states", type=POSITIVE, help="HMM states per unit. [default: 10 for a word, 3 for a phone]"
)
@click.option(
    "--lexicon", metavar="FILE", help="A pronunciation dictionary: train phones, not whole words."
)
@click.option(
    "--clean",
    metavar="DATA",
    help="The same utterances without reverberation, to take the alignments from.",
)
@click.option(
    "--condition",
    metavar="past|wpe|RSPECIFIER",
    help="Train conditional densities on this estimate of the interference.",
)
@click.option(
    "--combined-order", is_flag=True, help="Give each state a second density, for its first frame."
)
@click.option(
    "--second-stream/--no-second-stream",
    default=None,
    help="Average the score of cepstra with that of ff24 features. [default: on with --condition]",
)
@click.option("--aligner", metavar="MODEL", help="Align with this model, and keep its states.")
@click.option(
    "--graph",
    metavar="FILE",
    help="An imported aligner's HCLG.fst. [default: the one that it stores]",
)
@click.option("--mel", metavar="YAML", help="Filter bank settings, such as `sample_rate: 8000`.")
@punctuation_option
@nj_option
def train(out: str, mel: str | None, mixtures: int | None, **arguments: Any) -> None:
    """Train an acoustic model on transcribed speech.

    If you give several DATA, they are pooled, for multi-style training. With an imported model as
    --aligner, the new model keeps that Kaldi system's pdfs and graph.
    """
    from k2remos.io.yaml_records import read_yaml

    settings = read_yaml(k2remos.MelConfig, [mel]) if mel else None
    arguments |= {"mixtures": mixtures} if mixtures else {}
    k2remos.train(mel=settings, **arguments).save(out)


@command
@click.argument("exp_dir")
@click.option(
    "--conf",
    required=True,
    metavar="MFCC_CONF",
    help="The system's MFCC options, such as conf/mfcc.conf.",
)
@click.option("--data", metavar="CLEAN", help="Clean speech, transcribed or not, for REMOS.")
@click.option(
    "--graph",
    metavar="FILE",
    help="The graph to store in the model. [default: EXP_DIR/graph*/HCLG.fst]",
)
@click.option(
    "--words", metavar="FILE", help="The graph's symbol table. [default: words.txt beside it]"
)
@click.option(
    "--cmvn", type=click.Choice(["speaker", "utterance"]), default="speaker", show_default=True
)
@click.option("--no-pipes", is_flag=True, help="Refuse commands in wav.scp and manifests.")
@out_option("MODEL", "The model file to write.")
@click.option("--nj", type=POSITIVE, default=1, help="Cores to use. [default: 1]")
def import_kaldi(out: str, data: str | None, no_pipes: bool, **arguments: Any) -> None:
    """Convert a GMM system that Kaldi trained into a k2remos model.

    EXP_DIR holds final.mdl, and any cmvn_opts, delta_opts, splice_opts and final.mat.
    """
    speech = None if data is None else k2remos.read_data(data, allow_pipes=not no_pipes)
    k2remos.import_kaldi(data=speech, **arguments).save(out)


@command
@takes_data
@model_option
@click.option("--rirs", metavar="PATH", help="The room's impulse responses.")
@noise_option
@preset_option
@out_option("ROOM", "The room model to write.")
@seed_option
@nj_option
def estimate_room(out: str, **arguments: Any) -> None:
    """Estimate a room model for REMOS.

    With --rirs, DATA is clean speech. Without --rirs, it is a few utterances that were recorded in
    the room. DATA needs no transcripts.
    """
    from k2remos.rooms.blind import report_t60

    room = k2remos.estimate_room(**arguments)
    room.save(out)
    report_t60(room)


@command
@click.argument("method", type=Registered("adaptation.registry", "ADAPTATIONS"))
@takes_data
@model_option
@out_option("FILE", "The room, noise or acoustic model to write.")
@click.option(
    "--room", metavar="ROOM", help="For room: a model of this or another room to start from."
)
@noise_option
@preset_option
@click.option(
    "--transcripts/--no-transcripts",
    default=None,
    help="For room and noise: whether to use the transcripts.",
)
@click.option(
    "--states", type=POSITIVE, help="For noise: the states of the noise HMM. [default: 1]"
)
@click.option("--mixtures", type=POSITIVE, help="For noise: Gaussians per state. [default: 1]")
@click.option(
    "--classes",
    type=POSITIVE,
    help="For cmllr and mllr: the most regression classes. [default: 32]",
)
@click.option(
    "--prior",
    type=float,
    help="For np-map and ss-map: the weight of the model's means, in frames; 0 is a flat prior. "
    "[default: 10 for np-map, 30 for ss-map]",
)
@click.option(
    "--order", type=POSITIVE, help="For state-filter: the filter's length in states. [default: 6]"
)
@click.option(
    "--noise-term/--no-noise-term",
    default=None,
    help="For state-filter: whether the filter has a term for additive noise.",
)
@click.option(
    "--iterations",
    type=click.IntRange(min=0),
    help="The number of iterations. [default: 5 for noise, 4 for state-filter, 2 for np-map and "
    "ss-map]",
)
@nj_option
def adapt(out: str, **arguments: Any) -> None:
    """Adapt to a new room, noise or speaker, from a few utterances.

    The method `room` writes a room model, and `noise` a noise model. The other methods write an
    acoustic model. `cmllr` is what Kaldi calls fMLLR.
    """
    k2remos.adapt(**arguments).save(out)
