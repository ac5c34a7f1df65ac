"""Computes the causal prior's features from running statistics, and its PSDs.

The prior sees each frame once in every stage. The first stage has the frame as it arrives, and the
later ones have the smoother's estimate, which by then has heard some of its echoes. The kernels
do for one step what `bands.py` does for a recording.
"""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.prior.bands import (
    FLOOR,
    LEAST_GAIN,
    MOST_GAIN,
    QUIET,
    SMOOTHING,
    TRIANGLES,
    Features,
)
from k2remos.enhancement.prior.causal import STAGES, CausalNetwork, Steps
from k2remos.enhancement.prior.estimator import NetworkInput
from k2remos.enhancement.prior.weights import BANDS, STACKED, SUMMARY
from k2remos.enhancement.stft import BINS, frames_in
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanemath import exp, log
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, store, where
from k2remos.runtime.arrays import Array, floats

STAGE_LAGS = np.array([0, 4, 10])  # In frames.
MEMORY = frames_in(3) // STACKED  # In steps.
QUIET_PACE = 8  # In nats, over the steps of the memory.
_DEEPEST_QUIET = 8  # In nats, below the mean.
# A bin belongs to two bands: the lower one, and its share in the upper one.
_LOWER = np.minimum((TRIANGLES > 1e-6).argmax(axis=0), BANDS - 2)
_UPPER_SHARE = floats(TRIANGLES[_LOWER + 1, np.arange(BINS)])
_INVERSE_WIDTHS = floats(1 / TRIANGLES.sum(axis=1))


class _State(NamedTuple):
    """The running statistics. Each array has a first axis of stages.

    Attributes:
        heard, power: the steps with sound, and their mean power.
        mean, quiet: of the latest estimate's log-power, (BANDS,).
        powers: of that estimate and of the recording, (2, 1 + STACKED, bins), from the frame
            before this step.
    """

    heard: Array
    power: Array
    mean: Array
    quiet: Array
    powers: Array


class RunningEstimator:
    """Estimates the PSDs of a stream's speech and noise, step by step.

    Attributes:
        input: the network's latest input, with a first axis of stages and absolute log-powers.
    """

    def __init__(self, network: CausalNetwork, bins: int) -> None:
        def zeros(*shape: int) -> Array:
            return np.zeros((STAGES, *shape), np.float32)

        self._steps = Steps(network)
        self._state = _State(
            zeros(), zeros(), zeros(BANDS), zeros(BANDS), zeros(2, 1 + STACKED, bins)
        )
        features = Features(zeros(STACKED, BANDS), zeros(STACKED, BANDS), zeros(SUMMARY))
        self.input = NetworkInput(features, zeros(STACKED, BANDS), zeros(STACKED, BANDS))

    def estimate(self, latest: Array, recorded: Array) -> Array:
        """Estimate the PSDs of speech and noise from spectra of (stages * STACKED, bins).

        Digital silence leaves the statistics alone.
        """
        _describe(latest, recorded, self._state, self.input)
        psds = np.empty((2, *latest.shape), np.float32)
        _with_gains(self._state.powers, self._steps(self.input.features), psds)
        return psds


@kernel
def _describe(latest: Array, recorded: Array, state: _State, given: NetworkInput) -> None:
    for stage in range(STAGES):
        own = slice(stage * STACKED, (stage + 1) * STACKED)
        _in_bands(latest[own], state.powers[stage, 0], given.latest[stage])
        power = _in_bands(recorded[own], state.powers[stage, 1], given.recorded[stage])
        state.heard[stage] = min(state.heard[stage] + (power > 0), MEMORY)
        pace = 1 / state.heard[stage] if power > 0 else 0.0
        state.power[stage] += pace * (power - state.power[stage])
        for at in range(0, BANDS, WIDTH):
            for bands in given.latest, given.recorded:
                for t in range(STACKED):
                    floored = load(bands, stage, t, at) + (FLOOR * state.power[stage] + 1e-30)
                    store(bands, stage, t, at, log(floored))
            _follow(state, stage, at, given.latest[stage], pace)
            _features(state, stage, at, given)
        given.features.summary[stage, 2 * BANDS] = stage / (STAGES - 1)


@step
def _in_bands(spectra: Array, powers: Array, bands: Array) -> float:
    """Append the spectra's powers to `powers`, pool them into `bands`, and return their mean."""
    summed = 0.0
    for at in range(0, powers.shape[1], WIDTH):
        store(powers, 0, at, load(powers, STACKED, at))
    for t in range(STACKED):
        for at in range(0, BANDS, WIDTH):
            store(bands, t, at, fill(0))
        for k in range(spectra.shape[1]):
            power = powers[1 + t, k] = spectra[t, k].real ** 2 + spectra[t, k].imag ** 2
            bands[t, _LOWER[k]] += power - power * _UPPER_SHARE[k]
            bands[t, _LOWER[k] + 1] += power * _UPPER_SHARE[k]
            summed += power
        for at in range(0, BANDS, WIDTH):
            store(bands, t, at, load(bands, t, at) * load(_INVERSE_WIDTHS, at))
    return summed / spectra.size


@step
def _follow(state: _State, stage: int, at: int, logs: Array, pace: float) -> None:
    mean, quiet, now = load(state.mean, stage, at), load(state.quiet, stage, at), fill(0)
    for t in range(STACKED):
        now += load(logs, t, at) / STACKED
    mean += pace * (now - mean)
    quiet += min(QUIET_PACE * pace, 1) * where(now < quiet, QUIET - 1, QUIET)
    store(state.mean, stage, at, mean)
    store(state.quiet, stage, at, now if pace == 1 else _clip(quiet, mean - _DEEPEST_QUIET, mean))


@step
def _features(state: _State, stage: int, at: int, given: NetworkInput) -> None:
    (level, removed, summary), mean = given.features, load(state.mean, stage, at)
    store(summary, stage, at, (mean - log(fill(state.power[stage] + 1e-30)) + 4) / 4)
    store(summary, stage, BANDS + at, (load(state.quiet, stage, at) - mean + 2) / 2)
    for t in range(STACKED):
        latest, recorded = load(given.latest, stage, t, at), load(given.recorded, stage, t, at)
        store(level, stage, t, at, _clip((latest - mean) / 3, -4, 4))
        store(removed, stage, t, at, _clip((recorded - latest) / 2, -4, 4))


@kernel
def _with_gains(powers: Array, gains: Array, psds: Array) -> None:
    """psds = exp(gains) * time-smoothed powers, as `bands.with_gains`. `gains` is overwritten."""
    for stage, kind, t in np.ndindex(gains.shape[:3]):
        own, factors = powers[stage, kind], gains[stage, kind, t]
        psd = psds[kind, stage * STACKED + t]
        for at in range(0, BANDS, WIDTH):
            store(factors, at, exp(_clip(load(factors, at), LEAST_GAIN, MOST_GAIN)))
        for k in range(len(psd)):
            lower, upper = factors[_LOWER[k]], factors[_LOWER[k] + 1]
            psd[k] = lower - _UPPER_SHARE[k] * lower + _UPPER_SHARE[k] * upper
        for at in range(0, len(psd), WIDTH):
            near = load(own, t, at) + load(own, min(t + 2, STACKED), at)
            smoothed = (1 - SMOOTHING / 2) * load(own, t + 1, at) + SMOOTHING / 4 * near
            store(psd, at, load(psd, at) * smoothed)


@step
def _clip(values: Lanes, least: Lanes, most: Lanes) -> Lanes:
    return minimum(maximum(values, least), most)
