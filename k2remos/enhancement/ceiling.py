"""The last stage of every front end: a ceiling on the gain, so that no part of the sound is raised.

The deconvolution's flat-prior estimate inverts the CTF as if the noise were white. A steady tone
adds up coherently over the taps, and a CTF that was learnt from little speech can have a large
inverse. Both would come out louder than they went in. So, in each frame:

1. Sound that does not change is not raised. Around each bin, the gain in power is at most

       min(1 + opening(lasting), steady_gain + opening(steady))
       opening(level) = OPENING * max(1 - MARGIN * level / recent, 0)

   `lasting` is the least power of the last 0.2 s, so a held note or a decaying tail can't rise.
   `steady` is the power that has been there all along, by minimum statistics, or that the prior has
   taken for noise throughout those 0.2 s. It counts only in the bins of a tone, whose phase has
   advanced evenly for about a second. So hum and whine fall. In random noise the rule would make
   holes, which cost Whisper words.
2. In every band of 500 Hz, the gain in power is at most `most_gain`. Single bins may rise by more,
   since the room cancels some harmonics that the deconvolution restores.
"""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.stft import HOP_SECONDS
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import (
    WIDTH,
    Lanes,
    fill,
    load,
    maximum,
    minimum,
    padded,
    sqrt,
    store,
    where,
)
from k2remos.runtime.arrays import Array

MARGIN = 1.6  # Power up to this many times a level counts as that level.
OPENING = 10  # The gain that the first rule allows for sound far above both levels.
AROUND = 1, 2, 3, 2, 1  # The weights of the bins around each bin.
RECENT_FRAMES = 4  # The recent power is the mean over so many frames.
STEADY_FRAMES = 25  # The steady power is the least mean over so many frames,
STEADY_RISE = 10 ** (0.3 * HOP_SECONDS)  # but may rise by 3 dB a second. A held note is safe.
PHASE_LAG = 10  # A phase's advance is taken over so many frames. A tone may drift by some Hz.
COHERENCE_FRAMES = 125  # The coherence is a leaky mean of the advances, with this time constant.
TONAL = 0.3  # A bin with a higher coherence holds a tone. Noise has about 0.1.
BAND = 16  # The number of bins in 500 Hz.

_TINY = 1e-37
_EDGE = BAND  # Each row has so many unused bins on both sides.


class _State(NamedTuple):
    """Rows of values, each (bins,) between two edges.

    Attributes:
        history: the recording's latest frames with sound. Frame `n` is in row `n % STEADY_FRAMES`.
        noise: the prior's noise PSD in those frames.
        cosines, sines: the recording's phases in those frames.
        tonal: the `steady` power in the bins of a tone, and zero in the others.
        recorded, dry: the present frame before and after the deconvolution.
        in_bands: the factor that brings the band that starts at each bin under the ceiling.
        factors: what is left of each bin's `dry` power.
    """

    history: Array
    noise: Array
    cosines: Array
    sines: Array
    coherence_real: Array
    coherence_imag: Array
    lasting: Array
    steady: Array
    tonal: Array
    recent: Array
    recorded: Array
    dry: Array
    in_bands: Array
    factors: Array


class Ceiling:
    """Applies both rules to consecutive frames. It looks only back, so it serves a stream too."""

    def __init__(self, bins: int, config: EnhancementConfig) -> None:
        width = padded(bins) + 2 * _EDGE
        histories = np.zeros((4, STEADY_FRAMES, width), np.float32)
        rows = np.zeros((len(_State._fields) - len(histories), width), np.float32)
        self._state, self._heard = _State(*histories, *rows), 0
        self._gains = config.steady_gain, config.most_gain

    def __call__(self, recorded: Array, dry: Array, noise_psd: Array) -> Array:
        """Return the `dry` spectra under the ceiling. All three are (frames, bins)."""
        limited = np.array(dry, np.complex64, order="C")
        given = np.ascontiguousarray(recorded), np.ascontiguousarray(noise_psd, np.float32)
        self._heard = _limit(*given, limited, self._state, self._heard, *self._gains)
        return limited


@kernel
def _limit(
    recorded: Array,
    noise_psd: Array,
    dry: Array,
    state: _State,
    heard: int,
    steady_gain: float,
    most_gain: float,
) -> int:
    """Scale `dry` in place by the module's rules, and return the count of frames with sound."""
    for t in range(len(dry)):
        _store_power(dry[t], state.dry)
        if _store_power(recorded[t], state.recorded):  # Digital silence says nothing of a tone.
            heard += 1
            row = heard % STEADY_FRAMES
            for k in range(dry.shape[1]):
                state.noise[row, _EDGE + k] = noise_psd[t, k]
                state.cosines[row, _EDGE + k] = recorded[t, k].real
                state.sines[row, _EDGE + k] = recorded[t, k].imag
            _track_levels(state, heard)
            _track_tones(state, heard)
        _limit_steady_sound(state, steady_gain)
        _limit_bands(state, most_gain)
        for k in range(dry.shape[1]):
            dry[t, k] *= state.factors[_EDGE + k]
    return heard


