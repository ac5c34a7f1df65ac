"""Vector Taylor series (VTS) compensation of clean Gaussians for a known late sound, per frame.

y = logaddexp(direct, late) is expanded to first order at each Gaussian's mean. Its Jacobian is the
direct sound's share of the power, which also mixes the deltas of the two sounds. A *stream* here is
one of the statics, the deltas and the accelerations.

Source: VTS as the REMOS thesis reviews it, in section 3.1.
"""

from typing import NamedTuple

import numpy as np

from k2remos.emissions.gmm import add_component
from k2remos.features.transforms import with_deltas
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanemath import LOG_2PI, log, quick_exp, quick_log1p
from k2remos.kernels.lanes import (
    WIDTH,
    Lanes,
    across_lanes,
    aligned,
    fill,
    load,
    maximum,
    minimum,
    store,
    where,
)
from k2remos.models.densities import Mixtures
from k2remos.runtime.arrays import Array, Frames, floats

STREAMS = 3  # Statics, deltas and accelerations.
# The late sound's variance in each stream, relative to that of a frame. It also has to cover the
# errors of the first pass and of the expansion, so it is far more than deltas alone would give.
LATE_VARIANCE_SCALES = (4.0, 0.8, 0.2)


class Sounds(NamedTuple):
    """The inputs of VTS for a range of frames, all in log-mel.

    Attributes:
        observed, late: the observation and the late sound, (frames, streams, channels).
        late_variance: the variance of the static late sound, (frames, channels).
        gain: added to the model's means to give the direct sound, (frames, channels).
    """

    observed: Array
    late: Array
    late_variance: Frames
    gain: Frames


def in_streams(log_mel: Frames) -> Array:
    """Stack log-mel frames with their deltas and accelerations, (frames, `STREAMS`, channels)."""
    return with_deltas(log_mel, STREAMS - 1).reshape(len(log_mel), STREAMS, -1)


class _Model(NamedTuple):
    """The clean mixtures and their feature transform.

    Each SIMD lane holds one pdf, so the first three arrays start with (groups, components).
    """

    log_weight: Array
    mean: Array  # In log-mel: (..., STREAMS, channels, lanes).
    variance: Array  # (..., the model's streams, statics, lanes).
    basis: Array  # (statics, channels), or only the first half of the channels if it is mirrored.
    squared_basis: Array
    odd: Array  # Whether a row's second half is the negative of its first.


# The scratch array's rows for each channel: the direct sound's squared share, the variance that the
# late sound adds, and from _RESIDUAL on each stream's observation minus its compensated mean.
_SQUARED_SHARE, _LATE_SPREAD, _RESIDUAL = range(3)


