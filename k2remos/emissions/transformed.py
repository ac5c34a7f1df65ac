"""Scoring Gaussian mixtures after CMLLR (Kaldi's fMLLR), with a transform per regression class."""

import numpy as np

from k2remos.emissions import gmm
from k2remos.kernels.products import Projection
from k2remos.models.densities import TransformedMixtures
from k2remos.runtime.arrays import Frames, floats


class TransformedScorer:
    def __init__(self, density: TransformedMixtures) -> None:
        self._pdfs, self._classes = len(density.classes), []
        coefficients = gmm.coefficients(density.speech)
        coefficients[..., 0] += density.log_determinants[density.classes.astype(int), None]
        for number, transform in enumerate(floats(density.transforms)):
            if len(pdfs := np.flatnonzero(density.classes == number)):
                self._classes.append(
                    (
                        pdfs,
                        Projection(transform[:, :-1]),
                        transform[:, -1],
                        gmm.LinearScorer(coefficients[pdfs]),
                    )
                )

    def __call__(self, features: Frames) -> Frames:
        """The log-likelihoods log p(A x + b) + log |det A|, (frames, pdfs)."""
        scores = np.empty((len(features), self._pdfs), np.float32)
        for pdfs, project, offset, score in self._classes:
            scores[:, pdfs] = score(gmm.terms(project(features) + offset))
        return scores
