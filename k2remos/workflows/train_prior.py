"""`train_prior`: train the speech prior of `enhance` on clean speech."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from k2remos.data import read_data, read_responses
from k2remos.errors import OnError, require, require_known, stop
from k2remos.frontend.priors import AnyPrior, GivenPrior, LargePrior, SpeechPrior, open_prior
from k2remos.io.atomic import PathLike, require_writable
from k2remos.io.data import Data
from k2remos.io.shard import unique
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array
from k2remos.runtime.seeds import draw, generator
from k2remos.runtime.workers import Workers
from k2remos.simulation.noise import GENERATED, is_generated
from k2remos.simulation.rirs import load_rir
from k2remos.simulation.screening import impulse_responses
from k2remos.training.prior.rooms import LEAD, RATE
from k2remos.training.prior.scenes import LEAST_SPEECH_SECONDS, Scenes

if TYPE_CHECKING:
    from k2remos.training.prior.teachers import Teacher

STEPS = 5000
# Speech and noise are held in memory. For scale, `STEPS` steps draw about 20 hours of scenes.
_MOST_HOURS, _MOST_NOISE_HOURS = 12, 6
_MOST_UTTERANCES, _MOST_RIRS = 50_000, 5000
_MUTED = RATE // 10  # A block of this many equal samples counts as muted.


def train_prior(
    data: Data,
    *,
    rirs: Data | None = None,
    noise: Data | None = None,
    live: bool = False,
    network: str = "small",
    teacher: Teacher | PathLike | Sequence[Teacher | PathLike] | None = None,
    device: str = "cpu",
    steps: int = STEPS,
    start: GivenPrior = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
    nj: int = 1,
    on_error: OnError = stop,
) -> AnyPrior:
    """Train a speech prior for `enhance`, in simulated rooms and noise.

    Args:
        data: clean speech, with or without transcripts, in any form that `decode` takes.
        rirs: measured room impulse responses, to use beside the simulated ones.
        noise: recordings of noise, to use beside the generated ones.
        live: make a causal prior, for `EnhancerStream`. `start` may be causal or not.
        network: "small" for a `SpeechPrior`, or "large" for a `LargePrior`.
        teacher: for a large network, a recogniser to suit, or a list of them. It is the name or the
            folder of a Whisper or wav2vec 2.0 model. Or it is a differentiable function from audio
            at 16 kHz on `device`, (batch, samples), to hidden layers of (batch, frames, width).
        device: "cuda" or "cuda:N" trains a large network on an NVIDIA GPU.
        steps: the number of training steps. A small network's take one to three seconds each.
        start: "large", or a prior or its file, to fine-tune in place of random weights.
        checkpoint: a file that is written every few minutes. If a run is stopped, the same call
            resumes from there, and gives the same prior as an unbroken run. On a GPU, any two runs
            differ by rounding.
        seed: chooses the first weights and every scene.
        nj: how many processes read the speech, and draw a large network's scenes.
        on_error: called with each failed utterance's `InputError`. By default, it is raised.

    Returns:
        The prior. `save` it, and give it to `enhance`.

    Example:
        >>> k2remos.train_prior("data/train", steps=2).save("exp/prior.npz")
    """
    # These import torch, which takes a second.
    from k2remos.torch_backend.devices import require_device
    from k2remos.training.prior.fit import fit_prior
    from k2remos.training.prior.fit_large import fit_large_prior
    from k2remos.training.prior.teachers import open_teacher

    require_known(network, ("small", "large"), "network")
    given: list[Any] = [*teacher] if isinstance(teacher, list | tuple) else [teacher]
    given, is_large = [each for each in given if each is not None], network == "large"
    require(is_large or not given, "--teacher is for the large prior: give --network large")
    require(is_large or device == "cpu", "a small network trains on the CPU: give --network large")
    require(not (is_large and live), "a live prior is always a small network")
    require(steps >= 1, f"steps must be at least 1, not {steps}")
    if checkpoint is not None:
        require_writable(checkpoint)
    first: Any = None if start is None else open_prior(start)
    fits = first is None or isinstance(first, LargePrior) == is_large
    require(fits, f"the prior to start from is not a {network} network; see --network")
    chosen = require_device(device)
    teachers = [(_name_of(each), open_teacher(each, chosen)) for each in given]
    scenes = _scenes(data, rirs, noise, seed, Workers(nj, None, on_error))
    kept = None if checkpoint is None else Path(checkpoint)
    if not is_large:
        return SpeechPrior(**vars(fit_prior(scenes, steps, seed, first, kept, live)))
    weights = first and first.parameters
    return LargePrior(fit_large_prior(scenes, steps, seed, weights, kept, teachers, chosen, nj))


def _name_of(teacher: Teacher | PathLike) -> str:
    """How a checkpoint knows a teacher. It can't tell one function from another."""
    return "a function" if callable(teacher) else str(teacher)


def _scenes(
    data: Data, rirs: Data | None, noise: Data | None, seed: int, workers: Workers
) -> Scenes:
    """Read the speech, the responses and the noise into memory."""
    responses = [] if rirs is None else impulse_responses(read_responses(rirs))
    measured = list(workers.map(_response, draw(responses, _MOST_RIRS, seed)))
    speech = _in_memory(data, _MOST_HOURS, seed, workers)
    seconds = sum(map(len, speech)) / RATE
    require(
        seconds >= LEAST_SPEECH_SECONDS,
        f"a prior needs at least {LEAST_SPEECH_SECONDS} s of speech, and this is {seconds:.1f} s",
    )
    if noise is not None and is_generated(noise):
        noise = {"": (GENERATED[str(noise)](generator(seed), (1, 60 * RATE), RATE), RATE)}
    noises = [] if noise is None else _in_memory(noise, _MOST_NOISE_HOURS, seed, workers)
    return Scenes(np.concatenate(speech), measured, noises)


def _in_memory(data: Data, most_hours: float, seed: int, workers: Workers) -> list[Array]:
    """Read up to `most_hours` of utterances, each brought to the same level."""
    utterances = draw(unique(read_data(data)), _MOST_UTTERANCES, seed)
    sounds, seconds = [], 0.0
    for samples in workers.map_some(_levelled, utterances, "Reading"):
        sounds.append(samples)
        if (seconds := seconds + len(samples) / RATE) > most_hours * 3600:
            break
    return sounds


def _levelled(utterance: Utterance) -> Array:
    """An utterance's first channel as int16 with an RMS of 1000, without its muted blocks."""
    samples = utterance.read(RATE)[0][0]
    # Muted blocks are dropped, because a scene that fell within one would have no level to scale.
    blocks = np.split(samples, range(_MUTED, len(samples), _MUTED))
    sounding = [block for block in blocks if block.min() < block.max()]
    require(sounding, f"{utterance.id}: is silent")
    samples = np.concatenate(sounding)
    return (
        np.round((samples - samples.mean()) / samples.std() * 1000)
        .clip(-32767, 32767)
        .astype(np.int16)
    )


def _response(stored: Utterance) -> Array:
    rir = load_rir(stored, RATE)
    return rir.taps[0, rir.onset - LEAD :]
