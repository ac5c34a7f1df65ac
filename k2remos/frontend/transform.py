"""The front end as a lhotse transform. A manifest that names it loads once this is imported."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from lhotse.augmentation import AudioTransform

from k2remos.runtime.arrays import Samples


@dataclass
class K2remosEnhance(AudioTransform):
    """A lhotse transform that dereverberates a recording. Manifests store it by its class name.

    Attributes:
        prior: the path of a `SpeechPrior`'s file, or None for the one that is shipped.
        mono: whether to return one channel. Otherwise every channel gets the same dry speech.
        sampling_rate: the rate of the audio that reaches this transform. The rate that lhotse
            passes is the one after the last transform, which may resample.
    """

    prior: str | None = None
    mono: bool = False
    sampling_rate: int | None = None

    def __call__(self, samples: Samples, sampling_rate: int) -> Samples:
        from k2remos.frontend.offline import enhance_samples  # Reading a manifest needs no numba.

        rate = self.sampling_rate or sampling_rate
        dry = enhance_samples(np.atleast_2d(samples), rate, prior=self.prior)
        return dry if self.mono else np.broadcast_to(dry, samples.shape).copy()

    def reverse_timestamps(self, offset: float, duration: Any, sampling_rate: int) -> tuple:
        return offset, duration
