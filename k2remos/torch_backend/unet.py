"""The large prior's network: a U-Net over frequency and time, with 1.5 million weights.

Arrays are (batch, channels, bins, frames). Wherever a layer reads other frames, those outside the
mask count as zero, so a row's padding changes nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from k2remos.enhancement.stft import BINS
from k2remos.errors import require
from k2remos.runtime.arrays import Array

INPUTS, OUTPUTS = 16, 5
STRIDE = 4  # The frames in one step of the lowest level. It must divide the input's frames.
_CELL_WIDTH, _FRAME_WIDTH = 16, 256
Layer = TypeVar("Layer", bound=nn.Module)


class _Shape(NamedTuple):
    """One level: its channels, its strides from the level above, and its blocks' dilations."""

    width: int
    strides: tuple[int, int]
    dilations: tuple[int, int]


_LEVELS = _Shape(32, (2, 2), (1, 2)), _Shape(64, (2, 1), (2, 4)), _Shape(96, (2, 2), (3, 6))


def _zeroed(layer: Layer) -> Layer:
    """Start a residual branch at zero, so that the untrained network is a shallow one."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def _masked(values: Tensor, mask: Tensor | None) -> Tensor:
    return values if mask is None else values * mask


class _Residual(nn.Module):
    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.inner = nn.Conv2d(width, width, 3, padding=(1, dilation), dilation=(1, dilation))
        self.outer = _zeroed(nn.Conv2d(width, width, 3, padding=1))

    def forward(self, cells: Tensor, mask: Tensor | None) -> Tensor:
        return self.outer(_masked(self.inner(_masked(cells, mask)).relu_(), mask)).add_(cells)


class _Level(nn.Module):
    """The layers of one resolution, on the way down and on the way up."""

    def __init__(self, above: int, shape: _Shape, is_first: bool) -> None:
        super().__init__()
        width, self.strides, dilations = shape
        size, padding = (4, 1) if is_first else (self.strides, 0)
        self.down = nn.Conv2d(above, width, size, self.strides, padding)
        self.encoder, self.decoder = (_Residual(width, dilation) for dilation in dilations)
        self.summary = _zeroed(nn.Conv2d(width, width, 1))
        self.up = nn.ConvTranspose2d(width, above, self.strides, self.strides)

    def encode(self, cells: Tensor, mask: Tensor | None) -> Tensor:
        """Apply the block, and add what each bin holds over the whole segment."""
        cells = self.encoder(cells, mask)
        mean = _masked(cells.relu(), mask).mean(3, keepdim=True)
        share = 1 if mask is None else mask.mean(3, keepdim=True).clamp(min=1e-9)
        return cells + self.summary(mean / share)


class _AcrossBins(nn.Module):
    """Dilated convolutions over whole frames, at the lowest level."""

    dilations = 1, 2, 4, 8, 16

    def __init__(self, width: int, bins: int) -> None:
        super().__init__()
        wide = _FRAME_WIDTH
        self.narrow = nn.Conv2d(width, _CELL_WIDTH, 1)
        self.first = nn.Linear(bins * _CELL_WIDTH, wide)
        self.inner = nn.ModuleList(nn.Linear(3 * wide, wide // 2) for _ in self.dilations)
        self.outer = nn.ModuleList(_zeroed(nn.Linear(wide // 2, wide)) for _ in self.dilations)
        self.last = nn.Linear(wide, bins * _CELL_WIDTH)
        self.widen = _zeroed(nn.Conv2d(_CELL_WIDTH, width, 1))

    def forward(self, cells: Tensor, mask: Tensor | None) -> Tensor:
        hidden = self.first(self.narrow(cells).transpose(1, 3).flatten(2))
        steps, mask = hidden.shape[1], None if mask is None else mask[:, 0].mT
        for gap, inner, outer in zip(self.dilations, self.inner, self.outer, strict=True):
            normal = _masked(functional.layer_norm(hidden, (_FRAME_WIDTH,)), mask)
            wide = functional.pad(normal, (0, 0, gap, gap))
            around = torch.cat([wide.narrow(1, tap * gap, steps) for tap in range(3)], 2)
            hidden = hidden + outer(inner(around).relu_())
        hidden = self.last(functional.layer_norm(hidden, (_FRAME_WIDTH,)))
        narrow = hidden.unflatten(2, (-1, _CELL_WIDTH)).transpose(1, 3)
        return cells + self.widen(narrow.contiguous(memory_format=torch.channels_last))


class UNet(nn.Module):
    """Maps (batch, INPUTS, BINS, frames) to (batch, OUTPUTS, BINS, frames)."""

    def __init__(self) -> None:
        super().__init__()
        above = INPUTS, *(shape.width for shape in _LEVELS[:-1])
        self.levels = nn.ModuleList(
            _Level(above[depth], shape, depth == 0) for depth, shape in enumerate(_LEVELS)
        )
        self.bin_embedding = nn.Parameter(torch.zeros(_LEVELS[0].width, BINS // 2, 1))
        self.across = _AcrossBins(_LEVELS[-1].width, BINS // 2 ** len(_LEVELS))
        self.cell = nn.Conv2d(INPUTS, _CELL_WIDTH, 1)
        self.last = _zeroed(nn.Conv2d(_CELL_WIDTH, OUTPUTS, 1))
        self.to(memory_format=torch.channels_last)

    @staticmethod
    def of(stored: Sequence[Array]) -> "UNet":
        """Make the network from the values of its parameters, in their order."""
        with torch.random.fork_rng([]):
            network = UNet()
        fits = [values.shape for values in stored] == [p.shape for p in network.parameters()]
        require(fits, "the large prior's weights don't have the shapes of its network")
        for parameter, values in zip(network.parameters(), stored, strict=True):
            parameter.data.copy_(torch.from_numpy(values))
        return network

    def stored(self) -> tuple[Array, ...]:
        return tuple(p.detach().half().cpu().contiguous().numpy() for p in self.parameters())

    def matrices(self) -> list[Tensor]:
        """The large weight matrices, which the optimiser treats apart."""
        small = [self.cell, self.last, *(level.summary for level in self.levels)]
        layers = (m for m in self.modules() if hasattr(m, "weight") and m not in small)
        return [layer.weight for layer in layers]

    def forward(self, inputs: Tensor, frame_mask: Tensor) -> Tensor:
        """`frame_mask` is (batch, 1, frames), and the inputs are zero where it is false."""
        mask = None if frame_mask.all() else frame_mask[:, None].float()
        cells, skipped = inputs, list[tuple[_Level, Tensor, Tensor | None]]()
        for level in self.levels:
            cells = level.down(_masked(cells, mask))
            if not skipped:
                cells = cells + self.bin_embedding.to(cells.dtype)
            if mask is not None:
                mask = functional.max_pool2d(mask, (1, level.strides[1])).to(cells.dtype)
            cells = level.encode(cells, mask)
            skipped.append((level, cells, mask))
        cells = self.across(cells, mask)
        for level, earlier, mask in reversed(skipped):
            cells = cells if level is self.levels[-1] else cells + earlier
            cells = level.up(level.decoder(cells, mask))
        return self.last(self.cell(inputs).add_(cells).relu_())
