"""What a recording's channels are for: a film's loudspeakers, separate sources, or one scene."""

import numpy as np

from k2remos.enhancement.segmentation.sources import STEP_SECONDS, by_source
from k2remos.io.audio.dead_channels import SILENT
from k2remos.io.audio.stream import AudioStream, Surround
from k2remos.runtime.arrays import Array, Samples, floats

_EXTENSIBLE = b"\xfe\xff"
_FRONT, _LFE = 0b111, 0b1000  # In a WAV file's channel mask.
_SECONDS_TO_CHECK, _SECONDS_TO_WAIT = 10, 60
_LFE_CUTOFF_HZ, _NO_HIGHS = 500, 1e-3


def stated_layout(head: bytes, kind: str | None, channels: int) -> Surround | None:
    """Of a file that libsndfile reads. FLAC and Ogg imply a layout by the number of channels."""
    if (at := head.find(b"fmt ")) >= 0 and head[at + 8 : at + 10] == _EXTENSIBLE:
        mask = int.from_bytes(head[at + 28 : at + 32], "little")
        is_surround = mask & (_FRONT | _LFE) == _FRONT | _LFE and channels > 3
        return Surround(centre=2, lfe=3) if is_surround else None
    if 6 <= channels <= 8 and kind in ("flac", "ogg"):
        return Surround(centre=2, lfe=3) if kind == "flac" else Surround(centre=1, lfe=channels - 1)
    return None


def dialogue_channel(stream: AudioStream) -> int | None:
    """The front centre, if the sound is a mix for loudspeakers.

    Many programs state such a layout for any six or eight channels. So unless the format is made
    for films, the channel for low-frequency effects (LFE) must not sound like a microphone.
    """
    if (layout := stream.surround) is None:
        return None
    start = stream.peek(_SECONDS_TO_CHECK)
    if _is_silent(start, layout.centre):  # It starts later, or this is stereo in a wider layout.
        start = stream.peek(_SECONDS_TO_WAIT)
        if _is_silent(start, layout.centre):
            return None
    if layout.lfe is None or _is_for_loudspeakers(start, stream.rate, layout.lfe):
        return layout.centre
    return None


def _is_silent(samples: Samples, channel: int) -> bool:
    amplitudes = np.ptp(samples, axis=1)
    return bool(amplitudes[channel] <= SILENT * amplitudes.max())


def _is_for_loudspeakers(samples: Samples, rate: int, lfe: int) -> bool:
    window, cutoff = floats(np.hanning(samples.shape[1])), _LFE_CUTOFF_HZ * samples.shape[1] // rate
    spectra = (np.abs(np.fft.rfft(channel * window)) ** 2 for channel in samples)
    lows, highs = np.array([(power[1:cutoff].sum(), power[cutoff:].sum()) for power in spectra]).T
    if highs[lfe] > _NO_HIGHS * highs.max():
        return False
    if lows[lfe] > _NO_HIGHS * (lows + highs).max():
        return True
    others, check = np.delete(highs, lfe), SourceCheck(rate)
    check.note(np.delete(samples, lfe, axis=0))
    return others.min() <= 0.1 * others.max() or bool(check.others())  # Or one microphone is dead.


class SourceCheck:
    """Each channel's power over time, in the chunks so far."""

    def __init__(self, rate: int) -> None:
        self._step = round(STEP_SECONDS * rate)
        self._powers: list[Array] = []
        self._rest: Samples | None = None

    def note(self, chunk: Samples) -> Samples:
        if len(chunk) > 1:
            sound = chunk if self._rest is None else np.hstack([self._rest, chunk])
            whole, self._rest = np.hsplit(sound, [sound.shape[1] // self._step * self._step])
            self._powers.append(whole.reshape(len(chunk), -1, self._step).var(axis=2, dtype=float))
        return chunk

    def others(self) -> list[int]:
        """The first channel of each source that the main channel lacks."""
        return (
            [group[0] for group in by_source(np.hstack(self._powers))[1:]] if self._powers else []
        )