@step
def _store_power(spectrum: Array, row: Array) -> bool:
    """Write a frame's power into a row, and return whether it has any."""
    sounding = 0
    for k in range(len(spectrum)):
        row[_EDGE + k] = spectrum[k].real * spectrum[k].real + spectrum[k].imag * spectrum[k].imag
        sounding += row[_EDGE + k] > 0
    return sounding > 0


@step
def _track_levels(state: _State, heard: int) -> None:
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        store(state.history, heard % STEADY_FRAMES, at, load(state.recorded, at))
        recent = mean = fill(0)
        for back in range(RECENT_FRAMES):
            recent += load(state.history, (heard + STEADY_FRAMES - back) % STEADY_FRAMES, at)
        store(state.recent, at, recent / RECENT_FRAMES)
        if heard >= STEADY_FRAMES:
            lasting, lasting_noise = load(state.history, 0, at), load(state.noise, 0, at)
            for row in range(STEADY_FRAMES):
                mean += load(state.history, row, at) * (1 / STEADY_FRAMES)
                lasting = minimum(lasting, load(state.history, row, at))
                lasting_noise = minimum(lasting_noise, load(state.noise, row, at))
            store(state.lasting, at, lasting)
            risen = load(state.steady, at) * STEADY_RISE if heard > STEADY_FRAMES else mean
            store(state.steady, at, minimum(maximum(risen, lasting_noise), mean))


@step
def _track_tones(state: _State, heard: int) -> None:
    """Scale the latest frame to unit phasors, and update the coherence with their advance."""
    now, then = heard % STEADY_FRAMES, (heard + STEADY_FRAMES - PHASE_LAG) % STEADY_FRAMES
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        scale = 1 / sqrt(load(state.recorded, at) + _TINY)
        cosine, sine = scale * load(state.cosines, now, at), scale * load(state.sines, now, at)
        store(state.cosines, now, at, cosine)
        store(state.sines, now, at, sine)
        past_cosine, past_sine = load(state.cosines, then, at), load(state.sines, then, at)
        real, imag = load(state.coherence_real, at), load(state.coherence_imag, at)
        real += (cosine * past_cosine + sine * past_sine - real) * (1 / COHERENCE_FRAMES)
        imag += (sine * past_cosine - cosine * past_sine - imag) * (1 / COHERENCE_FRAMES)
        store(state.coherence_real, at, real)
        store(state.coherence_imag, at, imag)
        is_tone = real * real + imag * imag > TONAL**2
        store(state.tonal, at, where(is_tone, load(state.steady, at), fill(0)))


@step
def _limit_steady_sound(state: _State, steady_gain: float) -> None:
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        recent = _around(state.recent, at) + _TINY
        lasting, steady = _around(state.lasting, at), _around(state.tonal, at)
        gain = minimum(1 + _opening(lasting, recent), steady_gain + _opening(steady, recent))
        allowed = gain * _around(state.recorded, at) / (_around(state.dry, at) + _TINY)
        store(state.factors, at, minimum(allowed, 1))
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        store(state.dry, at, load(state.dry, at) * load(state.factors, at))


@step
def _limit_bands(state: _State, most_gain: float) -> None:
    """Give each bin the least factor of the bands that hold it, and leave amplitude factors."""
    for at in range(0, len(state.steady) - _EDGE, WIDTH):
        before = after = fill(_TINY)
        for offset in range(BAND):
            before += load(state.recorded, at + offset)
            after += load(state.dry, at + offset)
        store(state.in_bands, at, most_gain * before / after)
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        least = fill(1)
        for offset in range(BAND):
            least = minimum(least, load(state.in_bands, at - offset))
        store(state.factors, at, sqrt(least * load(state.factors, at)))


@step
def _opening(level: Lanes, recent: Lanes) -> Lanes:
    return OPENING * maximum(1 - MARGIN * level / recent, 0)


@step
def _around(row: Array, at: int) -> Lanes:
    summed = fill(0)
    for offset in range(len(AROUND)):
        summed += AROUND[offset] * load(row, at + offset - len(AROUND) // 2)
    return summed
