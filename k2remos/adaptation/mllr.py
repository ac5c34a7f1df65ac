"""Maximum-likelihood linear regression of the means (MLLR) or of the features (CMLLR).

CMLLR is Kaldi's fMLLR. Each regression class, a group of pdfs, has its own transform. A transform
is block-diagonal, with one block each for the statics, deltas and accelerations. A prior holds it
near the identity. With too few frames to estimate a matrix, only a bias is estimated.

Source: the review in the REMOS thesis, section 3.1.4.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import softmax

from k2remos.adaptation.common import read_examples
from k2remos.emissions import gmm
from k2remos.emissions.plain import SCORERS
from k2remos.errors import InputError, require
from k2remos.features.observation import observe
from k2remos.features.streams import Streams
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Mixtures, TransformedMixtures, marginal
from k2remos.runtime.arrays import Array, Frames
from k2remos.runtime.workers import Workers
from k2remos.training.baum_welch import TrainingGraph

ITERATIONS = 4
FRAMES_PER_CLASS = 700  # A regression class needs at least this many frames.
FRAMES_FOR_A_MATRIX = 3000  # With fewer frames in all, only a bias is estimated.
PRIOR_FRAMES = 500  # The prior's weight in frames, divided among the classes.
_ROW_SWEEPS = 10  # How often CMLLR updates each row of a transform.


class _Evidence(NamedTuple):
    """Aligned speech, with one row for each pair of a frame and a pdf that has some posterior.

    Attributes:
        features: the frame's features, before any transform, (rows, dimensions).
        pdf: (rows,).
        share: the posterior of each of the pdf's Gaussians in that frame, (rows, components).
    """

    features: Frames
    pdf: Array
    share: Array

    def of(self, rows: Array, columns: slice) -> "_Evidence":
        return _Evidence(self.features[rows, columns], self.pdf[rows], self.share[rows])


_Fit = Callable[[_Evidence, Array, Array, float], Array]


def adapt_mllr(
    utterances: list[Utterance], model: AcousticModel, workers: Workers, *, classes: int = 32
) -> AcousticModel:
    """Adapt by MLLR: an affine map of the means for each of at most `classes` state groups."""

    def moved(clean: Mixtures, transforms: Array, members: Array) -> Mixtures:
        return replace(
            clean, mean=np.einsum("pij,pmj->pmi", transforms[members], _extended(clean.mean))
        )

    return _adapt(utterances, model, workers, classes, fit_means, moved)


def adapt_cmllr(
    utterances: list[Utterance], model: AcousticModel, workers: Workers, *, classes: int = 32
) -> AcousticModel:
    """Adapt by CMLLR: an affine map of the features for each of at most `classes` state groups."""
    return _adapt(utterances, model, workers, classes, fit_features, TransformedMixtures)


def _adapt(
    utterances: list[Utterance],
    model: AcousticModel,
    workers: Workers,
    classes: int,
    fit: _Fit,
    build: Callable[[Mixtures, Array, Array], Mixtures | TransformedMixtures],
) -> AcousticModel:
    """Alternate between aligning the speech and fitting the transforms.

    Args:
        fit: estimates one block of one class's transform.
        build: makes the density from the clean mixtures, the transforms and each pdf's class.
    """
    clean, size = model.density, model.features.statics
    if not isinstance(clean, Mixtures):
        raise InputError("MLLR and CMLLR need a model with plain Gaussian mixtures")
    require(classes > 0, "there must be at least one regression class")
    speech = read_examples(partial(_read, model), utterances, workers)
    if sum(len(features) for features, _ in speech) < FRAMES_FOR_A_MATRIX:
        fit, classes = partial(fit_bias, 1 if fit is fit_means else -1), 1
    for _ in range(ITERATIONS):
        evidence = _gather(model, speech)
        frames = np.bincount(evidence.pdf, evidence.share.sum(axis=1), model.hmm.pdfs)
        members, transforms = regression_classes(clean, frames, classes), []
        for number in range(members.max() + 1):
            blocks = [
                fit(
                    evidence.of(members[evidence.pdf] == number, s),
                    clean.mean[..., s],
                    clean.variance[..., s],
                    PRIOR_FRAMES / (members.max() + 1),
                )
                for s in (slice(at, at + size) for at in range(0, model.features.dimensions, size))
            ]
            matrix = scipy.linalg.block_diag(*(block[:, :-1] for block in blocks))
            transforms.append(
                np.column_stack([matrix, np.concatenate([block[:, -1] for block in blocks])])
            )
        model = replace(model, density=build(clean, np.array(transforms), members))
    return model


def _read(model: AcousticModel, utterance: Utterance) -> tuple[Frames, TrainingGraph]:
    features = Streams(observe(utterance, model.features.mel), model.features)[:][0]
    return features, TrainingGraph.fitting(model.hmm, utterance, len(features))


def _gather(model: AcousticModel, speech: list[tuple[Frames, TrainingGraph]]) -> _Evidence:
    """The E-step: align all speech with the model as it is adapted so far."""
    density, parts = model.density, []
    score, coefficients = SCORERS[type(density)](density), gmm.coefficients(marginal(density))
    for features, training in speech:
        frame, pdf, weight = training.align(model.hmm, score(features)[:, training.pdfs])
        seen = features[frame]
        if isinstance(density, TransformedMixtures):
            seen = np.einsum(
                "eij,ej->ei", density.transforms[density.classes[pdf]], _extended(seen)
            )
        share = softmax(np.einsum("emj,ej->em", coefficients[pdf], gmm.terms(seen)), axis=1)
        parts.append((features[frame], pdf, share * weight[:, None]))
    return _Evidence(*map(np.concatenate, zip(*parts, strict=True)))


def regression_classes(density: Mixtures, frames: Array, most: int) -> Array:
    """Group the pdfs into at most `most` regression classes, and return each pdf's class.

    The class with the most frames is halved along the principal axis of its means, for as long as
    both halves get `FRAMES_PER_CLASS`.

    Args:
        frames: each pdf's occupancy, (pdfs,).
    """
    merged = density.merged()
    means = merged.mean[:, 0] / np.sqrt(merged.variance.mean(axis=(0, 1)))
    members = np.zeros(len(means), np.int64)
    divisible = frames.astype(np.float64)  # Set to zero for a class that can't be halved.
    while members.max() + 1 < most and divisible.any():
        largest = np.flatnonzero(members == np.bincount(members, divisible).argmax())
        centred = means[largest] - means[largest].mean(axis=0)
        order = largest[np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])]
        before = np.cumsum(frames[order])
        smaller = np.minimum(before, before[-1] - before)
        if smaller.max() < FRAMES_PER_CLASS:
            divisible[largest] = 0
        else:
            members[order[smaller.argmax() + 1 :]] = members.max() + 1
    return members


def _extended(values: Array) -> Array:
    """Append a 1 to each vector, for the offset of an affine map."""
    return np.concatenate([values, np.ones_like(values[..., :1])], axis=-1)


def _with_prior(
    gram: Array, target: Array, mean: Array, variance: Array, prior_frames: float
) -> tuple[Array, Array]:
    """Add the prior to the normal equations of each row.

    The prior is `prior_frames` imaginary frames at the model's own means. For those, the identity
    is the best transform.
    """
    points = _extended(mean.reshape(-1, mean.shape[-1]))
    scatter = points.T @ points / len(points) + 1e-6 * np.eye(points.shape[1])
    prior = prior_frames * scatter / variance.mean(axis=(0, 1))[:, None, None]
    return gram + prior, target + np.einsum("iij->ij", prior[:, :-1])


def fit_bias(
    sign: int, evidence: _Evidence, mean: Array, variance: Array, prior_frames: float
) -> Array:
    """Fit only the offset of a transform, by maximum likelihood. Its matrix is the identity.

    Args:
        sign: 1 for a transform of the means, and -1 for one of the features.
        prior_frames: unused. The other fits take it.
    """
    weights = evidence.share[..., None] / variance[evidence.pdf]
    pull = (weights * (evidence.features[:, None] - mean[evidence.pdf])).sum(axis=(0, 1))
    return np.column_stack([np.eye(len(pull)), sign * pull / weights.sum(axis=(0, 1))])


def fit_means(evidence: _Evidence, mean: Array, variance: Array, prior_frames: float) -> Array:
    """Fit an MLLR transform, (dimensions, dimensions + 1). Each row is a weighted regression."""
    counts, sums = np.zeros(mean.shape[:2]), np.zeros(mean.shape)
    np.add.at(counts, evidence.pdf, evidence.share)
    np.add.at(sums, evidence.pdf, evidence.share[..., None] * evidence.features[:, None])
    points = _extended(mean)
    gram = np.einsum("pmi,pmj,pmk->ijk", counts[..., None] / variance, points, points)
    gram, target = _with_prior(
        gram, np.einsum("pmi,pmj->ij", sums / variance, points), mean, variance, prior_frames
    )
    return np.linalg.solve(gram, target[..., None])[..., 0]


def fit_features(evidence: _Evidence, mean: Array, variance: Array, prior_frames: float) -> Array:
    """Fit a CMLLR transform, (dimensions, dimensions + 1), row by row, with the Jacobian term."""
    points = _extended(evidence.features.astype(np.float64))
    weights = evidence.share[..., None] / variance[evidence.pdf]
    gram = np.array([(points * weight[:, None]).T @ points for weight in weights.sum(axis=1).T])
    gram, target = _with_prior(
        gram, (weights * mean[evidence.pdf]).sum(axis=1).T @ points, mean, variance, prior_frames
    )
    inverses, frames, transform = (
        np.linalg.inv(gram),
        evidence.share.sum(),
        np.eye(len(target), len(target) + 1),
    )
    for row in np.tile(np.arange(len(transform)), _ROW_SWEEPS):
        cofactors = np.append(np.linalg.inv(transform[:, :-1])[:, row], 0)
        a, b = cofactors @ inverses[row] @ cofactors, cofactors @ inverses[row] @ target[row]
        scale = 2 * frames / (b + np.copysign(np.sqrt(b * b + 4 * a * frames), b))
        transform[row] = inverses[row] @ (scale * cofactors + target[row])
    return transform
