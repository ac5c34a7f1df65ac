"""The front end inside lhotse: as a transform of audio, and before any feature extractor.

Importing this module registers both, so that manifests and YAML files that name them load.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lhotse import CutSet
from lhotse.cut import Cut, MixedCut, MonoCut, MultiCut, PaddingCut
from lhotse.features.base import FeatureExtractor, register_extractor
from lhotse.utils import fastcopy
from torch.nn.utils.rnn import pad_sequence

from k2remos.errors import require
from k2remos.frontend.offline import enhance_samples
from k2remos.frontend.priors import LARGE, AnyPrior, open_prior
from k2remos.frontend.torch_enhancer import TorchEnhancer
from k2remos.frontend.transform import K2remosEnhance
from k2remos.io.atomic import PathLike
from k2remos.io.cut_sources import listed, sounding_tracks
from k2remos.runtime.workers import warn_once


def enhance_cuts(cuts: CutSet, *, prior: PathLike | None = None, mono: bool = False) -> CutSet:
    """Dereverberate each cut whenever its audio is loaded. Nothing is computed or written now.

    Args:
        cuts: cuts that have recordings. Each is enhanced by itself, with all of its microphones.
        prior: "large" or a prior's file, in place of the default one.
        mono: give each cut one channel, which `OnTheFlyFeatures` and most extractors need.

    Returns:
        Cuts with the same ids, times and supervisions, and without any stored features. Without
        `mono`, every channel of a `MultiCut` holds the same dry speech.

    Example:
        >>> far = k2remos.simulate("data/test", rirs="rirs")
        >>> k2remos.enhance_cuts(far)[0].load_audio().shape == far[0].load_audio().shape
        True
    """
    return cuts.map(partial(_enhanced, K2remosEnhance(_checked(prior), mono)))


def _checked(prior: PathLike | None) -> str | None:
    """Check that a prior's file opens, and return its absolute path for a manifest to store."""
    if prior is None or prior == LARGE:
        return prior and LARGE
    require(not isinstance(prior, AnyPrior), "lhotse stores the prior's path: save it first")
    open_prior(prior)
    return str(Path(prior).absolute())


def _enhanced(transform: K2remosEnhance, cut: Cut) -> Cut:
    require(cut.has_recording, f"{cut.id}: has no recording to enhance")
    cut = cut.drop_features() if cut.has_features else cut
    if isinstance(cut, PaddingCut):
        return cut
    transform = replace(transform, sampling_rate=cut.sampling_rate)
    if isinstance(cut, MixedCut):
        if len(sounding_tracks(cut)) == 1 and not cut.transforms:
            tracks = [fastcopy(t, cut=_enhanced(transform, t.cut)) for t in cut.tracks]
            return fastcopy(cut, tracks=tracks)
        warn_once(
            "mixes", "lhotse drops a mix's transforms when it is cut or resampled: enhance last."
        )
        return fastcopy(cut, transforms=[*(cut.transforms or []), transform])
    transforms = [*(cut.recording.transforms or []), transform]
    cut = fastcopy(cut, recording=fastcopy(cut.recording, transforms=transforms))
    return _as_mono(cut) if transform.mono and isinstance(cut, MultiCut) else cut


def _as_mono(cut: MultiCut) -> MonoCut:
    """Turn a `MultiCut` into a `MonoCut` whose transform still receives every microphone.

    lhotse selects channels before it transforms them, so the cut's microphones all get channel id
    0.
    """
    own = listed(cut.channel)
    sources = [
        fastcopy(source, channels=[0 if each in own else 1 for each in source.channels])
        for source in cut.recording.sources
    ]
    return MonoCut(
        cut.id,
        cut.start,
        cut.duration,
        channel=0,
        supervisions=[fastcopy(said, channel=0) for said in cut.supervisions],
        recording=fastcopy(cut.recording, sources=sources, channel_ids=[0]),
        custom=cut.custom,
    )


@dataclass
class _Config:
    extractor: FeatureExtractor
    prior: str | None

    @staticmethod
    def from_dict(data: dict[str, Any]) -> "_Config":
        return _Config(FeatureExtractor.from_dict(dict(data["extractor"])), data.get("prior"))


