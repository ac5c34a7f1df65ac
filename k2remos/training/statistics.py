"""Accumulate the sufficient statistics of Gaussian mixtures, and fit mixtures to them.

A frame's *terms* are the values that are summed: 1, x and x² for features x, and for joint mixtures
also u, u² and xu for the interference estimate u. A Gaussian's weighted log-density is the dot
product of the terms with its *coefficients*.
"""

import math
from typing import NamedTuple

import numpy as np

from k2remos.kernels.jit import kernel
from k2remos.kernels.lanes import WIDTH, fill, load, pad, total
from k2remos.models.densities import JointMixtures, Mixtures
from k2remos.runtime.arrays import Array, Frames

VARIANCE_FLOOR = 0.05  # The lowest variance, as a fraction of the variance of all frames.
# A component's moments are smoothed toward its state's, with a weight of this many frames.
PRIOR_FRAMES = 10
_MOST_EXPLAINED = 0.98  # The interference estimate may explain at most this share of a variance.
_LEAST_POSTERIOR = 1e-3
_SPLIT_DISTANCE = 0.2  # A split moves each half's mean by this many standard deviations.


class Alignment(NamedTuple):
    """A sparse (frames, pdfs) matrix of state posteriors, as three arrays of the same length."""

    frame: Array
    pdf: Array
    weight: Array

    @staticmethod
    def along(pdfs: Array) -> "Alignment":
        """The hard alignment along one path, given as the pdf of each frame."""
        return Alignment(
            np.arange(len(pdfs)), pdfs.astype(np.int64), np.ones(len(pdfs), np.float32)
        )

    @staticmethod
    def of(posteriors: Frames, pdfs: Array) -> "Alignment":
        """Keep the entries of a dense posterior matrix that exceed `_LEAST_POSTERIOR`.

        Args:
            pdfs: the pdf of each column.
        """
        frame, column = np.divmod(np.flatnonzero(posteriors > _LEAST_POSTERIOR), len(pdfs))
        return Alignment(frame, pdfs[column].astype(np.int64), posteriors[frame, column])


class Accumulator:
    """Sums the frames' terms for each Gaussian, weighted by its posterior.

    Args:
        coefficients: the present mixtures, (pdfs, components, terms). They divide a pdf's posterior
            among its components.
    """

    def __init__(self, coefficients: Array) -> None:
        self._terms = coefficients.shape[2]
        self._coefficients = pad(coefficients)
        self._sums = np.zeros(self._coefficients.shape)

    def add(self, terms: Frames, alignment: Alignment) -> None:
        shares = np.empty(self._sums.shape[1])
        _accumulate(self._coefficients, pad(terms), alignment, shares, self._sums)

    @property
    def sums(self) -> Array:
        """The statistics so far, (pdfs, components, terms). The first term is the occupancy."""
        return self._sums[..., : self._terms]


@kernel
def _accumulate(
    coefficients: Array, terms: Frames, alignment: Alignment, shares: Array, sums: Array
) -> None:
    """Add each entry (frame, pdf, weight) of the alignment to the statistics.

        share = softmax(coefficients[pdf] @ terms[frame])
        sums[pdf, component] += weight * share[component] * terms[frame]

    `shares` is scratch space.
    """
    for entry in range(len(alignment.frame)):
        pdf, row = alignment.pdf[entry], terms[alignment.frame[entry]]
        best = -np.inf
        for component in range(len(shares)):
            products = fill(0)
            for at in range(0, len(row), WIDTH):
                products += load(coefficients, pdf, component, at) * load(row, at)
            shares[component] = total(products)
            best = max(best, shares[component])
        whole = 0.0
        for component in range(len(shares)):
            shares[component] = math.exp(shares[component] - best)
            whole += shares[component]
        for component in range(len(shares)):
            weight, target = (
                alignment.weight[entry] * shares[component] / whole,
                sums[pdf, component],
            )
            if weight > 1e-5:
                for term in range(len(row)):
                    target[term] += weight * row[term]


def moments(sums: Array) -> tuple[Array, Array, Array]:
    """Turn statistics into mixture weights, each component's mean terms, and those of all frames.

    The constant term is left out of both means. A component with few frames is smoothed toward its
    state, and a state without frames toward all frames.
    """
    overall = sums.sum(axis=(0, 1)) / sums[..., 0].sum()
    state = sums.sum(axis=1, keepdims=True) + 0.1 * overall
    smoothed = sums + PRIOR_FRAMES * state / state[..., :1]
    counts = smoothed[..., 0]
    weight = counts / counts.sum(axis=1, keepdims=True)
    return weight, smoothed[..., 1:] / counts[..., None], overall[1:]


def fit_mixtures(sums: Array) -> Mixtures:
    """The M-step for `Mixtures`, from the sums of 1, x and x²."""
    weight, mean_terms, overall = moments(sums)
    mean, square = np.split(mean_terms, 2, axis=2)
    overall_mean, overall_square = np.split(overall, 2)
    floor = VARIANCE_FLOOR * (overall_square - overall_mean**2) + 1e-4
    return Mixtures(weight, mean, np.maximum(square - mean**2, floor))


def fit_joint(sums: Array) -> JointMixtures:
    """The M-step for `JointMixtures`, from the sums of 1, x, x², u, u² and xu."""
    size = (sums.shape[2] - 1) // 5
    count, own, other, _ = np.split(sums, [1, 1 + 2 * size, 1 + 4 * size], axis=2)
    speech = fit_mixtures(np.concatenate([count, own], axis=2))
    interference = fit_mixtures(np.concatenate([count, other], axis=2))
    covariance = moments(sums)[1][..., 4 * size :] - speech.mean * interference.mean
    limit = np.sqrt(_MOST_EXPLAINED * speech.variance * interference.variance)
    return JointMixtures(
        speech, interference.mean, interference.variance, np.clip(covariance, -limit, limit)
    )


def split_heaviest(sums: Array, size: int) -> Array:
    """Add a component to the statistics: halve each pdf's heaviest, and move the halves apart.

    Args:
        size: the number of dimensions of x. The terms start with 1, x and x².
    """
    pdfs, heaviest = np.arange(len(sums)), sums[..., 0].argmax(axis=1)
    half = sums[pdfs, heaviest] / 2
    count, first, second = (
        half[:, :1] + 1e-9,
        half[:, 1 : 1 + size],
        half[:, 1 + size : 1 + 2 * size],
    )
    shift = np.zeros_like(half)
    step = _SPLIT_DISTANCE * np.sqrt(np.maximum(second / count - (first / count) ** 2, 0))
    shift[:, 1 : 1 + size] = count * step
    shift[:, 1 + size : 1 + 2 * size] = 2 * first * step
    if half.shape[1] > 1 + 2 * size:  # The products xu move with x.
        shift[:, -size:] = half[:, 1 + 2 * size : 1 + 3 * size] * step
    result = np.concatenate([sums, (half + shift)[:, None]], axis=1)
    result[pdfs, heaviest] = half - shift
    return result
