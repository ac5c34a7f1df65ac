"""Static Gaussians for the pdfs of an imported model, from clean speech that it has aligned."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from k2remos.errors import InputError
from k2remos.features.config import static_features
from k2remos.features.observation import normalise
from k2remos.features.transforms import transform
from k2remos.io.utterance import Utterance
from k2remos.models.densities import Mixtures
from k2remos.models.kaldi import KaldiModel
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers
from k2remos.training.imported.aligner import KaldiAligner
from k2remos.training.statistics import PRIOR_FRAMES, VARIANCE_FLOOR

_RIDGE = 0.01


def with_statics(aligner: KaldiAligner, speech: list[Utterance], workers: Workers) -> KaldiModel:
    """The aligner's model, with static Gaussians that are fitted to `speech`."""
    aligned = filter(None, workers.map_some(partial(_aligned, aligner), speech, "Aligning"))
    return replace(aligner.kaldi, static=fit_statics(aligned, aligner.kaldi.density))


def _aligned(aligner: KaldiAligner, utterance: Utterance) -> tuple[Frames, Array] | None:
    """The static features and the pdfs of an utterance's frames, without any digital silence."""
    features, found = aligner.kaldi.features, aligner(utterance)
    powers = features.powers(utterance)
    if not powers.sounding.any():
        return None
    observation, kept = normalise(utterance, features.mel, powers.mel), powers.sounding[found.frame]
    rows = np.cumsum(powers.sounding)[found.frame[kept]] - 1
    return transform(observation.log_mel, static_features(features.mel))[rows], found.pdf[kept]


def fit_statics(aligned: Iterable[tuple[Frames, Array]], density: Mixtures) -> Mixtures:
    """Fit one Gaussian to the static features of each pdf.

    A system has thousands of pdfs, and minutes of speech give most of them few frames. So each mean
    is smoothed towards a linear prediction from the pdf's mean in Kaldi's own features.

    Args:
        aligned: for each utterance, its static features and the pdf of each frame.
        density: the system's own GMMs.
    """
    sums = None
    for frames, pdfs in aligned:
        terms = np.stack([np.ones_like(frames), frames, frames**2], axis=1)
        sums = np.zeros((len(density.mean), *terms.shape[1:])) if sums is None else sums
        np.add.at(sums, pdfs, terms)
    if sums is None:
        raise InputError("the static Gaussians need speech, and the data is all digital silence")
    seen = sums[:, 0, 0].sum()
    count, total, squares = sums[:, 0, :1], sums[:, 1], sums[:, 2]
    known = density.merged().mean[:, 0]
    known = np.column_stack(
        [(known - known.mean(axis=0)) / (known.std(axis=0) + 1e-6), np.ones(len(known))]
    )
    ridge = (_RIDGE * seen + PRIOR_FRAMES) * np.diag(np.arange(known.shape[1]) < known.shape[1] - 1)
    predicted = known @ np.linalg.solve(known.T @ (count * known) + ridge, known.T @ total)
    spread = (squares - 2 * predicted * total + count * predicted**2).sum(axis=0) / seen
    mean = (total + PRIOR_FRAMES * predicted) / (count + PRIOR_FRAMES)
    square = (squares + PRIOR_FRAMES * (spread + predicted**2)) / (count + PRIOR_FRAMES)
    overall = squares.sum(axis=0) / seen - (total.sum(axis=0) / seen) ** 2
    variance = np.maximum(square - mean**2, VARIANCE_FLOOR * overall + 1e-2)
    return Mixtures(np.ones((len(mean), 1)), mean[:, None], variance[:, None])
