"""Load measured room impulse responses (RIRs), align them on the direct sound, and apply them."""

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
_PEAK_SECONDS = 0.0005  # The longest time from the start of that peak's rise to its top.
# This much is kept before the direct sound, for microphones up to 7 m nearer to the source.
_LEAD_SECONDS = 0.02
EARLY_SECONDS = 0.05
MAX_SECONDS = 60
_ENVELOPE_SECONDS = 0.02
# The end of an RIR is a noise floor if its power changes by less than `_FLAT` from the third
# quarter to the fourth, and is at most `_FLOOR_DEPTH` times the power at the start.
_FLAT = 10 ** (1.5 / 10)
_FLOOR_DEPTH = 10 ** (-15 / 10)
_AUDIBLE = 10 ** (-30 / 10)  # A floor with less than this share of the energy is not cut off.


class NotImpulsiveError(InputError):
    """The error for a sound that can be read, but can't be an RIR."""


@dataclass(frozen=True, eq=False)
class Rir:
    """A room impulse response (RIR).

    Attributes:
        taps: (microphones, samples). All are scaled by one gain, which gives the first microphone
            unit energy.
        onset: the index of the first microphone's direct sound.
    """

    name: str
    taps: Samples
    onset: int
    rate: int

    def at_first(self, microphones: int | None) -> "Rir":
        """The RIR with only its first `microphones` channels, or with all of them for None."""
        return replace(self, taps=self.taps[:microphones])

    def apply(self, speech: Array) -> Samples:
        """Convolve mono speech with the RIR. The result has the speech's length, and no delay."""
        return self.respond(speech, 0)[:, self.onset : self.onset + len(speech)]

    def respond(self, block: Array, first: int) -> Samples:
        """The full convolution of a block of speech with the RIR, tail included.

        Args:
            first: the index of the block's first sample in the speech. Only a moving source needs
                it.
        """
        return convolve(block, self.taps)

    def apply_to_blocks(self, blocks: Iterable[Array]) -> Iterator[Samples]:
        """`apply` by overlap-add, for speech in blocks. Each must be longer than `onset`."""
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
    """Read an RIR, cut off its noise floor and the delay before its direct sound, and scale it.

    Args:
        rate: the sample rate to resample it to; by default its own.
        late_gain: in dB, for the part that comes more than 50 ms after the direct sound.
    """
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
    # Resampling needs padding on both sides of a peak, or a very short RIR loses its shape.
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
    """The median power in an envelope's last quarter, and the ratio of the third quarter's to it.

    That ratio is near 1 if the end is the measurement's noise, and not the room's decay.
    """
    count = len(envelope)
    floor = float(np.median(envelope[count * 3 // 4 :]))
    before = envelope[count // 2 : count * 3 // 4]
    return floor, float(np.median(before)) / floor if floor > 0 and len(before) else np.inf


def _length_above_floor(taps: Array, rate: int) -> int:
    """The number of taps before the decay meets the measurement's noise floor.

    If the floor were kept, it would sound like endless reverberation.
    """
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
