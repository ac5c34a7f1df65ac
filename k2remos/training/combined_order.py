"""Train a combined-order HMM: a state has one density for its first frame, and one for the rest."""

from functools import partial

import numpy as np

from k2remos.models.densities import CombinedOrderMixtures, Mixtures
from k2remos.runtime.workers import Workers
from k2remos.training.spool import Spool
from k2remos.training.statistics import Alignment
from k2remos.training.stereo import PLAIN, Aligned, fit_aligned, respool

# This share of a frame's weight goes to the state's other density, which may have few frames.
_SHARED = 0.1


def fit_combined_order(
    examples: Spool[Aligned], pdfs: int, mixtures: int, workers: Workers
) -> CombinedOrderMixtures:
    both = fit_aligned(
        PLAIN, respool(examples, partial(_by_arc, pdfs)), 2 * pdfs, mixtures, workers
    )
    halves = (slice(pdfs), slice(pdfs, None))
    return CombinedOrderMixtures(
        *(Mixtures(both.weight[h], both.mean[h], both.variance[h]) for h in halves)
    )


def _by_arc(pdfs: int, example: Aligned) -> Aligned:
    """Split each posterior between staying in a state (`pdf`) and entering it (`pdf + pdfs`).

    The entering part is the rise in the state's posterior since the previous frame.
    """
    frame, pdf, weight = example.alignment
    posterior = np.zeros((len(example.streams[0]) + 1, pdfs), np.float32)
    posterior[frame + 1, pdf] = weight
    entering = np.maximum(weight - posterior[frame, pdf], 0)
    entering += np.float32(_SHARED) * (weight - 2 * entering)
    arcs = (
        np.tile(frame, 2),
        np.concatenate([pdf, pdf + pdfs]),
        np.concatenate([weight - entering, entering]),
    )
    return Aligned(example.streams, Alignment(*arcs))
