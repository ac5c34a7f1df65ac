"""A causal prior's network, one step at a time, for the stages that share its weights."""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.prior.bands import Features
from k2remos.enhancement.prior.cells import refine
from k2remos.enhancement.prior.weights import BANDS, STACKED, Layer, Weights
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, across_lanes, fill, load, load_int16, maximum, pad, store
from k2remos.runtime.arrays import Array, floats

STAGES = 3


class _Affine(NamedTuple):
    """Layers of one shape. A step's time goes into fetching the weights, so they have 16 bits."""

    weight: Array  # (layers, groups of outputs, inputs, lanes).
    scale: Array  # (layers, outputs).
    bias: Array

    @staticmethod
    def of(*layers: Layer) -> "_Affine":
        weights = floats(np.stack([layer.weight for layer in layers]))
        scales = np.abs(weights).max(axis=2) / 32767 + np.float32(1e-30)
        numbers = np.stack([across_lanes(own) for own in np.rint(weights / scales[..., None])])
        biases = np.stack([layer.bias for layer in layers])
        return _Affine(numbers.astype(np.int16), pad(scales), pad(biases))


class CausalNetwork:
    """The weights as the kernel reads them. Any number of `Steps` can share them."""

    def __init__(self, weights: Weights) -> None:
        self.weights, first, summary = weights, weights.first, weights.summary
        joined = Layer(np.hstack([first.weight, summary.weight]), floats(first.bias) + summary.bias)
        self.dilations = np.array([block.dilation for block in weights.blocks])
        self.layers = (
            _Affine.of(joined),
            _Affine.of(*(block.inner for block in weights.blocks)),
            _Affine.of(*(block.outer for block in weights.blocks)),
            _Affine.of(weights.last),
        )
        self.cell_layers = [
            floats(np.column_stack([layer.weight, layer.bias]))
            for layer in (weights.cell_inner, weights.cell_outer)
        ]


class Steps:
    """What the network remembers of each stage."""

    def __init__(self, network: CausalNetwork) -> None:
        self._network, self._step = network, 0
        width, inner_width = (layer.bias.shape[1] for layer in network.layers[:2])
        dilations = network.dilations
        self._past = np.zeros((len(dilations), dilations.max(), STAGES, width), np.float32)
        hidden, pair, between = (
            pad(np.zeros((STAGES, n))) for n in (width, 2 * width, inner_width)
        )
        self._work = hidden, pair, between
        self._level = np.zeros((STAGES, STACKED + 4, BANDS + 2), np.float32)
        self._removed = np.zeros((STAGES, STACKED + 2, BANDS), np.float32)

    def __call__(self, features: Features) -> Array:
        """From the next step of each stage to its `Gains`: (STAGES, 2, STACKED, BANDS)."""
        level, removed, summary = features
        network = self._network
        inputs = np.hstack([np.concatenate([level, removed], axis=2).reshape(STAGES, -1), summary])
        rough = np.empty((STAGES, STACKED, 2, BANDS), np.float32)
        memory = self._past, self._step % network.dilations
        _forward(inputs, *network.layers, *memory, *self._work, rough.reshape(STAGES, -1))
        self._step += 1
        _shift_in(level, self._level[..., 1:-1])
        _shift_in(removed, self._removed)
        gains = np.empty((STAGES, 2, STACKED, BANDS), np.float32)
        inner, outer = network.cell_layers
        for stage, own in enumerate(gains):
            refine(rough[stage], self._level[stage], self._removed[stage], inner, outer, own)
        return gains


def _shift_in(frames: Array, around: Array) -> None:
    """Put a step between its past and its future, for which its last frame stands."""
    reach = (around.shape[1] - STACKED) // 2
    around[:, :reach] = around[:, STACKED : STACKED + reach]
    around[:, reach:-reach], around[:, -reach:] = frames, frames[:, -1:]


@kernel
def _forward(
    inputs: Array,
    first: _Affine,
    inner: _Affine,
    outer: _Affine,
    last: _Affine,
    past: Array,
    places: Array,
    hidden: Array,
    pair: Array,
    between: Array,
    rough: Array,
) -> None:
    width = hidden.shape[1]
    _affine(first, 0, inputs, hidden, False)
    for block in range(len(past)):
        _layer_norm(hidden, pair, width)
        before = past[block, places[block]]
        for row in range(len(hidden)):
            for at in range(0, width, WIDTH):
                store(pair, row, at, load(before, row, at))
                store(before, row, at, load(pair, row, width + at))
        _affine(inner, block, pair, between, False)
        for row in range(len(between)):
            for at in range(0, between.shape[1], WIDTH):
                store(between, row, at, maximum(load(between, row, at), 0))
        _affine(outer, block, between, hidden, True)
    _layer_norm(hidden, pair, 0)
    _affine(last, 0, pair, rough, False)


@step
def _affine(layers: _Affine, index: int, rows: Array, result: Array, adds: bool) -> None:
    for group in range(layers.weight.shape[1]):
        weights, at = layers.weight[index, group], group * WIDTH
        a = b = c = fill(0)
        for term in range(len(weights)):
            weight = load_int16(weights, term)
            a += weight * rows[0, term]
            b += weight * rows[1, term]
            c += weight * rows[2, term]
        for row, summed in enumerate((a, b, c)):
            value = summed * load(layers.scale, index, at) + load(layers.bias, index, at)
            store(result, row, at, value + load(result, row, at) if adds else value)


@step
def _layer_norm(hidden: Array, result: Array, start: int) -> None:
    width = hidden.shape[1]
    for row in range(len(hidden)):
        summed, squares = 0.0, 0.0
        for value in hidden[row]:
            summed += value
            squares += float(value) ** 2
        mean = summed / width
        scale = 1 / np.sqrt(squares / width - mean**2 + 1e-5)
        for at in range(0, width, WIDTH):
            store(result, row, start + at, (load(hidden, row, at) - mean) * scale)
