"""Our features as a lhotse extractor. Importing this module registers it as `k2remos`."""

import copy
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch
from lhotse.features.base import FeatureExtractor, register_extractor
from lhotse.utils import LOG_EPSILON, compute_num_frames_from_samples

from k2remos.errors import require
from k2remos.features.config import FeatureConfig, MelConfig
from k2remos.features.observation import observe
from k2remos.features.precomputed import edge_frames
from k2remos.features.transforms import transform
from k2remos.io.data import as_samples
from k2remos.io.records import from_plain
from k2remos.io.utterance import ArraySource, Utterance
from k2remos.runtime.arrays import Frames


@dataclass
class ExtractorConfig:
    """The settings of an `Extractor`.

    Attributes:
        features: the name of the feature set, as for `train`.
        mel: the filter bank.

    Example:
        >>> config = k2remos.ExtractorConfig("mfcc39", model.features.mel)
    """

    features: str = "log24"
    mel: MelConfig = field(default_factory=MelConfig)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "ExtractorConfig":
        return from_plain(cls, data)


@register_extractor
class Extractor(FeatureExtractor):
    """A lhotse feature extractor that computes a k2remos model's features of the first microphone.

    A subclass sets `name` and `config_type`, and overrides `features` and `log_mel`.

    Args:
        config: an `ExtractorConfig`.

    Example:
        >>> extractor = k2remos.Extractor(k2remos.ExtractorConfig("mfcc39"))
        >>> extractor.extract(samples[:16000], 16000).shape
        (100, 39)
    """

    name = "k2remos"
    config_type: type = ExtractorConfig
    # While features are being stored: the audio's sample rate, or else 0. lhotse needs a frame
    # shift that is a whole number of samples at that rate.
    _rate = 0

    @property
    def features(self) -> FeatureConfig:
        return FeatureConfig(self.config.features, self.config.mel)

    def log_mel(self, utterance: Utterance) -> Frames:
        return observe(utterance, self.features.mel).log_mel

    @property
    def frame_shift(self) -> float:
        seconds = self.features.mel.frame_seconds
        return round(seconds * self._rate) / self._rate if self._rate else seconds

    def feature_dim(self, sampling_rate: int) -> int:
        return self.features.dimensions

    def extract(self, samples: Any, sampling_rate: int) -> Any:
        """Compute the features, (frames, dimensions), with the edge frames that lhotse expects.

        Args:
            samples: (samples,) or (microphones, samples). For a tensor, the result is a tensor.
            sampling_rate: in Hz.
        """
        is_tensor = isinstance(samples, torch.Tensor)
        audio = as_samples(samples.detach().cpu() if is_tensor else samples)
        features = self.features
        count = compute_num_frames_from_samples(audio.shape[1], self.frame_shift, sampling_rate)
        # lhotse wants frames even of a cut that is shorter than one window.
        lacking = int(features.mel.frame_length * sampling_rate) + 2 - audio.shape[1]
        if lacking > 0:
            audio = np.pad(audio, ((0, 0), (0, lacking)))
        utterance = Utterance("the cut", ArraySource(audio, sampling_rate))
        frames = transform(self.log_mel(utterance), features)
        pace = round(self.frame_shift * sampling_rate) / sampling_rate / features.mel.frame_seconds
        nearest = np.rint(np.arange(count) * pace).astype(int) - edge_frames(features.mel)
        frames = frames.take(nearest, axis=0, mode="clip")
        return torch.from_numpy(frames) if is_tensor else frames

    def extract_batch(self, samples: Any, sampling_rate: int, lengths: Any = None) -> Any:
        """Compute the features of several recordings, as lhotse's `extract_batch` does.

        Padding is cut off first, because it would count toward the speech level.

        Args:
            samples: a padded batch, or a list of recordings.
            sampling_rate: in Hz.
            lengths: the length of each recording, in samples.
        """
        if lengths is not None:
            samples = [row[..., :length] for row, length in zip(samples, lengths, strict=True)]
        return super().extract_batch(samples, sampling_rate)

    def extract_from_samples_and_store(
        self, samples: Any, storage: Any, sampling_rate: int, *more: Any, **options: Any
    ) -> Any:
        store = FeatureExtractor.extract_from_samples_and_store
        return store(self._at(sampling_rate), samples, storage, sampling_rate, *more, **options)

    def extract_from_recording_and_store(self, recording: Any, *more: Any, **options: Any) -> Any:
        store = FeatureExtractor.extract_from_recording_and_store
        return store(self._at(recording.sampling_rate), recording, *more, **options)

    def _at(self, rate: int) -> "Extractor":
        """This extractor, or a copy whose `frame_shift` is a whole number of samples at `rate`."""
        if (self.frame_shift * rate).is_integer():
            return self
        bound = copy.copy(self)
        bound._rate = rate
        return bound

    @staticmethod
    def compute_energy(features: Frames) -> float:
        """Return 0 for padding and otherwise 1, since features are relative to the cut's level."""
        return float(not (features <= LOG_EPSILON + 1e-3).all())

    @staticmethod
    def mix(features_a: Frames, features_b: Frames, energy_scaling_factor_b: float) -> Frames:
        """Join features with padding, or with those of a later cut.

        Overlapping sounds are refused: they must be mixed as audio.
        """
        empty_a, empty_b = ((f <= LOG_EPSILON + 1e-3).all(axis=1) for f in (features_a, features_b))
        require(
            np.count_nonzero(~empty_a & ~empty_b) <= 1,  # lhotse rounds offsets to frames.
            "these features are relative to each cut's level, so they can't be mixed: mix audio",
        )
        joined = np.where(empty_a[:, None], features_b, features_a)
        joined[empty_a & empty_b] = LOG_EPSILON
        return joined
