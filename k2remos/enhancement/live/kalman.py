"""A fixed-lag Kalman smoother for the model in `em.py`, with a known room.

The state is the dry speech of the latest frames, which are open. Older ones are decided: their mean
predicts the reverberation tail, and their variance adds to the noise. A frame's prior variance can
be revised while it is open, which is a rank-one update as an observation is.

Frame `t` lies in row `t % RING` of each history, and in row `t % open frames` of the covariance.
"""

from typing import NamedTuple

import numpy as np

from k2remos.enhancement.ctf.em import TAPS
from k2remos.kernels.fft import (
    Complex,
    get,
    minus,
    plus,
    power,
    put,
    scaled,
    times,
    times_conjugate,
)
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, Lanes, fill, load, maximum, minimum, sqrt, store, where
from k2remos.runtime.arrays import Array

RING = 128
EARLY = 3  # The taps that share samples with the direct sound.
MOST_RISE = 1e3  # A revision may multiply a variance by this much. Single precision allows no more.
# An estimate is held to so many times the most power that was recorded within so many frames.
MOST_GAIN, NEARBY = 10, 6

_TINY = 1e-30


class State(NamedTuple):
    """The smoother's state. Each array's first axis is the group of bins, and its last the lane.

    Attributes:
        ctf, whitening, residual_variance: as in `em.Bins`.
        recorded: (microphones, RING), complex. A frame of zeros counts as missing.
        envelope, speech_psd, noise_psd: (RING,).
        speech: the mean of x, (RING,), complex.
        evidence: the precision that the microphones have given to x so far, (RING,).
        variance: that of x in the decided frames, (RING,).
        covariance: the lower triangle, row by row, complex.
        column: scratch, (open frames,), complex.
    """

    ctf: Array
    whitening: Array
    residual_variance: Array
    recorded: Array
    envelope: Array
    speech_psd: Array
    noise_psd: Array
    speech: Array
    evidence: Array
    variance: Array
    covariance: Array
    column: Array


@kernel
def record(state: State, spectra: Array, now: int) -> None:
    """Store the (microphones, frames, bins) that follow `now`, the latest frame observed."""
    for microphone, index, group in np.ndindex(*spectra.shape[:2], len(state.ctf)):
        row = state.recorded[group, microphone, (now + 1 + index) % RING]
        for lane, value in enumerate(spectra[microphone, index, group * WIDTH :][:WIDTH]):
            row[lane], row[WIDTH + lane] = value.real, value.imag


@kernel
def read_back(state: State, lags: Array, now: int, spectra: Array) -> None:
    """Copy stored frames into `spectra`, (microphones, lags, bins)."""
    for microphone, index, group in np.ndindex(*spectra.shape[:2], len(state.ctf)):
        row = state.recorded[group, microphone, (now - lags[index]) % RING]
        _in_bins(row, spectra[microphone, index], group)


@kernel
def observe(state: State, speech_psd: Array, noise_psd: Array, envelope: Array, now: int) -> None:
    """Run the Kalman update for each stored frame after `now`. The arrays are (frames, bins)."""
    for group in range(len(state.ctf)):
        own = _group(state, group)
        for index in range(len(envelope)):
            t, at = now + 1 + index, group * WIDTH
            store(own.speech_psd, t % RING, 0, load(speech_psd, index, at))
            store(own.noise_psd, t % RING, 0, load(noise_psd, index, at))
            store(own.envelope, t % RING, 0, load(envelope, index, at))
            _advance(own, t)


@kernel
def replay(state: State, first_group: int, stop_group: int, frames: int, now: int) -> None:
    """Run the Kalman updates of the latest frames again, after a change of the room."""
    for group in range(first_group, stop_group):
        own = _group(state, group)
        for entry in range(len(own.covariance)):
            put(own.covariance, entry, (fill(0), fill(0)))
        for t in range(now + 1 - frames, now + 1):
            _advance(own, t)


@kernel
def revise(state: State, lags: Array, speech_psd: Array, now: int) -> None:
    """Give open frames another prior, (lags, bins)."""
    for group in range(len(state.ctf)):
        own = _group(state, group)
        for index in range(len(lags)):
            _revise(own, now - lags[index], load(speech_psd, index, group * WIDTH), now)


@kernel
def estimate(state: State, lags: Array, weight: float, now: int, dry: Array) -> None:
    """Write x (1 + weight / (speech_psd * evidence)) into `dry`, complex (lags, bins).

    Frames after `now` are recorded but not yet observed: they lose the tail that is predicted.

    Args:
        weight: the weight of the flat-prior estimate, as in `Deconvolution.speech`.
    """
    for group in range(len(state.ctf)):
        own = _group(state, group)
        for index in range(len(lags)):
            t = now - lags[index]
            if t > now:
                value = minus(get(own.recorded[0], t % RING), _predicted(own, t, 0, EARLY))
            else:
                trust = load(own.speech_psd, t % RING, 0) * load(own.evidence, t % RING, 0)
                value = scaled(get(own.speech, t % RING), 1 + weight / (trust + 1e-12))
            put(own.column, 0, _limited(own, value, t, max(t, now)))
            _in_bins(own.column[0], dry[index], group)


@step
def _in_bins(row: Array, spectrum: Array, group: int) -> None:
    for lane in range(WIDTH):
        spectrum[group * WIDTH + lane] = complex(row[lane], row[WIDTH + lane])


