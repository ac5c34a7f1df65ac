"""The small prior's training loop.

An epoch draws new random scenes, passes them through the front end with the current network, and
then trains on the inputs that the network received. Only the weights and the optimiser's state
carry over to the next epoch, so a run that resumes from a checkpoint ends as an unbroken one does.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from k2remos.enhancement.prior.bands import CENTRES
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.network import Network
from k2remos.enhancement.prior.weights import Weights
from k2remos.errors import require
from k2remos.io.signature import signature
from k2remos.runtime.seeds import generator
from k2remos.torch_backend.dilated import DilatedNetwork
from k2remos.training.prior.epochs import pace, run_epochs, seeded
from k2remos.training.prior.examples import Example, batches, examples, live_examples
from k2remos.training.prior.losses import mel_like_weights, psd_loss
from k2remos.training.prior.optimiser import Optimiser, fast_arithmetic
from k2remos.training.prior.scenes import Scene, Scenes

_SCENES_PER_STEP = 2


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
    with seeded(seed):
        network = DilatedNetwork(live) if start is None else DilatedNetwork.of(start, live)
    optimiser = Optimiser(network)

    def epoch(own: range) -> float:
        return _epoch(network, optimiser, scenes, own, steps, seed)

    run_epochs(epoch, optimiser, steps, run, checkpoint)
    return network.stored()


def _epoch(
    network: DilatedNetwork, optimiser: Optimiser, scenes: Scenes, own: range, steps: int, seed: int
) -> float:
    """Train for the steps in `own`, out of `steps` in all, and return their mean loss."""
    random = generator(seed, "batches", str(own.start))
    numbers = range(own.start * _SCENES_PER_STEP, own.stop * _SCENES_PER_STEP)
    drawn = (scenes.draw(generator(seed, "scene", str(number))) for number in numbers)
    pool, losses = list(_examples(drawn, network.stored())), []
    for step, batch in zip(own, batches(pool, random), strict=False):
        loss = _loss(network, batch)
        require(loss.isfinite(), f"the loss is not finite in step {step + 1}: is the data speech?")
        optimiser.step(loss, pace(step, steps), step + 1)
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


def _loss(network: DilatedNetwork, batch: Example) -> torch.Tensor:
    cells, summary = map(torch.from_numpy, batch)
    with fast_arithmetic():
        estimated = cells[2:4] + network(*cells[:2], summary)
    softplus = torch.nn.functional.softplus  # Adds the floor.
    errors = softplus(cells[4:]) - softplus(estimated)
    return psd_loss(errors, torch.from_numpy(mel_like_weights(CENTRES)))
