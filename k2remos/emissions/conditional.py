"""Conditional densities: p(x | u) = p(x, u) / p(u), for features x and an interference estimate u.

Both p(x, u) and p(u) are mixtures. Dividing them gives each component its conditional weight, mean
and variance at once.

Source: the conditional-density paper, (6) to (12); its (12) has x and u exchanged.
"""

from typing import NamedTuple

import numpy as np

from k2remos.emissions import gmm
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, Lanes, across_lanes, aligned, load, store
from k2remos.kernels.products import batch_rows
from k2remos.models.densities import JointMixtures, Mixtures
from k2remos.runtime.arrays import Array, Frames, floats


def terms(features: Frames, interference: Frames) -> Frames:
    """The terms that a joint Gaussian's log density is linear in: 1, x, x², u, u² and xu."""
    products = interference, interference * interference, features * interference
    return np.concatenate([gmm.terms(features), *products], axis=1)


def coefficients(joint: JointMixtures) -> Array:
    """The coefficients of the `terms` in each component's log density, (pdfs, components, terms).

    That is log p(x, u) = log p(u) + log N(x - gain u; offset, conditional variance), where p(u)
    includes the component's weight.
    """
    gain, variance = joint.gain, joint.conditional_variance
    offset: Array = joint.speech.mean - gain * joint.interference_mean
    residual = gmm.coefficients(Mixtures(np.ones_like(joint.speech.weight), offset, variance))
    prior = gmm.coefficients(joint.interference)
    residual[..., 0] += prior[..., 0]
    coupling = np.concatenate([-gain * offset / variance, -0.5 * gain**2 / variance], axis=2)
    return np.concatenate([residual, prior[..., 1:] + coupling, gain / variance], axis=2)


class _Model(NamedTuple):
    """Joint mixtures with a pdf in each SIMD lane: arrays are (groups, components, ..., lanes).

    Attributes:
        peaks: two log densities at their means: that of p(u), with the component's weight, and that
            of p(x | u).
        factors: for each channel, the five numbers a to e. Those two log densities lie below their
            peaks by (a u + b)² and by (c x + d u + e)².
    """

    peaks: Array
    factors: Array


class ConditionalScorer:
    def __init__(self, joint: JointMixtures) -> None:
        variances = joint.interference_variance, joint.conditional_variance
        peaks = np.stack([-np.log(2 * np.pi * each).sum(axis=2) / 2 for each in variances], axis=2)
        peaks[..., 0] += np.log(joint.speech.weight)
        a, c = (np.sqrt(0.5 / each) for each in variances)
        offset: Array = joint.speech.mean - joint.gain * joint.interference_mean
        factors = np.stack(
            [a, -a * joint.interference_mean, c, -c * joint.gain, -c * offset], axis=3
        )
        self._model, self._pdfs = _Model(across_lanes(peaks), across_lanes(factors)), len(peaks)

    def __call__(self, features: Frames, interference: Frames) -> Frames:
        """The log-likelihoods log p(features | interference), (frames, pdfs)."""
        if (
            not features.shape
            == interference.shape
            == (len(features), self._model.factors.shape[2])
        ):
            raise ValueError(
                f"wrong shapes: features {features.shape}, interference {interference.shape}"
            )
        scores = np.empty((len(features), len(self._model.peaks) * WIDTH), np.float32)
        _score(self._model, floats(features), floats(interference), aligned((2, 2, WIDTH)), scores)
        return scores[:, : self._pdfs]


@kernel
def _score(model: _Model, features: Frames, estimate: Frames, sums: Array, scores: Frames) -> None:
    """scores = log sum of w p(u) p(x | u) - log sum of w p(u), over components with weights w.

    It scores two frames at a time. `sums` is scratch space for each one's log p(u) and log p(x, u).
    """
    for group in range(len(model.peaks)):
        for first in range(0, len(features), 2):
            x, u = batch_rows(features, first), batch_rows(estimate, first)
            for component in range(model.peaks.shape[1]):
                peaks, factors = model.peaks[group, component], model.factors[group, component]
                a = b = load(peaks, 0, 0), load(peaks, 1, 0)
                for at in range(len(factors)):
                    a = _less(a, factors[at], x[0][at], u[0][at])
                    b = _less(b, factors[at], x[1][at], u[1][at])
                for offset, (marginal, given) in enumerate((a, b)):
                    gmm.add_component(sums[offset, 0], 0, component, marginal)
                    gmm.add_component(sums[offset, 1], 0, component, marginal + given)
            for offset in range(min(2, len(features) - first)):
                ratio = load(sums, offset, 1, 0) - load(sums, offset, 0, 0)
                store(scores, first + offset, group * WIDTH, ratio)


@step
def _less(logs: tuple[Lanes, Lanes], factors: Array, x: float, u: float) -> tuple[Lanes, Lanes]:
    """Subtract one channel's squared deviations from the running log p(u) and log p(x | u)."""
    own = load(factors, 0, 0) * u + load(factors, 1, 0)
    given = load(factors, 2, 0) * x + (load(factors, 3, 0) * u + load(factors, 4, 0))
    return logs[0] - own * own, logs[1] - given * given
