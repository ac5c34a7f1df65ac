"""Train conditional densities on cepstra: a full regression per state, shrunk to a shared one."""

from functools import partial

import numpy as np

from k2remos.models.densities import RegressionMixtures
from k2remos.runtime.arrays import Array, Frames, floats
from k2remos.runtime.workers import Workers
from k2remos.training.spool import Spool
from k2remos.training.statistics import Alignment
from k2remos.training.stereo import JOINT, PLAIN, Aligned, fit_aligned, only, respool, sum_terms

# A state with this many frames gets a regression halfway between its own and the shared one.
SHRINKAGE_FRAMES = 1000


def fit_regression(
    examples: Spool[Aligned], pdfs: int, mixtures: int, workers: Workers
) -> RegressionMixtures:
    """Fit the regressions, mixtures over their residuals, and the static second stream."""
    regression = _regression(examples, pdfs, workers)
    residuals = respool(examples, partial(_residuals, floats(regression)))
    return RegressionMixtures(
        speech=fit_aligned(PLAIN, residuals, pdfs, mixtures, workers),
        regression=regression,
        static=fit_aligned(JOINT, only(examples, slice(2, 4)), pdfs, mixtures, workers),
    )


def _products(features: Frames, condition: Frames, *_: Frames) -> Frames:
    """The flattened outer product of (1, u) and (1, u, x), for the condition u and features x."""
    left = np.hstack([np.ones_like(condition[:, :1]), condition])
    return (left[:, :, None] * np.hstack([left, features])[:, None]).reshape(len(left), -1)


def _regression(examples: Spool[Aligned], pdfs: int, workers: Workers) -> Array:
    """Each pdf's regression from the condition to the features, (pdfs, dimensions, conditions)."""
    features, condition, *_ = next(iter(examples))[0].streams
    size = condition.shape[1]
    blank = np.zeros((pdfs, 1, _products(features, condition).shape[1]))
    sums = sum_terms(_products, blank, examples, workers).reshape(pdfs, 1 + size, -1)
    frames = sums[:, :1, :1] + 1e-6
    scatter = sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / frames
    # All states weigh the same in the shared regression. Weighted by frames, silence would
    # dominate.
    shared = (scatter / np.maximum(frames, 20)).mean(axis=0)
    shrunk = scatter + SHRINKAGE_FRAMES * shared
    return np.linalg.solve(shrunk[..., :size] + 1e-3 * np.eye(size), shrunk[..., size:]).swapaxes(
        1, 2
    )


def _residuals(regression: Array, example: Aligned) -> Aligned:
    """Subtract the regression's prediction from the features.

    The prediction depends on the state, so the result has a row for each entry of the alignment.
    """
    (features, condition, *_), (frame, pdf, weight) = example.streams, example.alignment
    rows = features[frame] - np.einsum("edc,ec->ed", regression[pdf], condition[frame])
    return Aligned((rows,), Alignment(np.arange(len(rows)), pdf, weight))
