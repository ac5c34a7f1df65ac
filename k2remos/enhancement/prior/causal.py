"""Runs the causal prior's network one step at a time, for all three stages at once."""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.prior.bands import Features
from k2remos.enhancement.prior.cells import refine_frames
from k2remos.enhancement.prior.weights import BANDS, INPUTS, STACKED, SUMMARY, Layer, Weights
from k2remos.errors import require
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import (
    WIDTH,
    Lanes,
    across_lanes,
    fill,
    load,
    load_int8,
    maximum,
    pad,
    store,
    total,
)
from k2remos.runtime.arrays import Array, floats

STAGES = 3


class _Affine(NamedTuple):
    """Layers of one shape. A step's time goes into fetching the weights, so they have 8 bits."""

    weight: Array  # (layers, groups of outputs, inputs, lanes).
    scale: Array  # (layers, outputs).
    bias: Array

    @staticmethod
    def of(*layers: Layer) -> "_Affine":
        weights = floats(np.stack([layer.weight for layer in layers]))
        scales = np.abs(weights).max(axis=2) / 127 + np.float32(1e-30)
        numbers = np.stack([across_lanes(own) for own in np.rint(weights / scales[..., None])])
        biases = np.stack([layer.bias for layer in layers])
        return _Affine(numbers.astype(np.int8), pad(scales), pad(biases))


class _Layers(NamedTuple):
    first: _Affine  # The first layer and the summary's layer, joined.
    inner: _Affine
    outer: _Affine
    last: _Affine
    dilations: Array
    cell_inner: Array
    cell_outer: Array


class _State(NamedTuple):
    """The network's buffers, with a row for each stage. The first three last between steps."""

    past: Array  # (blocks, steps, stages, width).
    level: Array  # This and the next are padded as `refine` takes them.
    removed: Array
    inputs: Array
    hidden: Array
    pair: Array
    between: Array
    rough: Array


class CausalNetwork:
    """The causal prior's weights in the kernel's layout. Any number of `Steps` can share them."""

    def __init__(self, weights: Weights) -> None:
        self.weights, first, summary = weights, weights.first, weights.summary
        require(first.bias.size % WIDTH == 0, f"a live prior's width must be a multiple of {WIDTH}")
        joined = Layer(np.hstack([first.weight, summary.weight]), floats(first.bias) + summary.bias)
        cell_inner, cell_outer = (
            floats(np.column_stack([layer.weight, layer.bias]))
            for layer in (weights.cell_inner, weights.cell_outer)
        )
        self.layers = _Layers(
            first=_Affine.of(joined),
            inner=_Affine.of(*(block.inner for block in weights.blocks)),
            outer=_Affine.of(*(block.outer for block in weights.blocks)),
            last=_Affine.of(weights.last),
            dilations=np.array([block.dilation for block in weights.blocks]),
            cell_inner=cell_inner,
            cell_outer=cell_outer,
        )


class Steps:
    """The causal network's memory of one stream."""

    def __init__(self, network: CausalNetwork) -> None:
        def zeros(*shape: int) -> Array:
            return pad(np.zeros(shape))

        self._layers, self._step = network.layers, 0
        dilations, width = network.layers.dilations, network.layers.first.bias.shape[1]
        self._state = _State(
            past=zeros(len(dilations), dilations.max(), STAGES, width),
            level=zeros(STAGES, STACKED + 4, BANDS + 2),
            removed=zeros(STAGES, STACKED + 2, BANDS),
            inputs=zeros(STAGES, INPUTS + SUMMARY),
            hidden=zeros(STAGES, width),
            pair=zeros(STAGES, 2 * width),
            between=zeros(STAGES, network.layers.inner.bias.shape[1]),
            rough=zeros(STAGES, 2 * STACKED * BANDS),
        )

    def __call__(self, features: Features) -> Array:
        """Compute the log-gains for the next step of each stage: (STAGES, 2, STACKED, BANDS)."""
        gains = np.empty((STAGES, 2, STACKED, BANDS), np.float32)
        rough = self._state.rough.reshape(STAGES, STACKED, 2, BANDS)
        _forward(self._layers, self._state, features, self._step, rough, gains)
        self._step += 1
        return gains


