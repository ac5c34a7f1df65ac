"""The model of state filtering: a state's mean mel power is a weighted sum over preceding states.

The Gaussians are converted from features to log-mel, and then to log-normal mel power. There they
are summed, and the sum is converted back. Each term of the sum is a *source*: the state itself, a
preceding state, or the noise. The weights are the filter's coefficients.

Source: the state-filtering paper, (4) and (7) to (18).
"""

from typing import NamedTuple

import numpy as np

from k2remos.adaptation.common import chosen
from k2remos.features.config import FeatureConfig
from k2remos.features.transforms import basis
from k2remos.models.densities import Mixtures
from k2remos.models.hmm import SILENCE, Hmm
from k2remos.runtime.arrays import Array


class Sources(NamedTuple):
    """The terms that the filter sums for each of some Gaussians.

    Attributes:
        power: each source's mean mel power, (Gaussians, sources, channels). The first source is the
            Gaussian itself.
        spread: the variance of the Gaussian's own mel power over its squared mean, (Gaussians,
            channels).
    """

    power: Array
    spread: Array

    def log_mel(self, log_filter: Array) -> tuple[Array, Array]:
        """The filtered log-mel means, and their derivatives by each source's log coefficient.

        Args:
            log_filter: the log of the filter's coefficients, (sources, channels).
        """
        terms = self.power * np.exp(log_filter)
        power = terms.sum(axis=1)
        share = terms / power[:, None]
        spread = self.spread * share[:, 0] ** 2
        # A log-normal's log-mel mean depends on its spread. The spread grows with the first
        # coefficient, and falls with the others.
        pull = spread / (1 + spread)
        slope = share * (1 + pull[:, None])
        slope[:, 0] -= pull
        return np.log(power) - np.log1p(spread) / 2, slope


class FilteredStates:
    """A clean model with left contexts added, to which any filter can be applied.

    Args:
        order: the filter's length in states, the present one included.
        noise: whether the filter has one more term, for additive noise.

    Attributes:
        hmm: the HMM with left contexts.
        origins: for each of its pdfs, the pdf of the clean model that it copies.
        clean: the mixtures of those copies, before any filtering.
        basis: the matrix from log-mel to the static features.
    """

    def __init__(
        self, hmm: Hmm, density: Mixtures, features: FeatureConfig, order: int, noise: bool
    ) -> None:
        self.hmm, self.origins = hmm.with_contexts(order - 1)
        self.clean = chosen(density, self.origins)
        self.basis = basis(features).astype(np.float64)
        self._own, self._spread = self._log_normal(self.clean)
        # The last row is the noise. It is all ones, so the noise's coefficients are its mel power.
        self._states = np.vstack(
            [self._log_normal(density.merged())[0], np.ones_like(self._own[0])]
        )
        self._others = np.hstack(
            [preceding(self.hmm, hmm), np.full((self.hmm.pdfs, int(noise)), -1)]
        )

    def sources(self, gaussians: Array) -> Sources:
        """Collect the sources of some Gaussians.

        Args:
            gaussians: their indices, each as pdf * components + component.
        """
        others = self._states[self._others[gaussians // self.clean.weight.shape[1]]]
        return Sources(np.hstack([self._own[gaussians, None], others]), self._spread[gaussians])

    def mixtures(self, log_filter: Array, variance_scale: Array) -> Mixtures:
        """The adapted mixtures. The static means are filtered, and all variances are scaled."""
        clean = self.clean
        log_mel, _ = self.sources(np.arange(clean.weight.size)).log_mel(log_filter)
        mean = clean.mean.copy()
        mean[..., : len(self.basis)] = (log_mel @ self.basis.T).reshape(*clean.weight.shape, -1)
        return Mixtures(clean.weight, mean, clean.variance * variance_scale)

    def _log_normal(self, density: Mixtures) -> tuple[Array, Array]:
        """Each Gaussian's mean mel power and its `Sources.spread`, each (Gaussians, channels)."""
        statics, inverse = len(self.basis), np.linalg.pinv(self.basis)
        mean = density.mean[..., :statics].reshape(-1, statics) @ inverse.T
        variance = density.variance[..., :statics].reshape(-1, statics) @ inverse.T**2
        return np.exp(mean + variance / 2), np.expm1(variance)


def preceding(hmm: Hmm, plain: Hmm) -> Array:
    """For each pdf of `hmm`, the pdfs of `plain` that come before it, newest first, (pdfs, reach).

    `hmm` is `plain` with left contexts. A context reaches back only one unit, so that unit's first
    state stands in for anything earlier.
    """
    table = np.zeros((hmm.pdfs, hmm.reach), np.int64)
    after_silence = {(SILENCE, name): pdfs for name, pdfs in hmm.unit_pdfs.items()}
    for (left, name), pdfs in (after_silence | hmm.context_pdfs).items():
        before = [0] if left == SILENCE else list(plain.unit_pdfs[left])
        own = [0] * len(pdfs) if name == SILENCE else list(plain.unit_pdfs[name])
        for state, pdf in enumerate(pdfs):
            table[pdf] = (before[:1] * hmm.reach + before + own[:state])[::-1][: hmm.reach]
    return table
