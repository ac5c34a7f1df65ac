"""What a recording's channels are for: a film's loudspeakers, separate sources, or one scene."""

import numpy as np

from k2remos.enhancement.sources import STEP_SECONDS, by_source
from k2remos.io.audio.stream import AudioStream, Surround
from k2remos.runtime.arrays import Array, Samples

_EXTENSIBLE = b"\xfe\xff"
_FRONT, _LFE = 0b111, 0b1000  # In a WAV file's channel mask.
_SECONDS_TO_CHECK = 10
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
    layout = stream.surround
    if layout is None or layout.lfe is None:
        return layout and layout.centre
    start = stream.peek(_SECONDS_TO_CHECK)
    spectra = np.abs(np.fft.rfft(start * np.hanning(start.shape[1]))) ** 2
    highs = spectra[:, _LFE_CUTOFF_HZ * start.shape[1] // stream.rate :].sum(axis=1)
    if highs[layout.lfe] > _NO_HIGHS * highs.max():
        return None
    if spectra[layout.lfe, 1:].sum() > _NO_HIGHS * spectra.sum(axis=1).max():
        return layout.centre
    others, check = np.delete(highs, layout.lfe), SourceCheck(stream.rate)
    check.note(np.delete(start, layout.lfe, axis=0))
    is_array = others.min() > 0.1 * others.max() and not check.others()  # With one dead.
    return None if is_array else layout.centre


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
