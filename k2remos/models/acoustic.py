"""The GMM-HMM acoustic model that `train` makes, with all the settings that decoding needs."""

from dataclasses import dataclass

from k2remos.errors import require
from k2remos.features.config import FeatureConfig
from k2remos.features.interference import Condition
from k2remos.features.streams import condition_size
from k2remos.io.archive import Stored
from k2remos.models.densities import Density, JointMixtures, Mixtures, RegressionMixtures, marginal
from k2remos.models.hmm import Hmm
from k2remos.runtime.arrays import check


@dataclass(frozen=True, eq=False)
class AcousticModel(Stored):
    """A GMM-HMM with its feature settings, words and topology. `train` makes one.

    Attributes:
        features: the feature set's `name`, and the filter bank as `mel`.
        hmm: the words, the units that spell them, and in `unit_pdfs` each unit's states.
        density: the emission density of each pdf.
        condition: in a conditional model, how the interference is estimated.
        static: one Gaussian per pdf over the `static_features`, for REMOS's first pass. A model
            needs it if `density` has mixtures or is over cepstra.

    Example:
        >>> model.save("exp/model.npz")
        >>> k2remos.AcousticModel.load("exp/model.npz").features.name
        'mfcc39'
    """

    features: FeatureConfig
    hmm: Hmm
    density: Density
    condition: Condition | None = None
    static: Mixtures | None = None

    def __post_init__(self) -> None:
        pdfs, _, dimensions = marginal(self.density).mean.shape
        require(pdfs == self.hmm.pdfs, f"there are {pdfs} densities for {self.hmm.pdfs} states")
        require(
            dimensions == self.features.dimensions,
            f"the densities have {dimensions} dimensions, the features {self.features.dimensions}",
        )
        conditional = isinstance(self.density, JointMixtures | RegressionMixtures)
        require(
            conditional == bool(self.condition),
            "conditional densities need a condition, and other densities can't have one",
        )
        cepstral = self.features.kind.basis == "cosine"
        if isinstance(self.density, RegressionMixtures):
            require(cepstral, "densities with full regressions need cepstral features")
            check(
                "regression",
                self.density.regression,
                (pdfs, dimensions, condition_size(self.features)),
            )
            static = self.density.static.covariance
            check("static", static, (*static.shape[:2], self.features.mel.channels))
        require(
            not (cepstral and isinstance(self.density, JointMixtures)),
            "conditional densities on cepstra need full regressions",
        )
        if self.static is not None:
            check("static", self.static.mean, (pdfs, 1, self.features.mel.channels))

    @property
    def acoustic(self) -> "AcousticModel":
        """This model itself. `KaldiModel` has the same property, so callers can take either."""
        return self

    @property
    def words(self) -> tuple[str, ...]:
        """The symbol table of the model's graphs: `words[label]`, with epsilon at 0."""
        return self.hmm.words