@kernel
def _forward(
    layers: _Layers, state: _State, features: Features, now: int, rough: Array, gains: Array
) -> None:
    """One step of the causal twin of `Network`. `rough` is a view of `state.rough`."""
    hidden, pair, between, width = state.hidden, state.pair, state.between, state.hidden.shape[1]
    _take(features, state)
    _affine(layers.first, 0, state.inputs, hidden, False)
    for block in range(len(state.past)):
        _layer_norm(hidden, pair, width)
        before = state.past[block, now % layers.dilations[block]]
        for row in range(STAGES):
            for at in range(0, width, WIDTH):
                store(pair, row, at, load(before, row, at))
                store(before, row, at, load(pair, row, width + at))
        _affine(layers.inner, block, pair, between, False)
        for row in range(STAGES):
            for at in range(0, between.shape[1], WIDTH):
                store(between, row, at, maximum(load(between, row, at), 0))
        _affine(layers.outer, block, between, hidden, True)
    _layer_norm(hidden, pair, 0)
    _affine(layers.last, 0, pair, state.rough, False)
    for row in range(STAGES):
        around = state.level[row], state.removed[row]
        refine_frames(rough[row], *around, layers.cell_inner, layers.cell_outer, gains[row])


@step
def _take(features: Features, state: _State) -> None:
    for row in range(STAGES):
        for t in range(STACKED):
            for at in range(0, BANDS, WIDTH):
                place = 2 * t * BANDS + at
                store(state.inputs, row, place, load(features.level, row, t, at))
                store(state.inputs, row, place + BANDS, load(features.removed, row, t, at))
        for index in range(SUMMARY):
            state.inputs[row, INPUTS + index] = features.summary[row, index]
        _shift_in(features.level[row], state.level[row], 1)
        _shift_in(features.removed[row], state.removed[row], 0)


@step
def _shift_in(frames: Array, around: Array, margin: int) -> None:
    """Put a step between its past and its future, for which its last frame stands."""
    reach = (len(around) - STACKED) // 2
    for t in range(len(around)):
        for at in range(0, BANDS, WIDTH):
            if t < reach:
                store(around, t, margin + at, load(around, t + STACKED, margin + at))
            else:
                store(around, t, margin + at, load(frames, min(t - reach, STACKED - 1), at))


@step
def _affine(layers: _Affine, index: int, rows: Array, result: Array, adds: bool) -> None:
    """result = weight @ rows + bias. Two groups of outputs at a time keep the pipeline full."""
    groups = layers.weight.shape[1]
    for group in range(0, groups, 2):
        other = min(group + 1, groups - 1)
        a = b = c = d = e = f = fill(0)
        for term in range(layers.weight.shape[2]):
            first = load_int8(layers.weight[index, group], term)
            second = load_int8(layers.weight[index, other], term)
            a, d = a + first * rows[0, term], d + second * rows[0, term]
            b, e = b + first * rows[1, term], e + second * rows[1, term]
            c, f = c + first * rows[2, term], f + second * rows[2, term]
        _finish(layers, index, group * WIDTH, (a, b, c), result, adds)
        if other > group:
            _finish(layers, index, other * WIDTH, (d, e, f), result, adds)


@step
def _finish(
    layers: _Affine, index: int, at: int, sums: tuple[Lanes, ...], result: Array, adds: bool
) -> None:
    for row, summed in enumerate(sums):
        value = summed * load(layers.scale, index, at) + load(layers.bias, index, at)
        store(result, row, at, value + load(result, row, at) if adds else value)


@step
def _layer_norm(hidden: Array, result: Array, start: int) -> None:
    width = hidden.shape[1]
    for row in range(STAGES):
        summed = squares = fill(0)
        for at in range(0, width, WIDTH):
            summed += load(hidden, row, at)
        mean = total(summed) / width
        for at in range(0, width, WIDTH):
            squares += (load(hidden, row, at) - mean) * (load(hidden, row, at) - mean)
        scale = 1 / np.sqrt(total(squares) / width + 1e-5)
        for at in range(0, width, WIDTH):
            store(result, row, start + at, (load(hidden, row, at) - mean) * scale)
