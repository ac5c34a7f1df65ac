"""A GMM system that Kaldi trained."""

import functools
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from k2remos.errors import require
from k2remos.features.config import FeatureConfig, static_features
from k2remos.features.interference import Condition
from k2remos.features.kaldi_check import misfit
from k2remos.features.kaldi_mfcc import KaldiFeatures
from k2remos.io import archive
from k2remos.io.archive import Stored, opened
from k2remos.io.kaldi.transitions import LEAVES, Phones, Transitions
from k2remos.io.records import RARE
from k2remos.models.acoustic import AcousticModel
from k2remos.models.densities import Density, Mixtures
from k2remos.models.hmm import SILENCE, Hmm, Pronunciation, Unit
from k2remos.runtime.arrays import Array, Frames, check

WEIGHTLESS = 1e-30  # The weight of a Gaussian that only pads its mixture to the common size.


@dataclass(frozen=True, eq=False)
class StoredGraph:
    """An HCLG in a model file.

    Attributes:
        columns, final: the arrays of a `Graph` whose labels are transition-ids.
        words: the symbol table, indexed by word label.
    """

    columns: tuple[Array, ...]
    final: Array
    words: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RetrainedDensities:
    """The fields of an `AcousticModel` that `train` fitted to the system's pdfs."""

    features: FeatureConfig
    density: Density
    condition: Condition | None


@dataclass(frozen=True, eq=False)
class KaldiModel(Stored):
    """A GMM system that Kaldi trained, with its feature pipeline. `import_kaldi` makes one.

    Attributes:
        features: how the features are computed, with the filter bank as `mel`.
        transitions: the phone, state and pdf of each transition-id.
        density: a mixture for each pdf. Smaller mixtures are padded with weightless Gaussians.
        silence_phones, first_phones: the phones that are not speech, and those that start a word.
        graph: the system's HCLG, or None if it has none or that is too large to store.
        static: for REMOS, one Gaussian per pdf over the `static_features`.
        retrained: densities from `train`, which are scored instead of Kaldi's.

    Example:
        >>> k2remos.import_kaldi("exp/mono", conf="conf/mfcc.conf").save("exp/mono.npz")
        >>> k2remos.KaldiModel.load("exp/mono.npz").features.mel.channels
        23
    """

    features: KaldiFeatures
    transitions: Transitions
    density: Mixtures
    silence_phones: tuple[int, ...]
    first_phones: tuple[int, ...] = ()
    graph: StoredGraph | None = None
    static: Mixtures | None = None
    retrained: RetrainedDensities | None = field(default=None, metadata={RARE: True})

    def __post_init__(self) -> None:
        pdfs, _, dimensions = self.density.mean.shape
        require(self.transitions.pdf.max() < pdfs, f"{pdfs} GMMs are too few for its transitions")
        given = len(self.features.matrix)
        require(dimensions == given, f"the GMMs have {dimensions} dimensions, the features {given}")
        require(self.graph is None or len(self.graph.columns) == 5, "a graph has five columns")
        if self.static is not None:
            check("static", self.static.mean, (pdfs, 1, self.features.mel.channels))
        if self.retrained is not None:
            _ = self.acoustic  # Building it validates the retrained densities.

    @property
    def phones(self) -> Phones:
        return Phones(self.transitions, self.silence_phones, self.first_phones)

    @functools.cached_property
    def acoustic(self) -> AcousticModel:
        """An `AcousticModel` over the same pdfs: with the retrained densities, or `for_remos`."""
        if (own := self.retrained) is None:
            return self.for_remos
        return AcousticModel(own.features, self.for_remos.hmm, own.density, own.condition)

    @functools.cached_property
    def for_remos(self) -> AcousticModel:
        """An `AcousticModel` over the same pdfs, with the `static` Gaussians.

        Without `static`, its Gaussians are placeholders, and only its shapes mean anything.
        """
        pdfs, mel = len(self.density.mean), self.features.mel
        blank = (
            np.ones((pdfs, 1)),
            np.zeros((pdfs, 1, mel.channels)),
            np.ones((pdfs, 1, mel.channels)),
        )
        units = tuple(Unit(str(pdf) if pdf else SILENCE, 1) for pdf in range(pdfs))
        lexicon = (Pronunciation(SILENCE, (SILENCE,)),)
        hmm = _Pdfs(
            units, lexicon, self._self_loops(), following=self._following(), silent=self.silent_pdfs
        )
        return AcousticModel(static_features(mel), hmm, self.static or Mixtures(*blank))

    def misfit(self, utterances: list[Frames]) -> str | None:
        """Say how some utterances' MFCCs differ from the model's features, or None if they fit."""
        pdfs = self.density.merged()
        variance = pdfs.variance[:, 0].mean(axis=0) + pdfs.mean[:, 0].var(axis=0)
        return misfit(self.features, variance, utterances)

    @functools.cached_property
    def silent_pdfs(self) -> Array:
        """Whether each pdf belongs to a silence phone that starts no word, (pdfs,)."""
        own, phones = self.transitions, list({*self.silence_phones} - {*self.first_phones})
        return np.isin(np.arange(len(self.density.mean)), own.pdf[np.isin(own.phone, phones)])

    def _self_loops(self) -> Array:
        """Each pdf's self-loop probability, or 0.5 if it has no self-loop."""
        own, chances = self.transitions, np.full(len(self.density.mean), 0.5)
        chances[own.pdf[own.loops]] = np.exp(own.log_probability[own.loops]).clip(0.01, 0.99)
        return chances

    def _following(self) -> Array:
        """The pairs (pdf, next pdf) that can follow each other within a phone, (pairs, 2)."""
        own, pairs = self.transitions, [np.zeros((0, 2), np.int32)]
        onward = ~own.loops & (own.target != LEAVES)
        for phone, target in np.unique([own.phone[onward], own.target[onward]], axis=1).T:
            same = own.phone == phone
            before, after = (
                own.pdf[same & onward & (own.target == target)],
                own.pdf[same & (own.state == target)],
            )
            pairs.append(
                np.stack(np.meshgrid(np.unique(before), np.unique(after)), 2).reshape(-1, 2)
            )
        found = np.unique(np.vstack(pairs), axis=0)
        return found[found[:, 0] != found[:, 1]]


@dataclass(frozen=True, eq=False)
class _Pdfs(Hmm):
    """An `Hmm` for Kaldi's tied states. They form no chains, so each pdf is a unit of its own.

    Attributes:
        following: the pairs (pdf, next pdf) that can follow each other within a phone.
        silent: whether each pdf is silence.
    """

    following: Array = field(kw_only=True)
    silent: Array = field(kw_only=True)

    @property
    def silent_pdfs(self) -> Array:
        return self.silent

    @property
    def steps(self) -> list[tuple[int, int]]:
        return [(before, after) for before, after in self.following.tolist()]


def component_counts(density: Mixtures) -> Array:
    """The number of Gaussians in each pdf's mixture, without the padding at its end."""
    weighty = density.weight > 2 * WEIGHTLESS
    return weighty.shape[1] - weighty[:, ::-1].argmax(axis=1)


def opened_model(given: Any) -> AcousticModel | KaldiModel:
    """Return an `AcousticModel` or a `KaldiModel` as it is, or load either kind from a path."""
    if isinstance(given, str | os.PathLike):
        return archive.load(AcousticModel | KaldiModel, given)
    return given if isinstance(given, KaldiModel) else opened(AcousticModel, given)