@register_extractor
class EnhancingExtractor(FeatureExtractor):
    """Wrap a lhotse extractor so that it receives dereverberated speech.

    The features have the wrapped extractor's shape, scale and type. A batch of
    single-microphone recordings goes through `TorchEnhancer` if it or the wrapped extractor is on a
    GPU. Each recording is then taken to come from one talker position.

    Args:
        extractor: the extractor to wrap, such as icefall's `Fbank(FbankConfig(num_mel_bins=80))`.
        prior: "large" or a prior's file, in place of the default one.

    Example:
        >>> from lhotse import Fbank
        >>> k2remos.EnhancingExtractor(Fbank()).extract(samples[:16000], 16000).shape
        (100, 80)
    """

    name = "k2remos-enhancing"
    config_type = _Config

    def __init__(self, extractor: FeatureExtractor, prior: PathLike | None = None) -> None:
        # lhotse makes an extractor from its YAML file by passing the config alone.
        config = (
            extractor if isinstance(extractor, _Config) else _Config(extractor, _checked(prior))
        )
        super().__init__(config)
        self._inner = config.extractor
        require(isinstance(self._inner, FeatureExtractor), "expected a lhotse extractor to wrap")
        self.name = self._inner.name  # lhotse picks by this name how to mix and pad features.

    def to_dict(self) -> dict[str, Any]:
        inner = self._inner.to_dict()
        return {"feature_type": type(self).name, "extractor": inner, "prior": self.config.prior}

    @property
    def frame_shift(self) -> float:
        return self._inner.frame_shift

    @property
    def device(self) -> Any:
        return self._inner.device

    def feature_dim(self, sampling_rate: int) -> int:
        return self._inner.feature_dim(sampling_rate)

    def extract(self, samples: Any, sampling_rate: int) -> Any:
        """Dereverberate one recording, and extract its features.

        Args:
            samples: (samples,) or (microphones, samples).
            sampling_rate: in Hz.
        """
        return self._inner.extract(self._dry(samples, sampling_rate), sampling_rate)

    def extract_batch(self, samples: Any, sampling_rate: int, lengths: Any = None) -> Any:
        """Dereverberate each recording of a batch, and extract their features.

        Args:
            samples: a padded batch, or a list of recordings.
            sampling_rate: in Hz.
            lengths: the length of each recording, in samples.
        """
        dry: Any
        if isinstance(samples, list | tuple):
            dry = self._each_dry(samples, sampling_rate)
        elif samples.ndim == 1:
            dry = self._dry(samples, sampling_rate)
        else:
            shape = len(samples), *[1] * (samples.ndim - 2), samples.shape[-1]
            is_tensor = isinstance(samples, torch.Tensor)
            dry = samples.new_zeros(shape) if is_tensor else np.zeros(shape, np.float32)
            ends = [None] * len(samples) if lengths is None else map(int, lengths)
            rows = [row[..., :end] for row, end in zip(samples, ends, strict=True)]
            for target, row in zip(dry, self._each_dry(rows, sampling_rate), strict=True):
                target[..., : row.shape[-1]] = row
        return self._inner.extract_batch(dry, sampling_rate, lengths)

    def _each_dry(self, recordings: Sequence[Any], sampling_rate: int) -> list[Any]:
        """Enhance the recordings together on a GPU if that is possible, and else one by one."""
        gpu = _gpu_among([*(getattr(each, "device", "cpu") for each in recordings), self.device])
        if gpu is None or not recordings or not all(map(_is_mono_float, recordings)):
            return [self._dry(each, sampling_rate) for each in recordings]
        clips = [torch.as_tensor(each).flatten().to(gpu, torch.float32) for each in recordings]
        enhancer = TorchEnhancer(self.config.prior, sampling_rate).to(gpu)
        rows = enhancer(pad_sequence(clips, batch_first=True), [len(clip) for clip in clips])
        return [_like(given, row) for given, row in zip(recordings, rows, strict=True)]

    def _dry(self, samples: Any, sampling_rate: int) -> Any:
        return enhance_samples(samples, sampling_rate, prior=self.config.prior)


def _gpu_among(devices: Sequence[Any]) -> torch.device | None:
    return next((each for each in map(torch.device, devices) if each.type == "cuda"), None)


def _is_mono_float(samples: Any) -> bool:
    audio = torch.as_tensor(samples)
    return audio.is_floating_point() and audio.shape[:-1] in ((), (1,))


def _like(given: Any, row: torch.Tensor) -> Any:
    """The start of a padded row, with the shape, the type and the device of `given`."""
    dry = row[: given.shape[-1]].reshape(given.shape)
    return dry.to(given.device) if isinstance(given, torch.Tensor) else dry.cpu().numpy()
