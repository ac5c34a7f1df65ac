"""The last stage of every front end: a ceiling on the gain, so that no part of the sound is raised.

The deconvolution's flat-prior estimate inverts the CTF as if the noise were white. A steady tone
adds up coherently over the taps, and a CTF that was learnt from little speech can have a large
inverse. Both would come out louder than they went in. So, in each frame:

1. Around each bin, the output has at most `steady_gain + OPENING * max(1 - MARGIN * steady /
   recent, 0)` times the recording's power. `steady` is the power that has been there all along, by
   minimum statistics. That turns hum and whine down, and leaves speech and random noise alone.
2. In every band of 500 Hz, the output has at most `most_gain` times the recording's power. Single
   bins may rise by more, since the room cancels some harmonics that the deconvolution restores.
"""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.stft import HOP_SECONDS
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, padded, sqrt, store
from k2remos.runtime.arrays import Array

MARGIN = 1.6  # Power up to this many times the steady power counts as steady.
OPENING = 10  # The gain that the first rule allows for sound far above the steady power.
AROUND = 1, 2, 3, 2, 1  # The weights of the bins around each bin.
RECENT_FRAMES = 4  # The recent power is the mean over so many frames.
STEADY_FRAMES = 25  # The steady power is the least mean over so many frames,
STEADY_RISE = 10 ** (0.3 * HOP_SECONDS)  # but may rise by 3 dB a second. A held note is safe.
BAND = 16  # The number of bins in 500 Hz.

_TINY = 1e-37
_EDGE = BAND  # Each row has so many unused bins on both sides.


class _State(NamedTuple):
    """Rows of powers, each (bins,) between two edges.

    Attributes:
        history: the recording's latest frames with sound. Frame `n` is in row `n % STEADY_FRAMES`.
        recorded, dry: the present frame before and after the deconvolution.
        in_bands: the factor that brings the band that starts at each bin under the ceiling.
        factors: what is left of each bin's `dry` power.
    """

    history: Array
    steady: Array
    recent: Array
    recorded: Array
    dry: Array
    in_bands: Array
    factors: Array


class Ceiling:
    """Applies both rules to consecutive frames. It looks only back, so it serves a stream too."""

    def __init__(self, bins: int, config: EnhancementConfig) -> None:
        width = padded(bins) + 2 * _EDGE
        rows = np.zeros((len(_State._fields) - 1, width), np.float32)
        self._state, self._heard = _State(np.zeros((STEADY_FRAMES, width), np.float32), *rows), 0
        self._gains = config.steady_gain, config.most_gain

    def __call__(self, recorded: Array, dry: Array) -> Array:
        """Return the `dry` spectra under the ceiling. Both are (frames, bins)."""
        limited, given = np.array(dry, np.complex64, order="C"), np.ascontiguousarray(recorded)
        self._heard = _limit(given, limited, self._state, self._heard, *self._gains)
        return limited


@kernel
def _limit(
    recorded: Array, dry: Array, state: _State, heard: int, steady_gain: float, most_gain: float
) -> int:
    """Scale `dry` in place by the module's rules, and return the count of frames with sound."""
    for t in range(len(dry)):
        _store_power(dry[t], state.dry)
        if _store_power(recorded[t], state.recorded):  # Digital silence says nothing of a tone.
            heard += 1
            _track(state, heard)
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
def _track(state: _State, heard: int) -> None:
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        store(state.history, heard % STEADY_FRAMES, at, load(state.recorded, at))
        recent = mean = fill(0)
        for back in range(RECENT_FRAMES):
            recent += load(state.history, (heard + STEADY_FRAMES - back) % STEADY_FRAMES, at)
        store(state.recent, at, recent / RECENT_FRAMES)
        if heard >= STEADY_FRAMES:
            for row in range(STEADY_FRAMES):
                mean += load(state.history, row, at) * (1 / STEADY_FRAMES)
            risen = load(state.steady, at) * STEADY_RISE if heard > STEADY_FRAMES else mean
            store(state.steady, at, minimum(risen, mean))


@step
def _limit_steady_sound(state: _State, steady_gain: float) -> None:
    for at in range(_EDGE, len(state.steady) - _EDGE, WIDTH):
        share = _around(state.steady, at) / (_around(state.recent, at) + _TINY)
        gain = steady_gain + OPENING * maximum(1 - MARGIN * share, 0)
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
def _around(row: Array, at: int) -> Lanes:
    summed = fill(0)
    for offset in range(len(AROUND)):
        summed += AROUND[offset] * load(row, at + offset - len(AROUND) // 2)
    return summed
