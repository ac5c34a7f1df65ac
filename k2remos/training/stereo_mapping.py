"""Fitting a `StereoMapping` to pairs of reverberant and clean speech, by least squares."""

from functools import partial

import numpy as np

from k2remos.features.config import MelConfig
from k2remos.features.observation import observe
from k2remos.features.stereo_mapping import INPUTS, StereoMapping, inputs_of
from k2remos.runtime.arrays import Array, floats
from k2remos.runtime.seeds import generator
from k2remos.runtime.workers import Workers
from k2remos.training.aligner import Pair

# The most utterances to train on, and the most rows from each.
_UTTERANCES, _MOST_ROWS = 200, 10_000
_LOUD = 0.3  # Frames above this fraction of the speech level are used to measure the colouring.
_UNITS, _ITERATIONS, _BATCH, _RATE = 48, 8000, 512, 0.01


def fit_stereo_mapping(pairs: list[Pair], mel: MelConfig, workers: Workers) -> StereoMapping:
    chosen = sorted(generator(0, "stereo pairs").permutation(len(pairs))[:_UTTERANCES])
    rows = workers.map_some(partial(_rows, mel), [pairs[number] for number in chosen])
    return fit_perceptron(np.vstack(list(rows)))


def _rows(mel: MelConfig, pair: Pair) -> Array:
    """Training rows from one pair: the perceptron's inputs, and last the log gain to predict."""
    far, clean = (observe(utterance, mel) for utterance in pair)
    frames = min(len(far), len(clean))
    gain = clean.log_mel[:frames] - far.log_mel[:frames]
    loud = np.exp(far.log_mel[:frames].mean(axis=1)) > _LOUD
    gain -= np.average(gain, axis=0, weights=loud + 1e-9)  # The colouring is left to CMVN.
    rows = np.column_stack([np.vstack(list(inputs_of(far)))[: gain.size], gain.ravel()])
    return floats(rows[generator(0, pair[0].id).permutation(len(rows))[:_MOST_ROWS]])


def fit_perceptron(rows: Array) -> StereoMapping:
    """Fit the perceptron by Adam, with a learning rate that falls linearly to zero.

    Each row of `weights` holds a hidden unit's input weights, and last its output weight.
    """
    random = generator(0, "stereo mapping")
    weights = floats(random.normal(0, 0.15, (_UNITS, INPUTS + 1)))
    mean, square = np.zeros((2, *weights.shape), np.float32)
    for done in range(_ITERATIONS):
        slope = gradient(weights, rows[random.integers(len(rows), size=_BATCH)])
        mean += 0.1 * (slope - mean)
        square += max(0.001, 1 / (done + 1)) * (slope**2 - square)
        weights -= _RATE * (1 - done / _ITERATIONS) * mean / (np.sqrt(square) + 1e-8)
    return StereoMapping(floats(weights[:, :-1]), floats(weights[:, -1]))


def gradient(weights: Array, rows: Array) -> Array:
    """The gradient of half the mean squared error, shaped like `weights`.

    It uses einsum, because BLAS would round differently with another number of threads.
    """
    inputs, output = rows[:, :-1], weights[:, -1]
    units = np.maximum(np.einsum("ri,ui->ru", inputs, weights[:, :-1]), 0)
    error = (np.einsum("ru,u->r", units, output) - rows[:, -1]) / len(rows)
    inward = np.einsum("ru,ri->ui", (units > 0) * error[:, None] * output, inputs)
    return np.column_stack([inward, np.einsum("ru,r->u", units, error)])
