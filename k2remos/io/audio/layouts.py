"""Telling whether channels feed a film's loudspeakers, hold separate sources, or hear one scene."""

import numpy as np

from k2remos.enhancement.segmentation.channels import Channels, sort_channels
from k2remos.enhancement.segmentation.faults import Fault
from k2remos.enhancement.segmentation.levels import Levels, band_powers
from k2remos.enhancement.segmentation.loopback import SAMPLED_BINS
from k2remos.enhancement.segmentation.sources import STEP_SECONDS, by_source
from k2remos.enhancement.stft import BINS, Stft
from k2remos.io.audio.dead_channels import SILENT
from k2remos.io.audio.stream import AudioStream, Surround
from k2remos.runtime.arrays import Array, Samples, floats

_EXTENSIBLE = b"\xfe\xff"
_FRONT, _LFE = 0b111, 0b1000  # In a WAV file's channel mask.
_SECONDS_TO_CHECK, _SECONDS_TO_WAIT = 10, 60
_LFE_CUTOFF_HZ, _NEGLIGIBLE = 500, 1e-3  # The second is a share of a working channel's power.
_ALIKE, _EVEN_DB = 0.7, 9  # How well an array's levels correlate, and how little they differ.


def stated_layout(head: bytes, kind: str | None, channels: int) -> Surround | None:
    """The layout that a WAV header states, or that FLAC and Ogg imply by their channel count."""
    if (at := head.find(b"fmt ")) >= 0 and head[at + 8 : at + 10] == _EXTENSIBLE:
        mask = int.from_bytes(head[at + 28 : at + 32], "little")
        is_surround = mask & (_FRONT | _LFE) == _FRONT | _LFE and channels > 3
        return Surround(centre=2, lfe=3) if is_surround else None
    if 6 <= channels <= 8 and kind in ("flac", "ogg"):
        return Surround(centre=2, lfe=3) if kind == "flac" else Surround(centre=1, lfe=channels - 1)
    return None


def dialogue_channel(stream: AudioStream) -> int | None:
    """The index of the front centre, if the sound is a mix for loudspeakers.

    Many programs state such a layout for any six or eight channels. So unless the format is made
    for films, the channels must not sound like an array of microphones.
    """
    if (layout := stream.surround) is None:
        return None
    start = stream.peek(_SECONDS_TO_CHECK)
    if _is_silent(start, layout.centre):  # It starts later, or this is stereo in a wider layout.
        start = stream.peek(_SECONDS_TO_WAIT)
        if _is_silent(start, layout.centre):
            return None
    if layout.lfe is None or not _is_array(start, stream.rate, layout.centre, layout.lfe):
        return layout.centre
    return None


def _is_silent(samples: Samples, channel: int) -> bool:
    amplitudes = np.ptp(samples, axis=1)
    return bool(amplitudes[channel] <= SILENT * amplitudes.max())


def _is_array(samples: Samples, rate: int, centre: int, lfe: int) -> bool:
    """Whether the channels are microphones, of which any number may be bad.

    The channel for low-frequency effects (LFE) decides if it holds high frequencies, or only low
    ones. If it is empty or hums, the working channels must be alike, as a film's seldom are.
    """
    powers, (sources, _) = _sorted(samples, rate)
    window, cutoff = floats(np.hanning(samples.shape[1])), _LFE_CUTOFF_HZ * samples.shape[1] // rate
    spectra = (np.abs(np.fft.rfft(channel * window)) ** 2 for channel in samples)
    lows, highs = np.array([(power[1:cutoff].sum(), power[cutoff:].sum()) for power in spectra]).T
    working = [channel for source in sources for channel in source]
    if highs[lfe] > _NEGLIGIBLE * highs[working].max():
        return True
    if lfe in working and lows[lfe] > _NEGLIGIBLE * (lows + highs)[working].max():
        return False
    others, *more = [rest for own in sources if (rest := [c for c in own if c != lfe])] or [[]]
    if more or len(others) < (2 if centre in others else 3):
        return False
    levels = Levels(powers[others])
    typical = int(np.argsort(levels.peak)[len(others) // 2])
    is_odd = np.abs(levels.peak - levels.peak[typical]) > _EVEN_DB
    odd = [others[row] for row in np.flatnonzero(is_odd | (levels.likeness()[typical] < _ALIKE))]
    return centre not in odd and len(odd) <= (len(others) > 3)


def _sorted(samples: Samples, rate: int) -> tuple[Array, Channels]:
    """Each channel's power in each frame, and what `sort_channels` finds."""
    pieces = (piece[..., :BINS] for piece in Stft(rate).analyse([samples]))
    parts = [(band_powers(piece), piece[..., SAMPLED_BINS].copy()) for piece in pieces]
    powers, sample = np.dstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])
    return powers[0], sort_channels(powers, sample)


class SourceCheck:
    """Finds sources that the main channel lacks, from each channel's power over time."""

    def __init__(self, rate: int) -> None:
        self._rate, self._step = rate, round(STEP_SECONDS * rate)
        self._start: list[Samples] = []
        self._powers: list[Array] = []
        self._rest: Samples | None = None

    def note(self, chunk: Samples) -> Samples:
        if len(chunk) > 1:
            if room := _SECONDS_TO_CHECK * self._rate - sum(part.shape[1] for part in self._start):
                self._start.append(chunk[:, :room].copy())
            sound = chunk if self._rest is None else np.hstack([self._rest, chunk])
            whole, self._rest = np.hsplit(sound, [sound.shape[1] // self._step * self._step])
            self._powers.append(whole.reshape(len(chunk), -1, self._step).var(axis=2, dtype=float))
        return chunk

    def others(self) -> list[int]:
        """The first channel of each source that the main channel lacks."""
        if not self._powers or len(groups := by_source(np.hstack(self._powers))) == 1:
            return []
        faults = _sorted(np.hstack(self._start), self._rate)[1].faults
        no_talkers = [c for c in faults if faults[c] in (Fault.CRACKLES, Fault.LOOPBACK)]
        return [group[0] for group in groups[1:] if group[0] not in no_talkers]
