"""The prior's network in torch. Its twin in `enhancement/` needs no torch."""

from typing import Any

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
)
from k2remos.errors import require
from k2remos.io.prior import SpeechPrior

_WIDTH, _INNER_WIDTH, _CELL_WIDTH = 256, 192, 16
_DILATIONS = 1, 2, 4, 8, 16, 32, 1, 3


class Trainable(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.summary = nn.Linear(INPUTS, _WIDTH), nn.Linear(SUMMARY, _WIDTH)
        self.inner = nn.ModuleList(nn.Linear(3 * _WIDTH, _INNER_WIDTH) for _ in _DILATIONS)
        self.outer = nn.ModuleList(nn.Linear(_INNER_WIDTH, _WIDTH) for _ in _DILATIONS)
        self.last = nn.Linear(_WIDTH, OUTPUTS)
        self.cell_inner = nn.Linear(CELL_INPUTS, _CELL_WIDTH)
        self.cell_outer = nn.Linear(_CELL_WIDTH, 2)

    @staticmethod
    def of(prior: SpeechPrior) -> "Trainable":
        network = Trainable()
        dilations = tuple(block.dilation for block in prior.blocks)
        inner, outer = [b.inner for b in prior.blocks], [b.outer for b in prior.blocks]
        layers = [prior.first, prior.summary, *inner, *outer, prior.last]
        layers += [prior.cell_inner, prior.cell_outer]
        stored = [values for layer in layers for values in (layer.weight, layer.bias)]
        shapes = [values.shape for values in stored]
        require(
            (dilations, shapes) == (_DILATIONS, [p.shape for p in network.parameters()]),
            "the prior to start from has another size than train-prior gives its own",
        )
        for parameter, values in zip(network.parameters(), stored, strict=True):
            parameter.data.copy_(torch.from_numpy(values))
        return network

    def forward(self, level: Tensor, removed: Tensor, summary: Tensor) -> Tensor:
        """A batch of `Features` with whole steps, to log-gains (2, batch, frames, BANDS)."""
        batch, frames, _ = level.shape
        stacked = torch.cat([level, removed], 2).reshape(batch, frames // STACKED, INPUTS)
        hidden = self.first(stacked) + self.summary(summary)[:, None]
        for dilation, inner, outer in zip(_DILATIONS, self.inner, self.outer, strict=True):
            normal = functional.layer_norm(hidden, (_WIDTH,))
            hidden = hidden + outer(inner(torch.cat(_around(normal, 1, dilation), 2)).relu_())
        rough = self.last(functional.layer_norm(hidden, (_WIDTH,)))
        speech, noise = rough.reshape(batch, frames, 2, BANDS).unbind(2)
        level, removed = level.to(rough.dtype), removed.to(rough.dtype)
        before, _, after = _around(level, 1, 2)
        cells = [speech, noise, *_around(level, 1, 1), *_around(level, 2, 1)[::2], before, after]
        cells = torch.stack([*cells, *_around(removed, 1, 1)]).flatten(1)
        inner = torch.addmm(self.cell_inner.bias[:, None], self.cell_inner.weight, cells).relu_()
        fine = torch.addmm(self.cell_outer.bias[:, None], self.cell_outer.weight, inner)
        return 2 * (torch.stack([speech, noise]).float() + fine.view(2, *level.shape).float()) - 1

    def stored(self) -> SpeechPrior:
        def layer(linear: Any) -> Layer:
            return Layer(*(p.detach().half().numpy() for p in (linear.weight, linear.bias)))

        blocks = map(Block, _DILATIONS, map(layer, self.inner), map(layer, self.outer))
        cells = layer(self.cell_inner), layer(self.cell_outer)
        return SpeechPrior(
            layer(self.first), layer(self.summary), tuple(blocks), layer(self.last), *cells
        )


def _around(values: Tensor, axis: int, gap: int) -> list[Tensor]:
    """What lies `gap` before each place, at it, and after it, with zeros beyond the ends."""
    wide = functional.pad(values, (0, 0, gap, gap) if axis == 1 else (gap, gap))
    length = values.shape[axis]
    return [wide.narrow(axis, 0, length), values, wide.narrow(axis, 2 * gap, length)]


def fast_arithmetic() -> Any:
    """A context in which products use bfloat16, where the processor has it."""
    has_it = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.autocast("cpu", torch.bfloat16, enabled=has_it)
