"""Fit an acoustic model of any kind to aligned examples."""

from dataclasses import dataclass
from functools import partial

from k2remos.features.config import FeatureConfig
from k2remos.features.interference import Condition, InterferenceEstimator
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Density
from k2remos.models.hmm import Hmm
from k2remos.runtime.workers import Workers
from k2remos.training.combined_order import fit_combined_order
from k2remos.training.regression import fit_regression
from k2remos.training.spool import Spool
from k2remos.training.stereo import JOINT, PLAIN, Aligned, fit_aligned, only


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
