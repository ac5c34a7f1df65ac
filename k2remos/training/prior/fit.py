"""The prior's training loop.

An epoch draws new random scenes, passes them through the front end with the current network, and
then trains on the inputs that the network received. Only the weights and the optimiser's state
carry over to the next epoch, so a run that resumes from a checkpoint ends as an unbroken one does.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from k2remos.enhancement.prior.bands import CENTRES
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.network import Network
from k2remos.enhancement.prior.weights import Weights
from k2remos.errors import require
from k2remos.io import archive
from k2remos.io.signature import signature
from k2remos.runtime.arrays import floats
from k2remos.runtime.seeds import generator
from k2remos.runtime.workers import progress
from k2remos.training.prior.checkpoint import Checkpoint
from k2remos.training.prior.examples import Example, batches, examples, live_examples
from k2remos.training.prior.optimiser import Optimiser
from k2remos.training.prior.scenes import Scene, Scenes
from k2remos.training.prior.trainable import Trainable, fast_arithmetic

logger = logging.getLogger(__name__)

EPOCH_STEPS, _SCENES_PER_STEP = 100, 2
_WARM_UP_STEPS, _COOLING_SHARE = 50, 0.9
# An estimate that is too low erases speech, so it costs more than one that is too high. At 1 the
# loss would be the Itakura-Saito divergence, and toward 0 the squared error of the log.
_SKEW = 0.3
_NOISE_WEIGHT = 0.3
_BAND_WEIGHTS = np.gradient(np.log(CENTRES + 22)) * np.minimum(CENTRES / 4 + 0.1, 1)  # Mel-like.


def fit_prior(
    scenes: Scenes,
    steps: int,
    seed: int,
    start: Weights | None,
    checkpoint: Path | None,
    live: bool = False,
) -> Weights:
    """Train a prior for `steps` steps on random scenes, and return its weights.

    Args:
        start: the initial weights, or None for random ones.
        checkpoint: a file that is written after each epoch. If it exists, training resumes from it.
        live: whether to train a causal prior, through the streaming front end.
    """
    run = signature((scenes, steps, seed, start, *["live"] * live))
    resumed = None if checkpoint is None else Checkpoint.found(checkpoint, run)
    with torch.random.fork_rng([]):
        torch.manual_seed(int(generator(seed, "prior").integers(1 << 31)))
        network = Trainable(live) if start is None else Trainable.of(start, live)
    optimiser, threads = Optimiser(network), torch.get_num_threads()
    if resumed is not None:
        optimiser.restore(resumed.state)
    torch.set_num_threads(1)  # torch's rounding depends on the number of threads.
    try:
        firsts = range(resumed.step if resumed else 0, steps, EPOCH_STEPS)
        for first in progress(firsts, "Training the prior", len(firsts)):
            own = range(first, min(first + EPOCH_STEPS, steps))
            loss = _epoch(network, optimiser, scenes, own, steps, seed)
            logger.info("Step %d of %d: the loss is %.3f", own.stop, steps, loss)
            if checkpoint is not None:
                archive.save(Checkpoint(run, own.stop, optimiser.state()), checkpoint)
    finally:
        torch.set_num_threads(threads)
    return network.stored()


def _epoch(
    network: Trainable, optimiser: Optimiser, scenes: Scenes, own: range, steps: int, seed: int
) -> float:
    """Train for the steps in `own`, out of `steps` in all, and return their mean loss."""
    random = generator(seed, "batches", str(own.start))
    numbers = range(own.start * _SCENES_PER_STEP, own.stop * _SCENES_PER_STEP)
    drawn = (scenes.draw(generator(seed, "scene", str(number))) for number in numbers)
    pool, losses = list(_examples(drawn, network.stored())), []
    for step, batch in zip(own, batches(pool, random), strict=False):
        loss = _loss(network, batch)
        require(loss.isfinite(), f"the loss is not finite in step {step + 1}: is the data speech?")
        cooling = (steps - step) / steps / _COOLING_SHARE
        optimiser.step(loss, min((step + 1) / _WARM_UP_STEPS, 1, cooling), step + 1)
        losses.append(loss.item())
    return float(np.mean(losses))


def _examples(scenes: Iterator[Scene], prior: Weights) -> Iterator[Example]:
    if prior.is_causal:
        network = CausalNetwork(prior)
        for pair in zip(scenes, scenes, strict=True):
            yield from live_examples(pair, network)
    else:
        gains = Network(prior)
        for scene in scenes:
            yield from examples(scene, gains, 2)


def _loss(network: Trainable, batch: Example) -> torch.Tensor:
    """The LINEX loss, exp(e) - e - 1, of the scaled error e in log-power, weighted by band."""
    cells, summary = map(torch.from_numpy, batch)
    with fast_arithmetic():
        estimated = cells[2:4] + network(*cells[:2], summary)
    softplus = torch.nn.functional.softplus  # Adds the floor.
    error = _SKEW * (softplus(cells[4:]) - softplus(estimated))
    speech, noise = (error.exp() - error - 1).mean(dim=(1, 2)) * (2 / _SKEW**2)
    weights = torch.from_numpy(floats(_BAND_WEIGHTS / _BAND_WEIGHTS.sum()))
    return (speech + _NOISE_WEIGHT * noise) @ weights
