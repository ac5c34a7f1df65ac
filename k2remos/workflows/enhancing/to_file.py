"""One recording's dry speech in a file or on standard output, and the findings in a line."""

import logging
from functools import partial

from k2remos.enhancement.findings import Findings
from k2remos.enhancement.passes import Prior
from k2remos.integration.utterances import DrySource
from k2remos.io.audio.output import AudioOutput, Written
from k2remos.io.neighbours import can_be_read_again
from k2remos.io.utterance import Utterance
from k2remos.runtime.workers import Workers
from k2remos.workflows.common.findings import sentence
from k2remos.workflows.enhancing.originals import original_of

logger = logging.getLogger(__name__)


def write_file(utterance: Utterance, prior: Prior, output: AudioOutput) -> Written:
    # As a batch of one, each call has its own warnings.
    [written] = Workers().map(partial(_write, prior, output), [utterance])
    return written


def _write(prior: Prior, output: AudioOutput, utterance: Utterance) -> Written:
    found, original = Findings(), original_of(utterance) if can_be_read_again(utterance) else None
    with DrySource(utterance, prior).open(found) as dry:
        written = output.write(dry, original)
    logger.info("%s: %s", utterance.id, sentence(found))
    return written
