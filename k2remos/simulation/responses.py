"""Room impulse responses, taken as they were measured."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from k2remos.arrays import Array, Samples, floats
from k2remos.errors import require
from k2remos.io.audio import resample
from k2remos.io.utterance import Utterance

# The direct sound is the first peak within 14 dB of the largest: a reflection may be stronger.
_ONSET_SHARE = 0.2
_PEAK_SECONDS = 0.0005  # From where it starts to rise to its top.
_LEAD_SECONDS = 0.02  # Kept before it, for microphones up to 7 m nearer to the source.
MAX_SECONDS = 60


@dataclass(frozen=True, eq=False)
class Response:
    """Attributes:
    taps: (microphones, samples), with one gain that gives the first microphone unit energy.
    onset: the index of the first microphone's direct sound.
    """

    name: str
    taps: Samples
    onset: int
    rate: int

    def apply(self, speech: Array) -> Samples:
        """Mono speech as the microphones hear it, as long as before and not delayed."""
        return convolve(speech, self.taps)[:, self.onset : self.onset + len(speech)]


def convolve(speech: Array, taps: Samples) -> Samples:
    length = len(speech) + taps.shape[-1] - 1
    size = scipy.fft.next_fast_len(length, real=True)
    return scipy.fft.irfft(scipy.fft.rfft(speech, size) * scipy.fft.rfft(taps, size))[..., :length]


def load_response(stored: Utterance, rate: int | None = None) -> Response:
    taps, own_rate = stored.read()
    name, rate = f"{stored.place}: the response {stored.id}", rate or own_rate
    require(taps[0].any(), f"{name} is silent")
    require(taps.shape[1] <= MAX_SECONDS * own_rate, f"{name} is longer than {MAX_SECONDS} s")
    taps = taps / np.abs(taps[0]).max()
    # Resampling needs room on both sides of a peak, or a very short response loses its shape.
    lead = round(_LEAD_SECONDS * own_rate)
    onset = _onset(taps[0], own_rate)
    taps = np.pad(taps, ((0, 0), (lead, lead)))[:, onset:]
    taps = resample(taps, own_rate, rate)
    return Response(
        stored.id, floats(taps / np.linalg.norm(taps[0])), round(lead * rate / own_rate), rate
    )


def _onset(taps: Array, rate: int) -> int:
    size = np.abs(taps)
    rise = int(np.argmax(size >= _ONSET_SHARE * size.max()))
    return rise + int(size[rise : rise + 1 + round(_PEAK_SECONDS * rate)].argmax())
