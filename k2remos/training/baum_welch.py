"""Baum-Welch training from a flat start."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from k2remos.emissions import gmm
from k2remos.errors import require
from k2remos.graphs.build import training_graph, transition_scores
from k2remos.graphs.graph import Graph
from k2remos.io.utterance import Utterance
from k2remos.models.densities import Mixtures
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import Array, Frames, ints
from k2remos.runtime.workers import Workers, progress
from k2remos.search.forward_backward import Occupancy, forward_backward
from k2remos.training.spool import Spool
from k2remos.training.statistics import Accumulator, Alignment, fit_mixtures, split_heaviest

logger = logging.getLogger(__name__)

FIRST_PASSES = 4
PASSES_PER_SPLIT = 4
# A frame is loud from this fraction of the way from the background to the peaks, in dB.
_SPEECH_THRESHOLD = 0.35


class TrainingGraph(NamedTuple):
    """A transcript's graph, relabelled so that only the pdfs which it uses need to be scored.

    Attributes:
        pdfs: the model's pdf for each label: label n stands for `pdfs[n - 1]`, and 0 for epsilon.
    """

    graph: Graph
    pdfs: Array

    @staticmethod
    def of(hmm: Hmm, words: tuple[str, ...]) -> "TrainingGraph":
        graph = training_graph(hmm, words)
        labels, local = np.unique(np.append(0, graph.label), return_inverse=True)
        return TrainingGraph(replace(graph, label=ints(local[1:])), labels[1:] - 1)

    @staticmethod
    def fitting(hmm: Hmm, utterance: Utterance, frames: int) -> "TrainingGraph":
        """The graph of an utterance's transcript. Raises if `frames` are too few for any path."""
        with utterance.named_in_errors():
            require_frames(hmm, utterance.transcript(), frames)
            return TrainingGraph.of(hmm, utterance.transcript())

    def occupancy(self, hmm: Hmm, acoustic: Frames) -> Occupancy:
        """Run forward-backward through the graph.

        Args:
            acoustic: the log-likelihoods of this graph's `pdfs`, (frames, len(pdfs)).
        """
        scores = transition_scores(self.graph, hmm.self_loop[self.pdfs])
        return forward_backward(self.graph, acoustic, scores)

    def align(self, hmm: Hmm, acoustic: Frames) -> Alignment:
        return Alignment.of(self.occupancy(hmm, acoustic).pdfs, self.pdfs)

    def scores(self, coefficients: Array, terms: Frames) -> Frames:
        """The log-likelihoods of this graph's `pdfs`, from `gmm.coefficients` and `gmm.terms`."""
        return gmm.LinearScorer(coefficients[self.pdfs])(terms)


def require_frames(hmm: Hmm, words: tuple[str, ...], frames: int) -> None:
    needed = hmm.fewest_frames(map(hmm.label_or_unknown, words))
    require(frames >= needed, f"too short for its transcript: it has only {frames} frames")


class Example(NamedTuple):
    """One utterance for Baum-Welch.

    Attributes:
        guess: the alignment that training starts from.
    """

    features: Frames
    training: TrainingGraph
    guess: Alignment


def equal_alignment(hmm: Hmm, words: tuple[str, ...], log_mel: Frames) -> Alignment:
    """The flat start's alignment: the transcript's states share the utterance's loud part equally.

    The frames before and after that part are silence.
    """
    units = [unit for word in words for unit in hmm.spellings[hmm.label_or_unknown(word)][0]]
    silence = np.arange(hmm.silence_pdfs)
    speech = np.array([pdf for unit in units for pdf in hmm.unit_pdfs[unit]]) if units else silence
    loud = loud_frames(log_mel)
    lengths = loud[0], loud[-1] + 1 - loud[0], len(log_mel) - 1 - loud[-1]
    pieces = zip((silence, speech, silence), lengths, strict=True)
    pdf = np.concatenate([states[np.arange(n) * len(states) // max(n, 1)] for states, n in pieces])
    return Alignment.along(pdf)


def loud_frames(log_mel: Frames) -> Array:
    """The indices of the frames that are loud enough to be speech."""
    loudness = np.logaddexp.reduce(log_mel, axis=1)
    background, peaks = np.quantile(loudness, [0.05, 0.95])
    return np.flatnonzero(loudness >= background + _SPEECH_THRESHOLD * (peaks - background))


def schedule(mixtures: int, first_passes: int) -> Iterator[bool]:
    """Yield, for each EM iteration, whether to add a Gaussian to every mixture before it."""
    yield from [False] * first_passes
    yield from ([True] + [False] * (PASSES_PER_SPLIT - 1)) * (mixtures - 1)


def baum_welch(
    hmm: Hmm, examples: Spool[Example], mixtures: int, workers: Workers
) -> tuple[Hmm, Mixtures]:
    sums = _flat_start(hmm, examples)
    passes = list(schedule(mixtures, FIRST_PASSES))
    for grow in progress(passes, "Baum-Welch", len(passes)):
        sums = split_heaviest(sums, sums.shape[2] // 2) if grow else sums
        hmm, sums, per_frame = one_pass(hmm, fit_mixtures(sums), examples, workers)
        logger.debug("%d Gaussians: log-likelihood %.3f per frame", sums.shape[1], per_frame)
    return hmm, fit_mixtures(sums)


def _flat_start(hmm: Hmm, examples: Spool[Example]) -> Array:
    """The statistics of one Gaussian per state, from each example's guessed alignment."""
    terms = gmm.terms(next(iter(examples))[0].features).shape[1]
    accumulator = Accumulator(np.zeros((hmm.pdfs, 1, terms)))
    for batch in examples:
        for example in batch:
            accumulator.add(gmm.terms(example.features), example.guess)
    return accumulator.sums


def one_pass(
    hmm: Hmm, density: Mixtures, examples: Spool[Example], workers: Workers
) -> tuple[Hmm, Array, float]:
    """Run one Baum-Welch iteration.

    Returns:
        The HMM with new self-loop probabilities, the densities' new statistics, and the old model's
            log-likelihood per frame.
    """
    coefficients = gmm.coefficients(density)
    sums, loops, log_likelihood = np.zeros_like(coefficients), np.zeros(hmm.pdfs), 0.0
    for part in workers.map(partial(_expect, hmm, coefficients), examples):
        sums, loops, log_likelihood = sums + part[0], loops + part[1], log_likelihood + part[2]
    frames = sums[..., 0].sum(axis=1)
    self_loop = np.clip((loops + 0.5) / (frames + 1), 0.01, 0.99)
    return replace(hmm, self_loop=self_loop), sums, log_likelihood / frames.sum()


def _expect(hmm: Hmm, coefficients: Array, batch: list[Example]) -> tuple[Array, Array, float]:
    """The E-step on one batch: the statistics, the self-loop counts and the log-likelihood."""
    accumulator, loops, log_likelihood = Accumulator(coefficients), np.zeros(hmm.pdfs), 0.0
    for example in batch:
        terms, pdfs = gmm.terms(example.features), example.training.pdfs
        occupancy = example.training.occupancy(hmm, example.training.scores(coefficients, terms))
        accumulator.add(terms, Alignment.of(occupancy.pdfs, pdfs))
        loops[pdfs] += occupancy.loops
        log_likelihood += occupancy.log_likelihood
    return accumulator.sums, loops, log_likelihood
