"""nara_wpe's recursive (online) WPE: a baseline for the streaming front end."""

from dataclasses import dataclass

import numpy as np

from k2remos.enhancement.stft import Stft
from k2remos.frontend.base import Filter
from k2remos.runtime.arrays import Array, Samples

# In nara_wpe's online form, a delay of 2 makes the filter start three frames back.
_TAPS, _DELAY, _FORGETTING = 30, 2, 0.9999
_POWER_FRAMES = 2


@dataclass(frozen=True)
class OnlineWpe(Filter):
    def filter(self, samples: Samples, rate: int) -> Array:
        """Dereverberate the first microphone, without using the others."""
        from nara_wpe.wpe import online_wpe_step

        stft = Stft(rate)
        spectra = np.pad(stft.of(samples[:1])[0], ((_TAPS + _DELAY, 0), (0, 0)))[..., None]
        bins, dry = spectra.shape[1], []
        inverse, taps = np.tile(np.eye(_TAPS), (bins, 1, 1)), np.zeros((bins, _TAPS, 1))
        for start in range(len(spectra) - _TAPS - _DELAY):
            recent = spectra[start : start + _TAPS + _DELAY + 1].astype(complex)
            # The PSD comes from the newest frames. nara_wpe's example averages all of `recent`.
            power = np.mean(np.abs(recent[-_POWER_FRAMES:]) ** 2, axis=(0, 2)) + 1e-12
            frame, inverse, taps = online_wpe_step(
                recent, power, inverse, taps, _FORGETTING, _TAPS, _DELAY
            )
            dry.append(frame[:, 0])
        return next(stft.synthesise([np.array(dry, np.complex64)]))[: samples.shape[1]]
