"""The front end as a lhotse transform. A manifest that names it loads once this is imported."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from lhotse.augmentation import AudioTransform

from k2remos.runtime.arrays import Samples


@dataclass
class K2remosEnhance(AudioTransform):
    """lhotse stores it by this name. Unless it is `mono`, each channel gets the dry speech.

    Attributes:
        sampling_rate: at this step. lhotse passes the rate after the last step, whatever that is.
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
