"""Estimate a noise HMM by EM from noisy speech, with no separate recording of the noise.

Source: the paper on the integrated parametric model (IPM), section 3.2.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from k2remos.adaptation.common import read_examples
from k2remos.adaptation.noise_statistics import NoiseSums, NoisySpeech, noise_sums
from k2remos.emissions.noise.max_model import log_mel_mixtures
from k2remos.emissions.noise.sources import leading
from k2remos.errors import require
from k2remos.features.config import MelConfig
from k2remos.features.level import log_mel
from k2remos.features.observation import observe
from k2remos.graphs.build import decoding_graph, with_transitions
from k2remos.graphs.graph import Graph
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures
from k2remos.models.noise import LEAST_VARIANCE, NoiseModel
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers, progress
from k2remos.search.forward_backward import MAX_STEPS, forward_backward
from k2remos.training.baum_welch import TrainingGraph

logger = logging.getLogger(__name__)

_LEAST_COUNT = 1e-3  # Added to every count, so that no probability becomes zero.
_LEAST_FRAMES = 5  # A Gaussian with no more frames than this keeps its mean and variance.


def adapt_noise(
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    *,
    states: int = 1,
    mixtures: int = 1,
    iterations: int = 5,
    transcripts: bool = True,
) -> NoiseModel:
    """Estimate a model of the noise in the utterances.

    Args:
        model: a log-mel model of clean speech.
        states: the number of states in the noise HMM.
        mixtures: the number of Gaussians in each state.
        iterations: the number of EM iterations. With 0, the model is fitted to the pauses alone.
        transcripts: whether to use the transcripts. An utterance without one is aligned with a loop
            over all words.
    """
    require(1 <= states <= 64, f"the noise needs 1 to 64 states, not {states}")
    require(1 <= mixtures <= 256, f"mixtures must be from 1 to 256, not {mixtures}")
    require(iterations >= 0, f"the number of iterations can't be {iterations}")
    mel = model.features.mel
    if not iterations:
        pauses = read_examples(partial(_pauses, mel), utterances, workers)
        return noise_only_model(pauses, mel, states, mixtures)[0]
    speech = log_mel_mixtures(model)
    if not transcripts:
        utterances = [replace(utterance, words=None) for utterance in utterances]
    loop = decoding_graph(model.hmm) if any(u.words is None for u in utterances) else None
    read = read_examples(partial(_example, model, loop, states), utterances, workers)
    noise, gains = noise_only_model([pauses for _, pauses in read], mel, states, mixtures)
    examples = [one._replace(gain=gain) for (one, _), gain in zip(read, gains, strict=True)]
    for _ in progress(range(iterations), "Estimating the noise", iterations):
        noise, per_frame = one_pass(speech, noise, examples, workers)
        logger.debug("noise: log-likelihood %.3f per frame", per_frame)
    return noise


def _pauses(mel: MelConfig, utterance: Utterance) -> Frames:
    return log_mel(leading(observe(utterance, mel)).pauses, mel)


def _example(
    model: AcousticModel, loop: Graph | None, states: int, utterance: Utterance
) -> tuple[NoisySpeech, Frames]:
    """Prepare an utterance for EM. Also return the log-mel of its pauses."""
    hmm, mel = model.hmm, model.features.mel
    noise = leading(observe(utterance, mel))
    frames = noise.observation.log_mel
    with utterance.named_in_errors():
        if loop is not None and utterance.words is None:
            graph, pdfs = loop, np.arange(hmm.pdfs)
            forward_backward(graph, np.zeros((len(frames), hmm.pdfs)))  # Refuses too few frames.
        else:
            graph, pdfs = TrainingGraph.fitting(hmm, utterance, len(frames))
            graph = with_transitions(graph, hmm.self_loop[pdfs])
        require(
            len(frames) * (states + 1) * (graph.states + states * len(pdfs)) <= MAX_STEPS,
            f"too long to align with {states} noise states in one piece; cut it into segments",
        )
    return NoisySpeech(frames, 0.0, graph, pdfs), log_mel(noise.pauses, mel)


def noise_only_model(
    pauses: list[Frames], mel: MelConfig, states: int, mixtures: int
) -> tuple[NoiseModel, list[float]]:
    """Fit a noise model to the log-mel of each utterance's pauses, once they are made equally loud.

    The frames are sorted by loudness and divided equally among the states, and then among each
    state's Gaussians.

    Returns:
        The model, and the log gain that was subtracted from each utterance's pauses.
    """
    levels = np.array([np.median(frames.mean(axis=1)) for frames in pauses], np.float64)
    gains = levels - levels.mean()
    frames = np.concatenate([own - gain for own, gain in zip(pauses, gains, strict=True)])
    count = states * mixtures
    require(len(frames) >= count, f"{len(frames)} frames of pause can't fill {count} Gaussians")
    gaussian = frames.mean(axis=1).argsort(kind="stable").argsort() * count // len(frames)
    groups = [frames[gaussian == number] for number in range(count)]
    # Few frames underestimate a variance, so each is smoothed toward the variance of all frames.
    lean = _LEAST_FRAMES * frames.var(axis=0)
    mean = np.array([group.mean(axis=0) for group in groups])
    variance = np.array(
        [(len(g) * g.var(axis=0) + lean) / (len(g) + _LEAST_FRAMES) for g in groups]
    )
    density = Mixtures(
        np.full((states, mixtures), 1 / mixtures),
        mean.reshape(states, mixtures, -1),
        np.maximum(variance, LEAST_VARIANCE).reshape(states, mixtures, -1),
    )
    steps = np.ones((states, states))
    np.add.at(steps, (gaussian[:-1] // mixtures, gaussian[1:] // mixtures), 1)
    return NoiseModel(mel, density, _shares(steps), np.full(states, 1 / states)), gains.tolist()


def one_pass(
    speech: Mixtures, noise: NoiseModel, examples: list[NoisySpeech], workers: Workers
) -> tuple[NoiseModel, float]:
    """Run one EM iteration. Return the new model, and the old one's log-likelihood per frame."""
    parts = workers.map(partial(noise_sums, speech, noise), examples)
    sums = NoiseSums._make(map(sum, zip(*parts, strict=True)))
    old, frames = noise.density, np.maximum(sums.frames, _LEAST_FRAMES)[..., None]
    shift = sums.first / frames
    variance = np.maximum(sums.second / frames - shift**2, LEAST_VARIANCE)
    occupied = frames > _LEAST_FRAMES
    density = Mixtures(
        _shares(sums.frames),
        old.mean + occupied * shift,
        np.where(occupied, variance, old.variance),
    )
    noise = NoiseModel(noise.mel, density, _shares(sums.steps), _shares(sums.frames.sum(axis=1)))
    return noise, sums.log_likelihood / sum(len(example.log_mel) for example in examples)


def _shares(counts: Array) -> Array:
    """Turn counts into probabilities along the last axis."""
    return (counts + _LEAST_COUNT) / (counts + _LEAST_COUNT).sum(axis=-1, keepdims=True)