@step
def _advance(own: State, t: int) -> None:
    _open(own, t)
    for microphone in range(len(own.ctf)):
        _observe(own, t, microphone)


@step
def _group(s: State, at: int) -> State:
    room = s.ctf[at], s.whitening[at], s.residual_variance[at]
    given = s.recorded[at], s.envelope[at], s.speech_psd[at], s.noise_psd[at]
    found = s.speech[at], s.evidence[at], s.variance[at], s.covariance[at], s.column[at]
    return State(*(room + given + found))


@step
def _open(own: State, t: int) -> None:
    """Open frame `t` in place of the oldest open frame, which is thereby decided."""
    size, zero = len(own.column), (fill(0), fill(0))
    slot, oldest = t % size, (t - size) % RING
    store(own.variance, oldest, 0, maximum(load(own.covariance, _at(slot, slot), 0), 0))
    # A room's inverse is not stable, so the errors of decided frames could grow without end.
    put(own.speech, oldest, _limited(own, get(own.speech, oldest), t - size, t))
    for other in range(size):
        put(own.covariance, _at(slot, other), zero)
    put(own.covariance, _at(slot, slot), (load(own.speech_psd, t % RING, 0), fill(0)))
    put(own.speech, t % RING, zero)
    store(own.evidence, t % RING, 0, fill(0))


@step
def _observe(own: State, t: int, microphone: int) -> None:
    size, ctf, row = len(own.column), own.ctf[microphone], t % RING
    heard = fill(0), fill(0)
    for other in range(microphone + 1):
        heard = plus(
            heard, times(get(own.whitening[microphone], other), get(own.recorded[other], row))
        )
    noise = load(own.residual_variance, 0, 0) * load(own.envelope, row, 0)
    noise += load(own.noise_psd, row, 0)
    for lag in range(size, TAPS):
        noise += power(get(ctf, lag)) * load(own.variance, (t - lag) % RING, 0)
    present = where(power(get(own.recorded[0], row)) > 0, 1, 0)

    for a in range(size):
        tap, summed, first = get(ctf, (t - a) % size), (fill(0), fill(0)), _at(a, 0)
        lag = t % size
        for b in range(a):
            entry = get(own.covariance, first + b)
            summed = plus(summed, times_conjugate(entry, get(ctf, lag)))
            mirrored = times(entry, tap)
            put(own.column, b, plus(get(own.column, b), (mirrored[0], -mirrored[1])))
            lag = lag - 1 if lag else size - 1
        put(own.column, a, plus(summed, times_conjugate(get(own.covariance, first + a), tap)))
    variance, precision = fill(0), present / noise
    for lag in range(size):
        variance += times(get(ctf, lag), get(own.column, (t - lag) % size))[0]
        at = (t - lag) % RING
        store(own.evidence, at, 0, load(own.evidence, at, 0) + precision * power(get(ctf, lag)))
    innovation = minus(heard, _predicted(own, t, microphone, 0))
    _condition(own, t, innovation, present / (maximum(variance, 0) + noise))


@step
def _revise(own: State, t: int, given: Lanes, now: int) -> None:
    """Change a frame's prior variance, as an observation that the frame is zero."""
    size, row = len(own.column), t % RING
    slot, old = t % size, load(own.speech_psd, row, 0)
    new = minimum(given, MOST_RISE * old)
    for other in range(size):
        real, imaginary = get(own.covariance, _at(slot, other))
        put(own.column, other, (real, imaginary if other > slot else -imaginary))
    variance = minimum(maximum(load(own.column, slot, 0), 1e-6 * old), old)
    gain = (1 / new - 1 / old) / (1 - variance / old + variance / new)
    _condition(own, now, scaled(get(own.speech, row), fill(-1)), gain)
    store(own.speech_psd, row, 0, new)


@step
def _condition(own: State, now: int, innovation: Complex, gain: Lanes) -> None:
    """The rank-one Kalman update: x += gain column innovation, and P -= gain column column*."""
    size = len(own.column)
    for a in range(size):
        row, first = (now - (now - a) % size) % RING, _at(a, 0)
        factor = scaled(get(own.column, a), gain)
        put(own.speech, row, plus(get(own.speech, row), times(factor, innovation)))
        for b in range(a + 1):
            change = times_conjugate(factor, get(own.column, b))
            put(own.covariance, first + b, minus(get(own.covariance, first + b), change))


@step
def _predicted(own: State, t: int, microphone: int, first_tap: int) -> Complex:
    summed = fill(0), fill(0)
    for lag in range(first_tap, TAPS):
        summed = plus(
            summed, times(get(own.ctf[microphone], lag), get(own.speech, (t - lag) % RING))
        )
    return summed


@step
def _limited(own: State, value: Complex, t: int, now: int) -> Complex:
    row, ceiling = t % RING, fill(0)
    for near in range(t - NEARBY, min(t + NEARBY, now) + 1):
        ceiling = maximum(ceiling, MOST_GAIN * power(get(own.recorded[0], near % RING)))
    ceiling = where(power(get(own.recorded[0], row)) > 0, ceiling, 0)
    return scaled(value, sqrt(minimum(ceiling / (power(value) + _TINY), 1)))


@step
def _at(a: int, b: int) -> int:
    row = max(a, b)
    return row * (row + 1) // 2 + min(a, b)
