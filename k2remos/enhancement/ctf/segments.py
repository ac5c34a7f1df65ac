"""Segments of spectra, and the joining of several that were spoken at one position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.stft import power_of
from k2remos.runtime.arrays import Array


class Segment(NamedTuple):
    """Consecutive spectra, (microphones, frames, bins), and each frame's middle in seconds."""

    spectra: Array
    times: Array

    @property
    def main(self) -> "Segment":
        return Segment(self.spectra[:1], self.times)

    def between(self, start: int, stop: int) -> "Segment":
        return Segment(self.spectra[:, start:stop], self.times[start:stop])


class Joined:
    """Segments joined `with_gaps`, each scaled to a mean power of one at its main microphone.

    Attributes:
        spans: each segment's frames in `spectra`.
    """

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._scales = [
            np.sqrt(power_of(segment.spectra[0]).mean()) + np.float32(1e-20) for segment in segments
        ]
        pairs = zip(segments, self._scales, strict=True)
        self.spectra = with_gaps([each.spectra * (1 / scale) for each, scale in pairs])
        ends = np.cumsum([len(segment.times) + TAPS for segment in segments]) - TAPS
        self.spans = [slice(end - len(s.times), end) for s, end in zip(segments, ends, strict=True)]

    def apart(self, joined: Array, exponent: int = 1) -> list[Array]:
        """Split joined frames into segments at their own levels. Powers need an `exponent` of 2."""
        pairs = zip(self.spans, self._scales, strict=True)
        return [joined[span] * scale**exponent for span, scale in pairs]


def with_gaps(parts: Sequence[Array]) -> Array:
    """Concatenate frames, with zero frames between the parts in which their echoes can decay."""
    if len(parts) == 1:
        return parts[0]
    gap = np.zeros_like(parts[0], shape=(*parts[0].shape[:-2], TAPS, parts[0].shape[-1]))
    return np.concatenate([each for part in parts for each in (gap, part)][1:], axis=-2)
