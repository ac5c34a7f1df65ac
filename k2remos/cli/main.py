"""The `k2remos` command."""

import atexit
import gc
import os

import click

from k2remos.cli import corpus, decoding, enhancing, training
from k2remos.cli.interrupts import lost_interrupts_repeated
from k2remos.runtime.processes import ONE_THREAD


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            with lost_interrupts_repeated():
                return super().invoke(ctx)
        except ModuleNotFoundError as error:  # The small install, for `enhance` alone, lacks some.
            advice = "This needs the full install of k2remos; see docs/install.md"
            raise click.ClickException(f"{error}. {advice}") from None


@click.group(
    cls=_Group,
    commands=[
        corpus.recipe,
        corpus.prepare,
        corpus.lay_out,
        corpus.simulate,
        corpus.export,
        training.train,
        training.import_kaldi,
        training.estimate_room,
        training.adapt,
        *decoding.COMMANDS,
        enhancing.enhance,
        enhancing.train_prior,
        enhancing.dereverberate,
        corpus.info,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="k2remos")
def main() -> None:
    """Dereverberation and speech recognition in reverberant, noisy rooms.

    DATA is a Kaldi data dir, a lhotse cuts manifest, an audio file or a folder of them,
    or - for audio on stdin.
    Results go to stdout, and progress to stderr.
    """
    # --nj decides how many cores are used. Our matrices are too small to gain from more threads.
    os.environ.update(ONE_THREAD | dict(os.environ))
    # torch and numba create a million long-lived objects. The garbage collector would take longer
    # to scan them, during the imports and again at exit, than it takes to decode a file.
    gc.set_threshold(20_000, 20, 20)
    atexit.register(gc.freeze)
