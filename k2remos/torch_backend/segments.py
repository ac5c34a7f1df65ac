"""A padded batch of segments, and the rows that the deconvolution makes of them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.ctf.em import TAPS
from k2remos.torch_backend.frames import masked_mean, power_of, within


class Segments(NamedTuple):
    """Attributes:
    spectra: at the main microphone, (segments, bins, frames).
    lengths: each segment's frames, (segments,).
    """

    spectra: Tensor
    lengths: Tensor

    @property
    def own_frames(self) -> Tensor:
        """A mask that is false for padding, (segments, 1, frames)."""
        return within(self.lengths, self.spectra.shape[2])

    def levelled(self) -> tuple["Segments", Tensor]:
        """The segments at a mean power of one, and what each was divided by, (segments, 1, 1)."""
        power = power_of(self.spectra).mean(1, keepdim=True)
        scales = masked_mean(power, self.own_frames).sqrt() + 1e-20
        return Segments(self.spectra * scales.reciprocal(), self.lengths), scales


class Apart:
    """The layout in which each segment is a row, and so has a room of its own."""

    def __init__(self, segments: Segments) -> None:
        self.lengths, self._own_frames = segments.lengths, segments.own_frames

    def join(self, values: Tensor) -> Tensor:
        """Arrange (segments, bins, frames) as the rows that EM takes, (rows, bins, frames)."""
        return values * self._own_frames

    def split(self, values: Tensor) -> Tensor:
        """The inverse of `join`."""
        return values * self._own_frames


class Together(Apart):
    """The layout in which all segments share one row, with gaps for their echoes to die away."""

    def __init__(self, segments: Segments) -> None:
        self._sizes, self._frames = segments.lengths.tolist(), segments.spectra.shape[2]
        self._ends = np.cumsum(np.add(self._sizes, TAPS)) - TAPS
        self.lengths = segments.lengths.new_tensor([self._ends[-1]])

    def join(self, values: Tensor) -> Tensor:
        pairs = zip(values, self._sizes, strict=True)
        parts = [functional.pad(own[:, :size], (0, TAPS)) for own, size in pairs]
        return torch.cat(parts, 1)[None, :, :-TAPS]

    def split(self, values: Tensor) -> Tensor:
        parts = (
            functional.pad(values[..., end - size : end], (0, self._frames - size))
            for end, size in zip(self._ends, self._sizes, strict=True)
        )
        return torch.cat(list(parts))