class VtsScorer:
    """Scores observed frames under clean mixtures that are compensated for the late sound.

    Args:
        clean: mixtures over the static features, followed by any deltas and accelerations.
        matrix: the map from log-mel to the static features, (statics, channels).
    """

    def __init__(self, clean: Mixtures, matrix: Array) -> None:
        self._pdfs, components, dimensions = clean.mean.shape
        shape = self._pdfs, components, -1, len(matrix)
        missing = (0, 0), (0, 0), (0, STREAMS - dimensions // len(matrix)), (0, 0)
        squared = matrix**2
        self._model = _Model(
            across_lanes(np.log(clean.weight) - dimensions * LOG_2PI / 2),
            across_lanes(np.pad(clean.mean.reshape(shape) @ np.linalg.pinv(matrix).T, missing)),
            across_lanes(clean.variance.reshape(shape) / squared.sum(axis=1)),
            *_folded(matrix),
        )

    def __call__(self, sounds: Sounds) -> Frames:
        """Log-likelihoods, (frames, pdfs)."""
        scores = np.empty((len(sounds.observed), len(self._model.mean) * WIDTH), np.float32)
        scratch = aligned((sounds.gain.shape[1], _RESIDUAL + STREAMS, WIDTH))
        _score(self._model, Sounds(*map(floats, sounds)), scratch, scores)
        return scores[:, : self._pdfs]


def _folded(matrix: Array) -> tuple[Array, Array, Array]:
    """Halve a basis whose rows are all even or odd about the middle channel, as cosines are.

    That saves half of the products. Any other basis stays whole.

    Returns:
        The fields `basis`, `squared_basis` and `odd` of `_Model`.
    """
    even, odd = (
        np.isclose(matrix, sign * matrix[:, ::-1], atol=1e-5).all(axis=1) for sign in (1, -1)
    )
    if not (even | odd).all():
        return matrix, matrix**2, np.zeros_like(odd)
    half = floats(matrix[:, : (matrix.shape[1] + 1) // 2])
    return half, half**2, odd


@kernel
def _score(model: _Model, sounds: Sounds, scratch: Array, scores: Frames) -> None:
    """scores = log sum over components of w N(observed; compensated mean, compensated variance)."""
    for group in range(len(model.mean)):
        for component in range(model.mean.shape[1]):
            for frame in range(len(scores)):
                _compensate(model.mean[group, component], sounds, frame, scratch)
                if model.basis.shape[1] < len(scratch):
                    _fold(scratch)
                value = _log_density(model, model.variance[group, component], scratch)
                value += load(model.log_weight, group, component, 0)
                add_component(scores[frame], group, component, value)


@step
def _compensate(mean: Array, sounds: Sounds, frame: int, scratch: Array) -> None:
    """Fill `scratch` for one component and frame, from its compensated means in log-mel.

        static mean = logaddexp(direct, late)
        delta mean = share * clean delta + (1 - share) * late delta

    where share = exp(direct - static mean). Accelerations are treated like deltas.
    """
    observed, late = sounds.observed[frame], sounds.late[frame]
    for channel in range(len(scratch)):
        direct = load(mean, 0, channel, 0) + sounds.gain[frame, channel]
        gap = late[0, channel] - direct
        weaker = quick_exp(minimum(gap, -gap))
        share = where(gap > 0.0, weaker, 1.0) / (1.0 + weaker)
        whole = direct + maximum(gap, 0.0) + quick_log1p(weaker)
        rest = 1.0 - share
        store(scratch, channel, _SQUARED_SHARE, 0, maximum(share * share, 1e-10))
        store(scratch, channel, _LATE_SPREAD, 0, rest * rest * sounds.late_variance[frame, channel])
        store(scratch, channel, _RESIDUAL, 0, observed[0, channel] - whole)
        for stream in range(1, STREAMS):
            expected = share * load(mean, stream, channel, 0) + rest * late[stream, channel]
            store(scratch, channel, _RESIDUAL + stream, 0, observed[stream, channel] - expected)


@step
def _fold(scratch: Array) -> None:
    """Replace each channel and its mirror image with their sum and their difference."""
    for channel in range(len(scratch) // 2):
        for row in range(_RESIDUAL + STREAMS):
            mirror = len(scratch) - 1 - channel
            low, high = load(scratch, channel, row, 0), load(scratch, mirror, row, 0)
            store(scratch, channel, row, 0, low + high)
            store(scratch, mirror, row, 0, low - high)


@step
def _log_density(model: _Model, variance: Array, scratch: Array) -> Lanes:
    """The log density of the residuals in the feature domain, without the terms in `log_weight`.

        variance = mean(share²) clean variance + scale sum((1 - share)² late variance)

    The mean and the sum are over the channels, weighted by the squares of the feature's row in the
    basis. The scale is the stream's entry in `LATE_VARIANCE_SCALES`.
    """
    distance = fill(0)
    for static in range(len(model.basis)):
        row, squares = model.basis[static], model.squared_basis[static]
        kept = added = value = slope = bend = fill(0)
        first, way = (len(scratch) - 1, -1) if model.odd[static] else (0, 1)
        for channel in range(len(row)):
            own = first + way * channel
            kept += squares[channel] * load(scratch, channel, _SQUARED_SHARE, 0)
            added += squares[channel] * load(scratch, channel, _LATE_SPREAD, 0)
            value += row[channel] * load(scratch, own, _RESIDUAL, 0)
            slope += row[channel] * load(scratch, own, _RESIDUAL + 1, 0)
            bend += row[channel] * load(scratch, own, _RESIDUAL + 2, 0)
        # The streams share one division: their distance is summed / volume.
        residuals, volume, summed = (value, slope, bend), fill(1), fill(0)
        for stream in range(len(variance)):
            spread = kept * load(variance, stream, static, 0) + added * LATE_VARIANCE_SCALES[stream]
            summed = summed * spread + residuals[stream] * residuals[stream] * volume
            volume *= spread
        distance += summed / volume + log(volume)
    return -0.5 * distance
