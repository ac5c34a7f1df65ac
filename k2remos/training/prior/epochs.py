"""The schedule and the checkpoints that the training of every prior shares."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from k2remos.io import archive
from k2remos.runtime.seeds import generator
from k2remos.runtime.workers import progress
from k2remos.torch_backend.devices import one_thread
from k2remos.training.prior.checkpoint import Checkpoint
from k2remos.training.prior.optimiser import Optimiser

logger = logging.getLogger(__name__)

EPOCH_STEPS = 100
_WARM_UP_STEPS, _COOLING_SHARE = 50, 0.9


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw a network's first weights from `seed`, and leave torch's own random state alone."""
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(int(generator(seed, "prior").integers(1 << 31)))
        yield


def pace(step: int, steps: int) -> float:
    """The share of the full learning rate in a step, counted from 0: up quickly, then down."""
    return min((step + 1) / _WARM_UP_STEPS, 1, (steps - step) / steps / _COOLING_SHARE)


def run_epochs(
    epoch: Callable[[range], float],
    optimiser: Optimiser,
    steps: int,
    run: str,
    checkpoint: Path | None,
) -> None:
    """Train in epochs of `EPOCH_STEPS`.

    Args:
        epoch: takes the given steps, and returns their mean loss.
        run: the signature of the data and the settings, which a checkpoint must match.
        checkpoint: a file that is written after each epoch. If it exists, training resumes from it.
    """
    resumed = None if checkpoint is None else Checkpoint.found(checkpoint, run)
    if resumed is not None:
        optimiser.restore(resumed.state)
    firsts = range(resumed.step if resumed else 0, steps, EPOCH_STEPS)
    for first in progress(firsts, "Training the prior", len(firsts)):
        own = range(first, min(first + EPOCH_STEPS, steps))
        with one_thread():
            loss = epoch(own)
        logger.info("Step %d of %d: the loss is %.3f", own.stop, steps, loss)
        if checkpoint is not None:
            archive.save(Checkpoint(run, own.stop, optimiser.state()), checkpoint)
