"""The large prior's training loop.

A step passes a batch of new scenes through the whole front end. The loss has three parts: the error
of the PSDs before each pass, the error of the output's compressed spectrum, and the teachers'. Each
scene depends only on the seed and its step. So processes draw the scenes' parts ahead of the
training device, which mixes them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from k2remos.enhancement.config import DEFAULT
from k2remos.enhancement.stft import BINS, OVERLAP, Stft
from k2remos.errors import require
from k2remos.io.signature import signature
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import generator
from k2remos.torch_backend.frames import power_of
from k2remos.torch_backend.large_prior import UNetPrior
from k2remos.torch_backend.passes import run_passes
from k2remos.torch_backend.segments import Apart, Segments
from k2remos.torch_backend.stft import analyse, synthesise
from k2remos.torch_backend.unet import STRIDE, UNet
from k2remos.training.prior.epochs import pace, run_epochs, seeded
from k2remos.training.prior.losses import DEPTH, DEPTH_IN_NOISE, mel_like_weights, psd_loss
from k2remos.training.prior.mixing import Mixed, Parts, mix
from k2remos.training.prior.optimiser import Optimiser
from k2remos.training.prior.rooms import RATE
from k2remos.training.prior.scenes import Scenes
from k2remos.training.prior.teachers import Teacher, teacher_loss

_SCENE_SECONDS = 3, 6, 6, 10  # The steps take these in turn.
_BATCH_SECONDS = {"cuda": 192, "cpu": 12}
_FINE_TUNING_PACE = 0.1  # At the full learning rate, a short run makes trained weights worse.
_HOP = Stft(RATE).hop
_PSD_WEIGHT, _SPECTRUM_WEIGHT, _TEACHER_WEIGHT = 0.15, 15, 4
_COMPRESSION = 0.15  # The exponent of the power in the spectral loss.
_TEACHER_GAIN = 0.7  # It brings levelled spectra to an RMS of 0.05, a usual level of speech.


@dataclass(frozen=True)
class _Batches:
    """The parts of each step's scenes, as a data set for a `DataLoader`."""

    scenes: Scenes
    seed: int
    seconds: int

    def __getitem__(self, step: int) -> Parts:
        random = generator(self.seed, "scenes", str(step))
        each = _SCENE_SECONDS[step % len(_SCENE_SECONDS)]
        count = max(self.seconds // each, 1)
        return Parts.at_first_microphone([self.scenes.parts(random, each) for _ in range(count)])


def fit_large_prior(
    scenes: Scenes,
    steps: int,
    seed: int,
    start: Sequence[Array] | None,
    checkpoint: Path | None,
    teachers: Sequence[tuple[str, Teacher]],
    device: torch.device,
    nj: int,
) -> tuple[Array, ...]:
    """Train the U-Net for `steps` steps on random scenes, and return its weights.

    Args:
        start: the initial weights, or None for random ones.
        checkpoint: a file that is written after each epoch. If it exists, training resumes from it.
        teachers: each with the name under which a checkpoint knows it.
        nj: the cores to use. One trains, and the others draw scenes.
    """
    batches = _Batches(scenes, seed, _BATCH_SECONDS[device.type])
    with seeded(seed):
        network = (UNet() if start is None else UNet.of(start)).to(device)
    optimiser, prior = Optimiser(network), UNetPrior(network, in_bfloat16=device.type == "cuda")
    names, functions = [name for name, _ in teachers], [function for _, function in teachers]
    top_pace = 1 if start is None else _FINE_TUNING_PACE
    loaded: Iterator[Parts] | None = None

    def epoch(own: range) -> float:
        nonlocal loaded
        loaded, losses = loaded or _loaded(batches, range(own.start, steps), nj), []
        for step, parts in zip(own, loaded, strict=False):
            loss = _loss(prior, functions, mix(parts.to(device)))
            optimiser.step(loss, top_pace * pace(step, steps), step + 1)
            losses.append(loss.item())
        finite = [loss for loss in losses if np.isfinite(loss)]
        require(2 * len(finite) > len(losses), f"the loss is not finite up to step {own.stop}")
        return float(np.mean(finite))

    run = signature(("large", batches, steps, start, names))
    with torch.backends.cudnn.flags(enabled=True, benchmark=True):
        run_epochs(epoch, optimiser, steps, run, checkpoint)
    return network.stored()


def _loaded(batches: _Batches, steps: range, nj: int) -> Iterator[Parts]:
    unused = torch.Generator()  # Without its own, a loader draws from the user's generator.
    yield from DataLoader(batches, None, sampler=steps, num_workers=nj - 1, generator=unused)


def _loss(prior: UNetPrior, teachers: Sequence[Teacher], mixed: Mixed) -> Tensor:
    audio = torch.stack([mixed.recorded[:, 0], mixed.speech, mixed.noise])
    frames = (audio.shape[2] // _HOP + 1 - OVERLAP) // STRIDE * STRIDE
    recorded, speech, noise = (analyse(own, _HOP)[:, :BINS, :frames] for own in audio)
    lengths = torch.full((len(recorded),), frames, device=audio.device)
    segments, scales = Segments(recorded, lengths).levelled()
    first = prior.psds(segments, None)
    dry, psds, _ = run_passes(segments, first, prior, DEFAULT, Apart(segments))

    speech = speech * mixed.room_colours[..., None].sqrt() / scales
    truths = torch.stack([power_of(speech), power_of(noise / scales)])
    weights = audio.new_tensor(mel_like_weights(np.arange(BINS)))
    depth = DEPTH * power_of(segments.spectra).mean(2, keepdim=True) + 1e-6
    floor = depth + DEPTH_IN_NOISE * truths[1].mean(2, keepdim=True)
    errors = ((truths + floor).log() - (torch.stack(own) + floor).log() for own in psds)
    loss = _PSD_WEIGHT * sum(psd_loss(own.clamp(max=20).mT, weights) for own in errors)

    # The output is judged as audio, since overlap-add changes spectra that no signal has.
    enhanced, clean = synthesise(dry, _HOP), synthesise(speech, _HOP)
    ours, theirs = (power_of(analyse(own, _HOP)[:, :BINS]) + depth for own in (enhanced, clean))
    error = ours**_COMPRESSION - theirs**_COMPRESSION
    squares = error.square() * (1 + (error < 0))  # Lost speech costs twice as much as noise.
    loss = loss + _SPECTRUM_WEIGHT * squares.mean((0, 2)) @ weights

    if teachers:
        # A teacher may level its input. So where nobody speaks, it is shown no difference.
        clean = torch.where(clean.any(1, keepdim=True), clean, enhanced.detach())
        pair = _TEACHER_GAIN * enhanced, _TEACHER_GAIN * clean
        shares = [teacher_loss(teacher, *pair) for teacher in teachers]
        loss = loss + _TEACHER_WEIGHT * torch.stack(shares).mean()
    return loss
