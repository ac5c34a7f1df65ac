"""The emission densities that a model can hold, one per pdf."""

from dataclasses import dataclass, field

import numpy as np

from k2remos.errors import require
from k2remos.io.records import RARE
from k2remos.runtime.arrays import Array, check


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Gaussian mixtures with diagonal covariances.

    Attributes:
        weight: (pdfs, components).
        mean, variance: (pdfs, components, dimensions).
    """

    weight: Array
    mean: Array
    variance: Array

    def __post_init__(self) -> None:
        require(
            self.mean.ndim == 3 and self.mean.size, "mean must be (pdfs, components, dimensions)"
        )
        check("mean", self.mean, self.mean.shape)
        check("variance", self.variance, self.mean.shape, positive=True)
        check("weight", self.weight, self.mean.shape[:2], positive=True)
        require(np.abs(self.mean).max() < 1e6, "a mean is too large for float32 scores")
        require(
            1e-8 < self.variance.min() <= self.variance.max() < 1e12,
            "a variance is extreme: it must be between 1e-8 and 1e12",
        )

    def merged(self) -> "Mixtures":
        """Merge each pdf's mixture into one Gaussian with the same mean and variance."""
        weight = self.weight[..., None] / self.weight.sum(axis=1)[:, None, None]
        mean = (weight * self.mean).sum(axis=1, keepdims=True)
        variance = (weight * (self.variance + (self.mean - mean) ** 2)).sum(axis=1, keepdims=True)
        return Mixtures(np.ones((len(mean), 1)), mean, variance)


@dataclass(frozen=True, eq=False)
class JointMixtures:
    """Joint Gaussian mixtures over features and their interference estimate.

    Each dimension of the features is correlated only with the same dimension of the estimate.

    Attributes:
        speech: the weights, and the marginal Gaussians of the observed features.
        interference_mean, interference_variance: the marginal Gaussians of the estimate.
        covariance: between the features and the estimate. All three are shaped like `speech.mean`.
    """

    speech: Mixtures
    interference_mean: Array
    interference_variance: Array
    covariance: Array

    def __post_init__(self) -> None:
        shape = self.speech.mean.shape
        check("interference_mean", self.interference_mean, shape)
        check("interference_variance", self.interference_variance, shape, positive=True)
        check("covariance", self.covariance, shape)
        check("the conditional variance", self.conditional_variance, shape, positive=True)

    @property
    def gain(self) -> Array:
        """The regression coefficient: how far the features' mean moves per unit of interference."""
        return self.covariance / self.interference_variance

    @property
    def conditional_variance(self) -> Array:
        return self.speech.variance - self.gain * self.covariance

    @property
    def interference(self) -> Mixtures:
        return Mixtures(self.speech.weight, self.interference_mean, self.interference_variance)


@dataclass(frozen=True, eq=False)
class RegressionMixtures:
    """Conditional densities for cepstra, which need a full regression on the interference.

    Attributes:
        speech: mixtures over the residual, which is the features less the regression's prediction.
        regression: each pdf's matrix from the interference estimate's cepstra to the features,
            (pdfs, dimensions, conditions).
        static: a second stream, over the `static_features`.
        cepstral_weight: the cepstral stream's weight in the log-likelihood. `static` has the rest.
    """

    speech: Mixtures
    regression: Array
    static: JointMixtures
    cepstral_weight: float = field(default=0.6, metadata={RARE: True})

    def __post_init__(self) -> None:
        require(0 < self.cepstral_weight <= 1, "cepstral_weight must be above 0, and at most 1")
        pdfs, _, dimensions = self.speech.mean.shape
        check("regression", self.regression, (pdfs, dimensions, *self.regression.shape[-1:]))
        require(
            len(self.static.covariance) == pdfs, "the two streams differ in their number of states"
        )


@dataclass(frozen=True, eq=False)
class CombinedOrderMixtures:
    """The densities of a combined-order HMM, which also depend on the previous frame's state.

    Attributes:
        speech: the densities for a frame that stays in its state.
        entry: the densities for the first frame in a state.
    """

    speech: Mixtures
    entry: Mixtures

    def __post_init__(self) -> None:
        check("entry", self.entry.mean, self.speech.mean.shape)


@dataclass(frozen=True, eq=False)
class TransformedMixtures:
    """Mixtures with CMLLR: each scores the features after its regression class's affine map.

    Attributes:
        transforms: (classes, dimensions, dimensions + 1), with the offset in the last column.
        classes: each pdf's regression class, (pdfs,).
    """

    speech: Mixtures
    transforms: Array
    classes: Array

    def __post_init__(self) -> None:
        pdfs, _, dimensions = self.speech.mean.shape
        check("transforms", self.transforms, (len(self.transforms), dimensions, dimensions + 1))
        check("classes", self.classes, (pdfs,))
        require(
            np.isin(self.classes, range(len(self.transforms))).all(), "a class has no transform"
        )
        require(np.isfinite(self.log_determinants).all(), "a transform is singular")

    @property
    def log_determinants(self) -> Array:
        return np.linalg.slogdet(self.transforms[..., :-1])[1]


Density = (
    Mixtures | JointMixtures | RegressionMixtures | CombinedOrderMixtures | TransformedMixtures
)


def marginal(density: Density) -> Mixtures:
    """The plain `Mixtures` inside a density of any kind: the density itself, or its `speech`."""
    return density if isinstance(density, Mixtures) else density.speech
