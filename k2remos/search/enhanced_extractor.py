"""Enhanced features as a lhotse extractor. Importing this registers it as `k2remos-enhanced`."""

import functools
import os
from dataclasses import asdict, dataclass
from typing import Any

from lhotse.features.base import register_extractor

from k2remos.arrays import Frames
from k2remos.errors import require
from k2remos.features.config import FeatureConfig
from k2remos.features.extractor import Extractor
from k2remos.io.records import from_plain
from k2remos.io.utterance import Utterance
from k2remos.search.enhancer import Enhancer


@dataclass
class EnhancedExtractorConfig:
    """`model`, `room` and `noise` are paths, so that the config can be stored as YAML."""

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
    def from_dict(cls, data: dict[str, Any]) -> "EnhancedExtractorConfig":
        return from_plain(cls, data)


@register_extractor
class EnhancedExtractor(Extractor):
    """The features of REMOS's clean-speech estimate."""

    name = "k2remos-enhanced"
    config_type = EnhancedExtractorConfig

    @functools.cached_property
    def _enhancer(self) -> Enhancer:
        require(self.config.model and self.config.room, "the extractor needs a model and a room")
        return Enhancer(self.config.model, self.config.room, self.config.noise)

    @property
    def features(self) -> FeatureConfig:
        return FeatureConfig(self.config.features, self._enhancer.model.features.mel)

    def log_mel(self, utterance: Utterance) -> Frames:
        return self._enhancer(utterance).estimates.clean
