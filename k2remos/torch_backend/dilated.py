"""The default prior's network in torch. `enhancement/prior/` runs it without torch."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from k2remos.enhancement.prior.weights import (
    BANDS,
    CELL_INPUTS,
    INPUTS,
    OUTPUTS,
    STACKED,
    SUMMARY,
    Block,
    Layer,
    Weights,
)
from k2remos.errors import require


class Sizes(NamedTuple):
    """The widths of the layers, and the blocks' dilations. The defaults are `train-prior`'s."""

    width: int = 256
    inner_widths: tuple[int, ...] = (192,) * 8
    cell_width: int = 16
    dilations: tuple[int, ...] = 1, 2, 4, 8, 16, 32, 1, 3

    @staticmethod
    def of(prior: Weights) -> "Sizes":
        inner = tuple(block.inner.bias.size for block in prior.blocks)
        dilations = tuple(block.dilation for block in prior.blocks)
        return Sizes(prior.first.bias.size, inner, prior.cell_inner.bias.size, dilations)


class DilatedNetwork(nn.Module):
    def __init__(self, is_causal: bool = False, sizes: Sizes | None = None) -> None:
        super().__init__()
        width, inner_widths, cell_width, self._dilations = sizes or Sizes()
        self.is_causal, self._taps = is_causal, 3 - is_causal
        self.first, self.summary = nn.Linear(INPUTS, width), nn.Linear(SUMMARY, width)
        self.inner = nn.ModuleList(nn.Linear(self._taps * width, own) for own in inner_widths)
        self.outer = nn.ModuleList(nn.Linear(own, width) for own in inner_widths)
        self.last = nn.Linear(width, OUTPUTS)
        self.cell_inner = nn.Linear(CELL_INPUTS, cell_width)
        self.cell_outer = nn.Linear(cell_width, 2)

    @staticmethod
    def of(prior: Weights, is_causal: bool = False) -> "DilatedNetwork":
        """Make a network with a prior's weights. An offline prior can start a causal network."""
        require(is_causal or not prior.is_causal, "a live prior can only start another live one")
        with torch.random.fork_rng([]):
            network = DilatedNetwork(is_causal, Sizes.of(prior))
        inner, outer = [b.inner for b in prior.blocks], [b.outer for b in prior.blocks]
        if is_causal and not prior.is_causal:
            inner = [_without_future(layer) for layer in inner]
        layers = [prior.first, prior.summary, *inner, *outer, prior.last]
        layers += [prior.cell_inner, prior.cell_outer]
        stored = [values for layer in layers for values in (layer.weight, layer.bias)]
        for parameter, values in zip(network.parameters(), stored, strict=True):
            parameter.data.copy_(torch.from_numpy(values))
        return network

    def matrices(self) -> list[Tensor]:
        """The large weight matrices, which the optimiser treats apart."""
        return [layer.weight for layer in (self.first, *self.inner, *self.outer)]

    def forward(
        self, level: Tensor, removed: Tensor, summary: Tensor, step_mask: Tensor | None = None
    ) -> Tensor:
        """Map a batch of `Features` to log-gains, (2, batch, frames, BANDS).

        Args:
            level, removed: (batch, frames, BANDS), where `STACKED` divides the frames.
            summary: (batch, 1 or steps, SUMMARY).
            step_mask: false for the steps that are only padding, (batch, steps, 1).
        """
        batch, frames, _ = level.shape
        stacked = torch.cat([level, removed], 2).reshape(batch, frames // STACKED, INPUTS)
        hidden = self.first(stacked) + self.summary(summary)
        for dilation, inner, outer in zip(self._dilations, self.inner, self.outer, strict=True):
            normal = functional.layer_norm(hidden, hidden.shape[2:])
            normal = normal if step_mask is None else normal * step_mask
            steps = _around(normal, 1, dilation)[: self._taps]
            hidden = hidden + outer(inner(torch.cat(steps, 2)).relu_())
        rough = self.last(functional.layer_norm(hidden, hidden.shape[2:]))
        speech, noise = rough.reshape(batch, frames, 2, BANDS).unbind(2)
        level, removed = level.to(rough.dtype), removed.to(rough.dtype)
        cells = [speech, noise, *self._in_time(level, 1), *_around(level, 2, 1)[::2]]
        cells += [*self._in_time(level, 2)[::2], *self._in_time(removed, 1)]
        cells = torch.stack(cells).flatten(1)
        inner = torch.addmm(self.cell_inner.bias[:, None], self.cell_inner.weight, cells).relu_()
        fine = torch.addmm(self.cell_outer.bias[:, None], self.cell_outer.weight, inner)
        return 2 * (torch.stack([speech, noise]).float() + fine.view(2, *level.shape).float()) - 1

    def _in_time(self, values: Tensor, gap: int) -> list[Tensor]:
        """The frames `gap` before each frame, at it, and `gap` after it.

        A causal network can't see past its step, so the step's last frame stands in for later ones.
        """
        before, now, after = _around(values, 1, gap)
        if self.is_causal:
            frames = torch.arange(values.shape[1])
            after = values[:, torch.minimum(frames + gap, frames | (STACKED - 1))]
        return [before, now, after]

    def stored(self) -> Weights:
        """The weights in float16, as a prior's file holds them."""

        def layer(linear: Any) -> Layer:
            return Layer(*(p.detach().half().numpy() for p in (linear.weight, linear.bias)))

        blocks = map(Block, self._dilations, map(layer, self.inner), map(layer, self.outer))
        cells = layer(self.cell_inner), layer(self.cell_outer)
        return Weights(
            layer(self.first), layer(self.summary), tuple(blocks), layer(self.last), *cells
        )


def _without_future(layer: Layer) -> Layer:
    """Make a layer causal, by adding its weights for the later step to those for the present."""
    before, now, after = np.split(layer.weight, 3, axis=1)
    return Layer(np.hstack([before, now + after]), layer.bias)


def _around(values: Tensor, axis: int, gap: int) -> list[Tensor]:
    """Return `values` delayed by `gap` along `axis`, unshifted, and advanced, padded with zeros."""
    wide = functional.pad(values, (0, 0, gap, gap) if axis == 1 else (gap, gap))
    length = values.shape[axis]
    return [wide.narrow(axis, 0, length), values, wide.narrow(axis, 2 * gap, length)]
