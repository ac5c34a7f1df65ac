"""The options that choose a method, a graph and the search's settings."""

import click

from k2remos.cli.common import POSITIVE, Registered, model_option, options, preset_option

scoring_options = options(
    model_option,
    click.option(
        "--room",
        metavar="ROOM|auto",
        help="Use REMOS with this room model, or with auto, estimate the room from the speech.",
    ),
    click.option(
        "--noise",
        metavar="leading|FILE",
        help="Estimate the noise from each utterance's pauses (leading), or use this noise model.",
    ),
    click.option(
        "--method",
        type=Registered("emissions.registry", "METHODS"),
        help="How frames are scored. [default: remos with --room, else plain]",
    ),
    click.option(
        "--solver",
        type=Registered("emissions.remos.method", "SOLVERS"),
        help="How REMOS splits a frame into direct and late sound. The first is the default.",
    ),
    click.option(
        "--condition",
        metavar="RSPECIFIER",
        help="The interference estimates, for a model that was trained on a table of them.",
    ),
    click.option(
        "--segments",
        type=int,
        help="The number of line segments that approximate LOG-MAP's constraint.",
    ),
    preset_option,
)
utt2room_option = click.option(
    "--utt2room",
    metavar="FILE",
    help="For --room auto: lines of `id room`. [default: group the utterances by their sound]",
)
words_option = click.option(
    "--words",
    metavar="FILE",
    help="The words' symbol table. [default: words.txt beside the graph or the lattices]",
)
graph_options = options(
    click.option("--lm", metavar="ARPA", help="A language model. [default: a word loop]"),
    click.option(
        "--lm-weight", type=float, help="Multiplies the log-probabilities of --lm. [default: 8]"
    ),
    click.option("--graph", metavar="FILE", help="A k2 or OpenFst graph, such as HCLG.fst."),
    words_option,
    click.option(
        "--labels", type=click.Choice(["pdf", "pdf+1"]), help="What a k2 graph's input labels are."
    ),
    click.option(
        "--pdf-map",
        metavar="FILE",
        help="Each transition-id's pdf, for a graph that has transition-ids.",
    ),
    click.option(
        "--word-penalty",
        type=float,
        help="The cost of a word, in nats. [default: the method's own in a word loop, else 0]",
    ),
)
recognizer_options = options(
    scoring_options,
    utt2room_option,
    graph_options,
    click.option(
        "--beam", type=float, help="The search beam, in nats. [default: the method's own]"
    ),
    click.option(
        "--max-active",
        type=POSITIVE,
        default=7000,
        help="The most tokens in a frame. [default: 7000]",
    ),
    click.option(
        "--acoustic-scale",
        type=float,
        help="Multiplies the log-likelihoods. [default: 1; for an imported model, 1/12]",
    ),
)
