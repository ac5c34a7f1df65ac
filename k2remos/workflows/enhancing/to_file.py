"""One recording's dry speech in a file or on standard output, and the findings in a line."""

import logging
from functools import partial

from k2remos.enhancement.findings import Findings
from k2remos.enhancement.passes import Prior
from k2remos.integration.live import Live, LiveSource
from k2remos.integration.utterances import DrySource
from k2remos.io.audio.output import AudioOutput, Written
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.workflows.common.findings import sentence
from k2remos.workflows.enhancing.originals import original_of

logger = logging.getLogger(__name__)


def write_file(utterance: Utterance, front_end: Prior | Live, output: AudioOutput) -> Written:
    # As a batch of one, each call has its own warnings.
    [written] = Workers().map(partial(_write, front_end, output), [utterance])
    return written


def _write(front_end: Prior | Live, output: AudioOutput, utterance: Utterance) -> Written:
    found, original = Findings(), original_of(utterance) if can_be_read_again(utterance) else None
    if isinstance(front_end, Live):
        front_end.compile()  # Before the pipe is opened, and its audio waits.
        with LiveSource(utterance, front_end).open(found) as dry:
            written = output.write(dry, original) if output.path else output.pass_on(dry)
    else:
        with DrySource(utterance, front_end).open(found) as dry:
            written = output.write(dry, original)
    is_unlearnt = isinstance(front_end, Live) and found.snr is None
    said = "too little speech to learn from, and left as it is" if is_unlearnt else sentence(found)
    logger.info("%s: %s", utterance.id, said)
    return written
