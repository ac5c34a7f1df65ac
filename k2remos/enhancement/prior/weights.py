"""The weights of the speech prior's network."""

from dataclasses import dataclass

from k2remos.errors import require, require_known
from k2remos.runtime.arrays import Array, check

BANDS = 128
STACKED = 2  # Frames in each of the network's steps.
INPUTS = OUTPUTS = 2 * STACKED * BANDS
SUMMARY = 2 * BANDS + 1
CELL_INPUTS = 12
DILATED, CAUSAL = "dilated", "causal-dilated"  # The architectures that these weights can have.


@dataclass(frozen=True, eq=False)
class Layer:
    """An affine layer: `weight` is (outputs, inputs), and `bias` is (outputs,)."""

    weight: Array
    bias: Array

    def require(self, name: str, outputs: int, inputs: int) -> None:
        check(f"the weight of {name}", self.weight, (outputs, inputs))
        check(f"the bias of {name}", self.bias, (outputs,))


@dataclass(frozen=True, eq=False)
class Block:
    """A residual block, which reads three steps that lie `dilation` apart, or the first two."""

    dilation: int
    inner: Layer
    outer: Layer


@dataclass(frozen=True, eq=False)
class Weights:
    """The layers of a small prior.

    Attributes:
        first, summary: the input layers, for each step's features and for the whole recording's.
        blocks: dilated convolutions over time.
        last: gives a rough gain for the speech and the noise in each band.
        cell_inner, cell_outer: correct each of those gains from its neighbours.
        architecture: `DILATED` or `CAUSAL`. Released files name none, and their shapes tell.
    """

    first: Layer
    summary: Layer
    blocks: tuple[Block, ...]
    last: Layer
    cell_inner: Layer
    cell_outer: Layer
    architecture: str = ""

    @property
    def identity(self) -> object:
        return [self.first, self.summary, self.blocks, self.last, self.cell_inner, self.cell_outer]

    @property
    def is_causal(self) -> bool:
        """Whether the network reads nothing after the present step, as streaming needs."""
        return self.architecture == CAUSAL

    def __post_init__(self) -> None:
        width, cell_width = self.first.bias.size, self.cell_inner.bias.size
        if not self.architecture:
            reads_two_steps = self.blocks and self.blocks[0].inner.weight.shape[1:] == (2 * width,)
            object.__setattr__(self, "architecture", CAUSAL if reads_two_steps else DILATED)
        require_known(self.architecture, (DILATED, CAUSAL), "architecture")
        self.first.require("first", width, INPUTS)
        self.summary.require("summary", width, SUMMARY)
        for block in self.blocks:
            require(0 < block.dilation <= 1024, f"a block has a dilation of {block.dilation}")
            block.inner.require("a block", block.inner.bias.size, (3 - self.is_causal) * width)
            block.outer.require("a block", width, block.inner.bias.size)
        self.last.require("last", OUTPUTS, width)
        self.cell_inner.require("cell_inner", cell_width, CELL_INPUTS)
        self.cell_outer.require("cell_outer", 2, cell_width)
