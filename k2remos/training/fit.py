"""Fit an acoustic model of any kind to aligned examples."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from k2remos.features.config import FeatureConfig
from k2remos.features.interference import Condition, InterferenceEstimator
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import CombinedOrderMixtures, Density, Mixtures
from k2remos.models.hmm import Hmm
from k2remos.runtime.workers import Workers
from k2remos.training.regression import fit_regression
from k2remos.training.spool import Spool
from k2remos.training.statistics import Alignment
from k2remos.training.stereo import JOINT, PLAIN, Aligned, fit_aligned, only, respool

# In a combined-order HMM, this share of a frame's weight goes to the state's other density, which
# may have few frames.
_SHARED = 0.1


@dataclass(frozen=True)
class Target:
    """The kind of model to train. It decides which feature streams are computed."""

    features: FeatureConfig
    condition: Condition | None = None
    estimator: InterferenceEstimator | None = None
    combined_order: bool = False


def fit_model(
    target: Target,
    hmm: Hmm,
    examples: Spool[Aligned],
    mixtures: int,
    workers: Workers,
    density: Density | None,
) -> AcousticModel:
    """Fit the densities that `target` asks for and, if REMOS needs them, the `static` Gaussians.

    Args:
        density: a plain model's density if it is trained already, such as the aligner's.
    """
    features, cepstral = target.features, target.features.kind.basis == "cosine"
    if target.condition:
        fit = fit_regression if cepstral else partial(fit_aligned, JOINT)
        return AcousticModel(
            features, hmm, fit(examples, hmm.pdfs, mixtures, workers), target.condition
        )
    own, static = partial(only, examples, slice(1)), None
    if target.combined_order:
        return AcousticModel(features, hmm, fit_combined_order(own(), hmm.pdfs, mixtures, workers))
    density = density or fit_aligned(PLAIN, own(), hmm.pdfs, mixtures, workers)
    if mixtures > 1 or cepstral:
        static = fit_aligned(PLAIN, only(examples, slice(1, 2)), hmm.pdfs, 1, workers)
    return AcousticModel(features, hmm, density, static=static)


def fit_combined_order(
    examples: Spool[Aligned], pdfs: int, mixtures: int, workers: Workers
) -> CombinedOrderMixtures:
    """Fit a combined-order HMM: a state has a density for its first frame, and one for the rest."""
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
