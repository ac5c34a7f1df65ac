"""Dereverberation by weighted prediction error (WPE), through nara_wpe.

It serves as a baseline, and as an interference estimate for conditional densities.
"""

from dataclasses import dataclass

import numpy as np

from k2remos.enhancement.segmentation.channels import independent_channels
from k2remos.enhancement.stft import BINS
from k2remos.errors import require
from k2remos.features.filterbank import mel_power
from k2remos.features.observation import Observation
from k2remos.frontend.base import Filter
from k2remos.runtime.arrays import Array, Frames, Samples, floats
from k2remos.runtime.workers import warn_once

_WINDOW_SECONDS = 0.032
_DELAY = 3  # The prediction delay, in frames. Frames are a quarter of a window apart.
# The filter's taps per microphone. A single microphone needs a long filter. With several, an
# utterance is too short to estimate that many taps for each.
_TAPS_ALONE, _TAPS_EACH = 30, 10
_FRAMES_PER_TAP = 4  # With fewer frames per tap, the filter also cancels the speech itself.
_SEGMENT_SECONDS = 20  # Each segment gets its own filter, so memory doesn't grow with the length.


@dataclass(frozen=True)
class Wpe(Filter):
    def filter(self, samples: Samples, rate: int) -> Array:
        return wpe(samples, rate)


def wpe(samples: Samples, rate: int) -> Array:
    """Dereverberate the first microphone, by predicting its late reverberation from all of them."""
    count = max(1, round(samples.shape[1] / rate / _SEGMENT_SECONDS))
    return np.concatenate(
        [_wpe_segment(segment, rate) for segment in np.array_split(samples, count, axis=1)]
    )


def late_sound(microphones: int, observation: Observation) -> Frames:
    """The mel power of what WPE removes, over the speech level: an `InterferenceEstimator`."""
    samples, rate = observation.utterance.read(observation.config.sample_rate)
    require(
        len(samples) >= microphones,
        f"{observation.utterance.id}: the WPE estimate needs {microphones} microphones, "
        f"and this has {len(samples)}",
    )
    late = samples[0] - wpe(samples[:microphones], rate)
    return mel_power(late, observation.config)[: len(observation)] / observation.level


def _wpe_segment(samples: Samples, rate: int) -> Array:
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe_v8

    size = 4 * round(_WINDOW_SECONDS * rate / 4)
    samples = samples - samples.mean(axis=1, keepdims=True)
    if not samples[0].any():
        return samples[0]
    # A copied or a dead channel would make the equations singular.
    spectra = stft(samples, size, size // 4)
    own = independent_channels(spectra[..., :BINS] / np.abs(samples).max())
    spectra = spectra[sorted({0, *own})].transpose(2, 0, 1)
    affordable = (spectra.shape[2] - _DELAY) // _FRAMES_PER_TAP
    if affordable < 2:
        warn_once("wpe", "Audio of under 0.1 s is too short for WPE, and is left as it is.")
        return samples[0]
    microphones = min(spectra.shape[1], affordable // 2)
    spectra = spectra[:, :microphones]
    taps = min(_TAPS_ALONE if microphones == 1 else _TAPS_EACH, affordable // microphones)
    dry = wpe_v8(spectra, taps=taps, delay=_DELAY)[:, 0].T
    return floats(istft(dry, size, size // 4)[: samples.shape[1]])
