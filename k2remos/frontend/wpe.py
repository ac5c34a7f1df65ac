"""Weighted prediction error, by nara_wpe: a baseline, and a source of interference estimates."""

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
_DELAY = 3  # Frames, of a quarter window each.
# One microphone needs a long filter. With more, an utterance is too short to estimate one.
_TAPS_ALONE, _TAPS_EACH = 30, 10
_FRAMES_PER_TAP = 4  # With fewer, a filter predicts the speech itself away.
_PIECE_SECONDS = 20  # Each gets its own filter, so memory doesn't grow with the length.


@dataclass(frozen=True)
class Wpe(Filter):
    def filter(self, samples: Samples, rate: int) -> Array:
        return wpe(samples, rate)


def wpe(samples: Samples, rate: int) -> Array:
    """The first microphone without the late reverberation that all microphones predict."""
    pieces = max(1, round(samples.shape[1] / rate / _PIECE_SECONDS))
    return np.concatenate(
        [_piece(piece, rate) for piece in np.array_split(samples, pieces, axis=1)]
    )


def late_sound(microphones: int, observation: Observation) -> Frames:
    """What WPE removes, as the interference estimate of conditional densities."""
    samples, rate = observation.utterance.read(observation.config.sample_rate)
    require(
        len(samples) >= microphones,
        f"{observation.utterance.id}: the WPE estimate needs {microphones} microphones, "
        f"and this has {len(samples)}",
    )
    late = samples[0] - wpe(samples[:microphones], rate)
    return mel_power(late, observation.config)[: len(observation)] / observation.level


def _piece(samples: Samples, rate: int) -> Array:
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
