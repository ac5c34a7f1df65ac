"""Score Kaldi's GMMs in groups of similar size, since their numbers of Gaussians differ widely."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from k2remos.kernels.lanes import WIDTH
from k2remos.models.densities import Mixtures
from k2remos.models.kaldi import component_counts
from k2remos.runtime.arrays import Frames


class BySize:
    """A scorer that skips most of the weightless Gaussians that pad `Mixtures` to one size."""

    def __init__(self, scorer: Callable[[Mixtures], Callable[..., Frames]], density: Mixtures):
        counts = component_counts(density)
        order = np.argsort(-counts, kind="stable")
        self._back, self._scorers = np.argsort(order), []
        groups = np.split(order, range(WIDTH, len(order), WIDTH))
        for size, alike in groupby(groups, lambda pdfs: counts[pdfs[0]]):
            pdfs = np.concatenate(list(alike))
            parts = density.weight, density.mean, density.variance
            self._scorers.append(scorer(Mixtures(*(part[pdfs, :size] for part in parts))))

    def __call__(self, *frames: Frames) -> Frames:
        """Log-likelihoods, (frames, pdfs)."""
        return np.hstack([score(*frames) for score in self._scorers]).take(self._back, axis=1)
