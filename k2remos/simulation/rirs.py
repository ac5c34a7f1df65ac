"""Room impulse responses, taken as they were measured."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from k2remos.errors import InputError
from k2remos.io.audio.files import resample
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array, Samples, floats

# The direct sound is the first peak within 14 dB of the largest: a reflection may be stronger.
_ONSET_SHARE = 0.2
_PEAK_SECONDS = 0.0005  # From where it starts to rise to its top.
_LEAD_SECONDS = 0.02  # Kept before it, for microphones up to 7 m nearer to the source.
EARLY_SECONDS = 0.05
MAX_SECONDS = 60
_ENVELOPE_SECONDS = 0.02
_FLAT = 10 ** (1.5 / 10)  # A floor's power changes by less than this over half of the response.
_FLOOR_DEPTH = 10 ** (-15 / 10)  # And it is at least this far below the start.
_AUDIBLE = 10 ** (-30 / 10)  # Its share of the energy. With less, the response stays as measured.


class NotImpulsiveError(InputError):
    """A sound that can be read, but can't be a room's response."""


@dataclass(frozen=True, eq=False)
class Rir:
    """A room impulse response (RIR).

    Attributes:
        taps: (microphones, samples), with one gain that gives the first microphone unit energy.
        onset: the index of the first microphone's direct sound.
    """

    name: str
    taps: Samples
    onset: int
    rate: int

    def at_first(self, microphones: int | None) -> "Rir":
        """The response at its first few microphones, or at all for None."""
        return replace(self, taps=self.taps[:microphones])

    def apply(self, speech: Array) -> Samples:
        """Mono speech as the microphones hear it, as long as before and not delayed."""
        return self.respond(speech, 0)[:, self.onset : self.onset + len(speech)]

    def respond(self, block: Array, first: int) -> Samples:
        """All that is heard of a block of speech, which starts at the sample `first`."""
        return convolve(block, self.taps)

    def apply_to_blocks(self, blocks: Iterable[Array]) -> Iterator[Samples]:
        """`apply` for speech that comes in blocks, each longer than the onset."""
        held, length, first = None, 0, 0
        for block in blocks:
            wet = self.respond(block, first := first + length)
            if held is not None:
                wet[:, : held.shape[1] - length] += held[:, length:]
                yield np.hstack([held[:, self.onset : length], wet[:, : self.onset]])
            held, length = wet, len(block)
        if held is not None:
            yield held[:, self.onset : self.onset + length]


def convolve(speech: Array, taps: Samples) -> Samples:
    length = len(speech) + taps.shape[-1] - 1
    size = scipy.fft.next_fast_len(length, real=True)
    return scipy.fft.irfft(scipy.fft.rfft(speech, size) * scipy.fft.rfft(taps, size))[..., :length]


def load_rir(stored: Utterance, rate: int | None = None, late_gain: float = 0.0) -> Rir:
    name = f"{stored.place}: the response {stored.id}"
    with stored.open() as stream:
        chunks, length, own_rate = [], 0, stream.rate
        for chunk in stream.chunks:
            chunks.append(chunk)
            if (length := length + chunk.shape[1]) > MAX_SECONDS * own_rate:
                break
    taps, rate = np.hstack(chunks), rate or own_rate
    if length > MAX_SECONDS * own_rate:
        raise NotImpulsiveError(f"{name} is longer than {MAX_SECONDS} s")
    if not taps[0].any():
        raise NotImpulsiveError(f"{name} is silent")
    taps = taps / np.abs(taps[0]).max()
    # Resampling needs room on both sides of a peak, or a very short response loses its shape.
    lead = round(_LEAD_SECONDS * own_rate)
    onset = _onset(taps[0], own_rate)
    taps = taps[:, : onset + _length_above_floor(taps[0, onset:], own_rate)]
    taps[:, onset + round(EARLY_SECONDS * own_rate) :] *= 10 ** (late_gain / 20)
    taps = np.pad(taps, ((0, 0), (lead, lead)))[:, onset:]
    taps = resample(taps, own_rate, rate)
    return Rir(
        stored.id, floats(taps / np.linalg.norm(taps[0])), round(lead * rate / own_rate), rate
    )


def _onset(taps: Array, rate: int) -> int:
    size = np.abs(taps)
    rise = int(np.argmax(size >= _ONSET_SHARE * size.max()))
    return rise + int(size[rise : rise + 1 + round(_PEAK_SECONDS * rate)].argmax())


def noise_floor(envelope: Array) -> tuple[float, float]:
    """The power in an envelope's last quarter, and how many times more its third quarter has.

    That ratio is near 1 where the end is the measurement's noise, and not the room's decay.
    """
    count = len(envelope)
    floor = float(np.median(envelope[count * 3 // 4 :]))
    before = envelope[count // 2 : count * 3 // 4]
    return floor, float(np.median(before)) / floor if floor > 0 and len(before) else np.inf


def _length_above_floor(taps: Array, rate: int) -> int:
    """Where the decay meets the measurement's noise, which would sound like endless echo."""
    step = round(_ENVELOPE_SECONDS * rate)
    whole = (np.flatnonzero(taps)[-1] + 1) // step * step
    envelope = np.square(taps[:whole]).reshape(-1, step).mean(axis=1)
    if len(envelope) < 16:
        return len(taps)
    floor, fall = noise_floor(envelope)
    is_floor = floor < _FLOOR_DEPTH * envelope[0] and 1 / _FLAT < fall < _FLAT
    if not is_floor or floor < _AUDIBLE * envelope.mean():
        return len(taps)
    return step * (1 + int(np.flatnonzero(envelope > 3 * floor)[-1]))
