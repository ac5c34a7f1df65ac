"""The acoustic model: all that decoding needs to know about training."""

from dataclasses import dataclass

from k2remos.errors import require
from k2remos.features.config import FeatureConfig
from k2remos.features.interference import Condition
from k2remos.models.densities import Density, Mixtures, marginal
from k2remos.models.hmm import Hmm
from k2remos.models.stored import Stored


@dataclass(frozen=True, eq=False)
class AcousticModel(Stored):
    """A GMM-HMM with its feature settings, words and topology."""

    features: FeatureConfig
    hmm: Hmm
    density: Density
    condition: Condition | None = None

    def __post_init__(self) -> None:
        pdfs, _, dimensions = marginal(self.density).mean.shape
        require(pdfs == self.hmm.pdfs, f"there are {pdfs} densities for {self.hmm.pdfs} states")
        require(
            dimensions == self.features.dimensions,
            f"the densities have {dimensions} dimensions, the features {self.features.dimensions}",
        )
        plain = isinstance(self.density, Mixtures)
        require(plain == (self.condition is None), "conditions and joint densities go together")

    @property
    def words(self) -> tuple[str, ...]:
        """The symbol table of the model's graphs: `words[label]`, with epsilon at 0."""
        return self.hmm.words
