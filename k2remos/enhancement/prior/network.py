"""Runs the prior's network without torch. `torch_backend/dilated.py` is its twin."""

import numpy as np

from k2remos.enhancement.prior.bands import Features
from k2remos.enhancement.prior.cells import refine
from k2remos.enhancement.prior.estimator import NetworkEstimator
from k2remos.enhancement.prior.weights import BANDS, INPUTS, STACKED, Layer, Weights
from k2remos.kernels.products import Projection
from k2remos.runtime.arrays import Array, floats


class _Affine:
    def __init__(self, layer: Layer) -> None:
        self._product, self._bias = Projection(floats(layer.weight)), floats(layer.bias)

    def __call__(self, rows: Array) -> Array:
        result = self._product(rows)
        result += self._bias
        return result


class Network:
    """The dilated convolutional network, which maps features to `Gains`."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._first, self._summary = _Affine(weights.first), _Affine(weights.summary)
        self._blocks = [(b.dilation, _Affine(b.inner), _Affine(b.outer)) for b in weights.blocks]
        self._last = _Affine(weights.last)
        self._cell_inner, self._cell_outer = (
            floats(np.column_stack([layer.weight, layer.bias]))
            for layer in (weights.cell_inner, weights.cell_outer)
        )

    def __call__(self, features: Features) -> Array:
        frames = len(features.level)
        level, removed = (np.pad(part, ((0, -frames % STACKED), (0, 0))) for part in features[:2])
        hidden = self._first(np.hstack([level, removed]).reshape(-1, INPUTS))
        hidden += self._summary(features.summary[None])
        for dilation, inner, outer in self._blocks:
            wide = np.pad(_layer_norm(hidden), ((dilation, dilation), (0, 0)))
            steps = [wide[at : at + len(hidden)] for at in (0, dilation, 2 * dilation)]
            hidden += outer(np.maximum(inner(np.hstack(steps)), 0))
        rough = floats(self._last(_layer_norm(hidden)).reshape(-1, 2, BANDS))
        gains = np.empty((2, frames, BANDS), np.float32)
        around = np.pad(level, ((2, 2), (1, 1))), np.pad(removed, ((1, 1), (0, 0)))
        refine(rough, *around, self._cell_inner, self._cell_outer, gains)
        return gains

    @property
    def identity(self) -> object:
        return self._weights

    def prior(self, spectra: Array, times: Array) -> NetworkEstimator:
        """Make a `PsdEstimator` for a segment. This method is the deconvolution's `Prior`."""
        return NetworkEstimator(self, spectra)


def _layer_norm(hidden: Array) -> Array:
    centred = hidden - hidden.mean(axis=1, keepdims=True)
    variance = np.einsum("sw,sw->s", centred, centred) / np.float32(hidden.shape[1])
    centred *= 1 / np.sqrt(variance + np.float32(1e-5))[:, None]
    return centred
