"""A streaming filter bank: audio chunks of any size go in, and fixed hops of mel power come out."""

from collections.abc import Callable, Iterator

import numpy as np
import soxr

from k2remos.features.config import MelConfig
from k2remos.features.level import HOP
from k2remos.runtime.arrays import Array, Frames


class LiveFilterbank:
    """Resamples a stream, and regroups its mel power into hops of `HOP` frames.

    All later stages see the same hops, so no result can depend on the caller's chunk sizes.

    Args:
        rate: the stream's sample rate, in Hz.
        frames_of: turns the next samples into the frames that they complete, as `Filterbank.push`
            does.
    """

    def __init__(self, config: MelConfig, rate: int, frames_of: Callable[[Array], Frames]) -> None:
        self._frames_of, self._step = frames_of, max(1, round(rate * config.frame_shift))
        self._resampler = (
            soxr.ResampleStream(rate, config.sample_rate, 1) if rate != config.sample_rate else None
        )
        self._samples = np.zeros(0, np.float32)
        self._power = frames_of(self._samples)

    def push(self, samples: Array, last: bool = False) -> Iterator[Frames]:
        """Take a chunk, and yield each complete hop. With `last`, also yield the remainder."""
        if self._resampler is not None:
            samples = self._resampled(samples, last)
        self._power = np.concatenate([self._power, self._frames_of(samples)])
        while len(self._power) >= HOP or (last and len(self._power)):
            hop, self._power = self._power[:HOP], self._power[HOP:]
            yield hop

    def _resampled(self, samples: Array, last: bool) -> Array:
        """Resample in blocks of a fixed size, whatever the size of the chunk."""
        assert self._resampler is not None
        waiting = np.concatenate([self._samples, samples])
        *steps, self._samples = np.split(waiting, range(self._step, len(waiting) + 1, self._step))
        pieces = [self._resampler.resample_chunk(step) for step in steps]
        if last:
            pieces.append(self._resampler.resample_chunk(self._samples, last=True))
        return np.concatenate([waiting[:0], *pieces])
