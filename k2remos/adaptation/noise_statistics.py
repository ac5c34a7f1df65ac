"""The E-step for a noise HMM: forward-backward over pairs of a speech state and a noise state.

It assumes the max model: each log-mel channel holds the louder of the speech and the noise.

Source: the paper on the integrated parametric model (IPM), section 3.2, (11) and (12).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from k2remos.adaptation.common import chosen
from k2remos.emissions.noise.max_model import MaxScorer
from k2remos.graphs.graph import Graph
from k2remos.kernels.lanemath import LOG_2PI
from k2remos.models.densities import Mixtures
from k2remos.models.noise import NoiseModel
from k2remos.runtime.arrays import Array, Frames
from k2remos.search.forward_backward import forward_backward

_LEAST_POSTERIOR = 1e-4
_BATCH_VALUES = 1 << 20  # About the most values in one array of `_moments`. It bounds the memory.


class NoisySpeech(NamedTuple):
    """One utterance, prepared for the E-step.

    Attributes:
        gain: how far this utterance's noise lies above the noise model, in log-mel.
        graph: the word sequences that may have been said, with transition scores.
        pdfs: the pdf of each of the graph's labels.
    """

    log_mel: Frames
    gain: float
    graph: Graph
    pdfs: Array


class NoiseSums(NamedTuple):
    """The sufficient statistics of a noise HMM.

    Attributes:
        frames: the occupancy of each noise Gaussian, (states, components).
        first, second: the noise's first and second moments about each Gaussian's present mean,
            weighted by occupancy and summed, (states, components, channels).
        steps: the expected number of transitions, (from state, to state).
    """

    frames: Array
    first: Array
    second: Array
    steps: Array
    log_likelihood: float


class Gaussians(NamedTuple):
    mean: Array
    variance: Array

    def log_curves(self, at: Array) -> tuple[Array, Array]:
        """The logs of the probability density and of the cumulative distribution at `at`."""
        distance = (at - self.mean) / np.sqrt(self.variance)
        return -(distance**2 + np.log(self.variance) + LOG_2PI) / 2, log_ndtr(distance)


def hidden_noise(
    observed: Array, speech: Gaussians, noise: Gaussians
) -> tuple[Array, Array, Array]:
    """The posterior of the noise under the max model, channel by channel.

    Either the noise is the observed value, or it is hidden by the speech, and is then a Gaussian
    truncated at the observed value.

    Returns:
        log p(observed), and the posterior's first and second moments about the noise's mean.
    """
    speech_density, speech_below = speech.log_curves(observed)
    noise_density, noise_below = noise.log_curves(observed)
    log_likelihood = np.logaddexp(speech_density + noise_below, noise_density + speech_below)
    audible = np.exp(noise_density + speech_below - log_likelihood)
    excess, drop = observed - noise.mean, noise.variance * np.exp(noise_density - noise_below)
    first = audible * excess - (1 - audible) * drop
    second = audible * excess**2 + (1 - audible) * (noise.variance - excess * drop)
    return log_likelihood, first, second


def noise_sums(speech: Mixtures, noise: NoiseModel, example: NoisySpeech) -> NoiseSums:
    """Run the E-step on one utterance."""
    speech = chosen(speech, example.pdfs)
    density = replace(noise.density, mean=noise.density.mean + example.gain)
    scores = MaxScorer(speech)(example.log_mel, density.weight, density.mean, density.variance)
    frames, states, pdfs = scores.shape
    acoustic = np.tile(scores.reshape(frames, -1), states + 1)
    occupancy = forward_backward(_paired(example.graph, noise.transitions, pdfs), acoustic)
    posterior = occupancy.pdfs.reshape(frames, states + 1, states, pdfs)
    steps = posterior[:, 1:].sum(axis=(0, 3), dtype=np.float64)
    moments = _moments(example.log_mel, posterior.sum(axis=1), speech, density)
    return NoiseSums(*moments, steps, occupancy.log_likelihood)


def _paired(graph: Graph, transitions: Array, pdfs: int) -> Graph:
    """The product of a speech graph and the noise HMM.

    It has a copy of the graph for each noise state. One more copy comes first, for the start, from
    which all noise states are equally likely. A label encodes (the copy that the arc leaves, the
    noise state that it enters, the pdf), so the labels' occupancies also count the noise's
    transitions.
    """
    states = len(transitions)
    log_step = np.log(np.vstack([np.full(states, 1 / states), transitions]))
    emitting = [column[graph.label > 0] for column in graph.columns]
    epsilons = [column[graph.label == 0] for column in graph.columns]
    parts = []
    for copy in range(states + 1):
        here = copy * graph.states
        source, target, *rest = epsilons
        parts.append((source + here, target + here, *rest))
        source, target, label, word, score = emitting
        for state in range(states):
            there, offset = (state + 1) * graph.states, (copy * states + state) * pdfs
            scores = score + log_step[copy, state]
            parts.append((source + here, target + there, label + offset, word, scores))
    return Graph.of(map(np.concatenate, zip(*parts, strict=True)), np.tile(graph.final, states + 1))


def _moments(
    log_mel: Frames, posterior: Array, speech: Mixtures, noise: Mixtures
) -> tuple[Array, Array, Array]:
    """Compute the `frames`, `first` and `second` of `NoiseSums`.

    Args:
        posterior: the occupancy of each pair of states, (frames, noise states, pdfs).
    """
    frames, first, second = map(np.zeros_like, (noise.weight, noise.mean, noise.mean))
    entries = np.argwhere(posterior > _LEAST_POSTERIOR)
    values = len(entries) * speech.weight.shape[1] * noise.mean[0].size
    for batch in np.array_split(entries, values // _BATCH_VALUES + 1):
        frame, state, pdf = batch.T
        # Axes: entry, speech component, noise component, channel.
        log_likelihood, *moments = hidden_noise(
            log_mel[frame, None, None],
            Gaussians(speech.mean[pdf, :, None], speech.variance[pdf, :, None]),
            Gaussians(noise.mean[state, None], noise.variance[state, None]),
        )
        prior = np.log(speech.weight[pdf, :, None] * noise.weight[state, None])
        weight = softmax(prior + log_likelihood.sum(axis=3), axis=(1, 2))
        weight *= posterior[frame, state, pdf][:, None, None]
        np.add.at(frames, state, weight.sum(axis=1))
        for sums, moment in zip((first, second), moments, strict=True):
            np.add.at(sums, state, np.einsum("esn,esnc->enc", weight, moment))
    return frames, first, second
