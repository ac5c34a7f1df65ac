"""A lhotse feature extractor for REMOS's clean-speech estimate.

Importing this module registers it with lhotse as `k2remos-enhanced`.
"""

import functools
import os
from dataclasses import asdict, dataclass
from typing import Any

from lhotse.features.base import register_extractor

from k2remos.emissions.method import MethodOptions
from k2remos.emissions.noise.sources import noise_source
from k2remos.errors import require
from k2remos.features.config import FeatureConfig
from k2remos.features.extractor import Extractor
from k2remos.frontend.remos import RemosEstimator
from k2remos.io.records import from_plain
from k2remos.io.utterance import Utterance
from k2remos.models.acoustic import AcousticModel
from k2remos.models.room import RoomModel
from k2remos.runtime.arrays import Frames


@dataclass
class RemosExtractorConfig:
    """The settings of a `RemosExtractor`. Models are paths, so that YAML can hold them.

    Attributes:
        model, room: the files of an acoustic model and a room model.
        noise: "leading" to estimate the noise from the pauses, or a noise model's file.
        features: the kind of features to compute, as for `train`.

    Example:
        >>> config = k2remos.RemosExtractorConfig("model.npz", "room.npz", features="mfcc39")
    """

    model: str = ""
    room: str = ""
    noise: str | None = None
    features: str = "log24"

    def __post_init__(self) -> None:
        self.model, self.room = os.fspath(self.model), os.fspath(self.room)
        self.noise = self.noise and os.fspath(self.noise)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "RemosExtractorConfig":
        return from_plain(cls, data)


@register_extractor
class RemosExtractor(Extractor):
    """A lhotse extractor that computes features from REMOS's estimate of the clean speech.

    Args:
        config: a `RemosExtractorConfig`.

    Example:
        >>> config = k2remos.RemosExtractorConfig("model.npz", "room.npz")
        >>> k2remos.RemosExtractor(config).extract(samples[:16000], 16000).shape
        (100, 24)
    """

    name = "k2remos-enhanced"
    config_type = RemosExtractorConfig

    @functools.cached_property
    def _estimator(self) -> RemosEstimator:
        require(self.config.model and self.config.room, "the extractor needs a model and a room")
        model, room = AcousticModel.load(self.config.model), RoomModel.load(self.config.room)
        noise = noise_source(self.config.noise, model)
        return RemosEstimator(model, MethodOptions(room=room, noise=noise))

    @property
    def features(self) -> FeatureConfig:
        return FeatureConfig(self.config.features, self._estimator.model.features.mel)

    def log_mel(self, utterance: Utterance) -> Frames:
        return self._estimator(utterance).estimates.clean


# These released names must keep working, though they are easy to confuse with `EnhancingExtractor`.
EnhancedExtractor, EnhancedExtractorConfig = RemosExtractor, RemosExtractorConfig
