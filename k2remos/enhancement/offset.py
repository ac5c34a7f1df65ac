"""Removes a DC offset, which the deconvolution would turn into a rumble."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from k2remos.runtime.arrays import Samples

SECONDS = 10  # The offset is measured in so much of the recording's start.
NEGLIGIBLE = 0.03  # The mean of plain sound stays below this share of its standard deviation.


def without_offset(chunks: Iterable[Samples], rate: int) -> Iterator[Samples]:
    """Subtract each channel's offset, except in digital silence (two or more zeros in a row)."""
    rest, start = iter(chunks), []
    for chunk in rest:
        start.append(chunk)
        if sum(part.shape[1] for part in start) >= SECONDS * rate:
            break
    offsets = _offsets(np.hstack(start)[:, : SECONDS * rate]) if start else np.zeros(0)
    if not offsets.any():
        yield from chain(start, rest)
        return
    # Whether a sample is silence depends on both neighbours, so the last two are held back.
    edge = held = np.ones_like(offsets)
    for chunk in chain(start, rest, [edge]):
        samples = np.hstack([held, chunk])
        zero, held = samples == 0, samples[:, -2:]
        silent = zero[:, 1:-1] & (zero[:, :-2] | zero[:, 2:])
        if silent.size:
            yield np.where(silent, np.float32(0), samples[:, 1:-1] - offsets)


def _offsets(samples: Samples) -> Samples:
    """Each channel's mean where it is not negligible, and else zero: (channels, 1)."""
    offsets = np.zeros((len(samples), 1), np.float32)
    for offset, channel in zip(offsets, samples, strict=True):
        if len(sound := channel[channel != 0].astype(np.float64)):
            offset[0] = sound.mean() * (abs(sound.mean()) > NEGLIGIBLE * sound.std())
    return offsets
