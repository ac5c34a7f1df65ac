"""The deconvolution's kernels: expectation-maximisation (EM) for sixteen bins at a time.

In each bin of the STFT, the room is a convolutive transfer function (CTF) `h` over frames:

    y[m, t] = sum over l of h[m, l] x[t - l] + n[m, t]
    x[t] ~ CN(0, speech_psd[t]),    h[:, l] ~ CN(0, R / ctf_precision[l])
    n[:, t] ~ CN(0, (residual_variance * envelope[t] + noise_psd[t]) R)

`R` is the noise's spatial covariance. The kernels never hold it: they keep `y` and `h` multiplied
by a `whitening` matrix that makes it the identity, and leaves the first microphone as it is.

The model is that of VINP (Wang, Fang and Li, 2025), with several microphones and a noise that
varies with time. An iteration takes one preconditioned gradient step for the posterior mean of `x`,
and one for each `h`, both with an exact line search. Posterior variances are taken as diagonal.
Convolutions go by overlap-save, so arrays hold `TAPS` frames and then whole blocks.
"""

from typing import NamedTuple

import numpy as np

from k2remos.kernels.fft import (
    SIZE,
    Complex,
    backward,
    forward,
    get,
    inner,
    minus,
    plus,
    power,
    put,
    scaled,
    times,
    times_conjugate,
)
from k2remos.kernels.jit import kernel, step
from k2remos.kernels.lanes import WIDTH, Lanes, aligned, fill, load, maximum, pad, sqrt, store
from k2remos.runtime.arrays import Array

TAPS = 64
BLOCK = SIZE - TAPS
LEAST_RESIDUAL_VARIANCE = 1e-5
_LOADING = 1e-3  # This share of the noise is always taken to be each microphone's own.
_TINY = 1e-20


class Bins(NamedTuple):
    """The state of EM in sixteen bins. The last axis of each array holds their lanes.

    Attributes:
        frame_mask: 1 for a frame that was recorded and 0 for padding, (frames,), without lanes.
        ctf_precision: (TAPS,), without lanes.
        envelope: (frames,).
        speech_psd, noise_psd: power spectral densities (PSDs), from the prior, (frames,).
        speech: the mean of x, (frames,), complex.
        ctf: h, (microphones, TAPS), complex.
        residual: y - h * x, (microphones, frames), complex.
        whitening: lower triangular, (microphones, microphones), complex.
        residual_variance: (1,).
        flat_prior_offset: what x would gain if its own frame's prior were flat, (frames,), complex.
    """

    frame_mask: Array
    ctf_precision: Array
    envelope: Array
    speech_psd: Array
    noise_psd: Array
    speech: Array
    ctf: Array
    residual: Array
    whitening: Array
    residual_variance: Array
    flat_prior_offset: Array


class Scratch(NamedTuple):
    weight: Array  # The inverse of n's variance, and then `TAPS` zeros.
    evidence: Array  # The precision that the microphones give to x.
    variance: Array
    tap_power: Array
    uncertainty: Array  # What x's variance and the prior add to the precision of each tap.
    spread: Array  # What it adds to the residual's power.
    gradient: Array
    change: Array  # What a unit step takes from the residual.
    speech_spectra: Array
    speech_power: Array
    ctf_spectra: Array
    block: Array
    summed: Array

    @staticmethod
    def make(microphones: int, frames: int) -> "Scratch":
        real, pair = WIDTH, 2 * WIDTH
        return Scratch(
            weight=pad(np.zeros((frames + TAPS, real))),
            evidence=aligned((frames, real)),
            variance=aligned((frames, real)),
            tap_power=aligned((TAPS, real)),
            uncertainty=aligned((TAPS, real)),
            spread=aligned((frames, real)),
            gradient=aligned((frames, pair)),
            change=aligned((microphones, frames, pair)),
            speech_spectra=aligned((frames // BLOCK, SIZE, pair)),
            speech_power=aligned((SIZE, real)),
            ctf_spectra=aligned((microphones, SIZE, pair)),
            block=aligned((SIZE, pair)),
            summed=aligned((SIZE, pair)),
        )


@kernel
def iterate(bins: Bins, work: Scratch, iterations: int, learns_room: bool) -> None:
    """Run EM on the module's model in place, and leave `flat_prior_offset` up to date.

    Args:
        learns_room: whether to improve `ctf`, `whitening` and `residual_variance` too.
    """
    _weigh(bins, work)
    for _ in range(iterations):
        _gradient(bins, work)
        _step_speech(bins, work)
        if learns_room:
            _transform_speech(bins, work)
            weight = _weigh_taps(bins, work)
            for microphone in range(len(bins.ctf)):
                _step_ctf(bins, work, microphone, weight)
            _whiten(bins, work)
            _update_residual_variance(bins, work)
            _weigh(bins, work)
    _gradient(bins, work)
    _step_speech(bins, work)
    _gradient(bins, work)
    for t in range(len(bins.frame_mask)):
        share = bins.frame_mask[t] / (load(work.evidence, t, 0) + _TINY)
        put(bins.flat_prior_offset, t, scaled(get(work.gradient, t), share))


@step
def _weigh(bins: Bins, work: Scratch) -> None:
    scale = load(bins.residual_variance, 0, 0)
    for t in range(len(bins.frame_mask)):
        variance = scale * load(bins.envelope, t, 0) + load(bins.noise_psd, t, 0)
        store(work.weight, t, 0, bins.frame_mask[t] / variance)
    for lag in range(TAPS):
        store(work.tap_power, lag, 0, _tap_power(bins, lag))
    _clear(work.evidence)
    _slide(work.tap_power, work.weight, work.evidence)
    for microphone in range(len(bins.ctf)):
        _spectrum(bins.ctf[microphone], work.ctf_spectra[microphone])


@step
def _tap_power(bins: Bins, lag: int) -> Lanes:
    summed = fill(0)
    for microphone in range(len(bins.ctf)):
        summed += power(get(bins.ctf[microphone], lag))
    return summed


@step
def _gradient(bins: Bins, work: Scratch) -> None:
    """The gradient of the log-likelihood in x: the weighted residual, correlated with h."""
    _clear(work.gradient)
    for start in range(0, len(bins.frame_mask) - TAPS, BLOCK):
        _clear(work.summed)
        for microphone in range(len(bins.ctf)):
            _correlate(bins, work, microphone, start, work.ctf_spectra[microphone])
        backward(work.summed)
        _add(work.gradient[start : start + SIZE], work.summed, fill(1 / SIZE))


@step
def _step_speech(bins: Bins, work: Scratch) -> None:
    direction, slope, curvature = work.gradient, fill(0), fill(_TINY)
    for t in range(len(bins.frame_mask)):
        precision = 1 / load(bins.speech_psd, t, 0)
        variance = 1 / (precision + load(work.evidence, t, 0))
        gradient = minus(get(work.gradient, t), scaled(get(bins.speech, t), precision))
        along = scaled(gradient, variance)
        slope += inner(gradient, along)
        curvature += precision * power(along)
        store(work.variance, t, 0, variance)
        put(direction, t, along)
    for start in range(0, len(bins.frame_mask) - TAPS, BLOCK):
        _spectrum(direction[start : start + SIZE], work.summed)
        for microphone in range(len(bins.ctf)):
            curvature += _filter(work, microphone, start, work.summed, work.ctf_spectra[microphone])
    _add(bins.speech, direction, slope / curvature)
    for microphone in range(len(bins.ctf)):
        _add(bins.residual[microphone][TAPS:], work.change[microphone][TAPS:], -slope / curvature)


@step
def _transform_speech(bins: Bins, work: Scratch) -> None:
    _clear(work.speech_power)
    for index in range(len(work.speech_spectra)):
        spectrum = work.speech_spectra[index]
        _spectrum(bins.speech[index * BLOCK : index * BLOCK + SIZE], spectrum)
        for k in range(SIZE):
            store(work.speech_power, k, 0, load(work.speech_power, k, 0) + power(get(spectrum, k)))


@step
def _weigh_taps(bins: Bins, work: Scratch) -> Lanes:
    """Bring `uncertainty` up to date, and return the mean weight where there is speech."""
    for lag in range(TAPS):
        store(work.uncertainty, lag, 0, fill(bins.ctf_precision[lag]))
    _slide(work.variance, work.weight, work.uncertainty)
    weighted, plain = fill(0), fill(_TINY)
    for t in range(len(bins.frame_mask)):
        speech = power(get(bins.speech, t))
        weighted += load(work.weight, t, 0) * speech
        plain += speech
    return weighted / plain


@step
def _step_ctf(bins: Bins, work: Scratch, microphone: int, mean_weight: Lanes) -> None:
    ctf, gradient, direction = bins.ctf[microphone], work.gradient[:TAPS], work.block[:TAPS]
    _clear(work.summed)
    for index in range(len(work.speech_spectra)):
        _correlate(bins, work, microphone, index * BLOCK, work.speech_spectra[index])
    backward(work.summed)
    for lag in range(TAPS):
        pull = scaled(get(work.summed, lag), fill(1 / SIZE))
        put(gradient, lag, minus(pull, scaled(get(ctf, lag), load(work.uncertainty, lag, 0))))

    # The preconditioner is the circulant matrix of the speech's own correlations.
    _spectrum(gradient, work.block)
    weight = mean_weight * (BLOCK / SIZE)
    uncertainty = load(work.uncertainty, TAPS // 2, 0) + _TINY
    for k in range(SIZE):
        eigenvalue = weight * load(work.speech_power, k, 0) + uncertainty
        put(work.block, k, scaled(get(work.block, k), (1 / SIZE) / eigenvalue))
    backward(work.block)
    slope, curvature = fill(0), fill(_TINY)
    for lag in range(TAPS):
        slope += inner(get(gradient, lag), get(direction, lag))
        curvature += load(work.uncertainty, lag, 0) * power(get(direction, lag))
        put(gradient, lag, get(direction, lag))
    direction = gradient  # The block is needed for the convolutions.
    _spectrum(direction, work.summed)
    for index in range(len(work.speech_spectra)):
        curvature += _filter(
            work, microphone, index * BLOCK, work.summed, work.speech_spectra[index]
        )
    _add(ctf, direction, slope / curvature)
    _add(bins.residual[microphone][TAPS:], work.change[microphone][TAPS:], -slope / curvature)


@step
def _whiten(bins: Bins, work: Scratch) -> None:
    """Whiten the noise by Gram-Schmidt: each microphone loses what earlier ones predict of it."""
    if len(bins.ctf) == 1:
        return
    main = _covariance(bins, work, fill(0), 0, 0)[0] + _TINY
    loading = _LOADING * main
    for own in range(len(bins.ctf)):
        energy = _covariance(bins, work, loading, own, own)[0]
        if own:
            _mix(bins, own, own, (sqrt(main / energy) - 1, fill(0)))
        else:
            main = energy
        for later in range(own + 1, len(bins.ctf)):
            shared = _covariance(bins, work, loading, later, own)
            _mix(bins, later, own, scaled(shared, -1 / main))


@step
def _covariance(bins: Bins, work: Scratch, loading: Lanes, a: int, b: int) -> Complex:
    """The expected weighted sum of two microphones' products of noise."""
    summed = fill(0), fill(0)
    for t in range(len(bins.frame_mask)):
        product = times_conjugate(get(bins.residual[a], t), get(bins.residual[b], t))
        summed = plus(summed, scaled(product, load(work.weight, t, 0)))
    for lag in range(TAPS):
        product = times_conjugate(get(bins.ctf[a], lag), get(bins.ctf[b], lag))
        summed = plus(summed, scaled(product, load(work.uncertainty, lag, 0)))
    for microphone in range(len(bins.ctf)):
        rows = get(bins.whitening[a], microphone), get(bins.whitening[b], microphone)
        summed = plus(summed, scaled(times_conjugate(*rows), loading))
    return summed


@step
def _mix(bins: Bins, target: int, source: int, factor: Complex) -> None:
    """Add a multiple of one microphone to another, wherever that applies."""
    for values in bins.residual, bins.ctf, bins.whitening:
        for row in range(values.shape[1]):
            more = times(get(values[source], row), factor)
            put(values[target], row, plus(get(values[target], row), more))


@step
def _update_residual_variance(bins: Bins, work: Scratch) -> None:
    """Update the residual variance multiplicatively. Where `noise_psd` is zero, this is EM's."""
    for lag in range(TAPS):
        store(work.tap_power, TAPS - 1 - lag, 0, _tap_power(bins, lag))
    _clear(work.spread)
    _slide(work.tap_power, work.variance[1:], work.spread[TAPS:])
    found, expected = fill(0), fill(_TINY)
    for t in range(len(bins.frame_mask)):
        weight, left = load(work.weight, t, 0), load(work.spread, t, 0)
        for microphone in range(len(bins.ctf)):
            left += power(get(bins.residual[microphone], t))
        share = weight * load(bins.envelope, t, 0)
        found += share * weight * left
        expected += share
    updated = load(bins.residual_variance, 0, 0) * found / (expected * len(bins.ctf))
    store(bins.residual_variance, 0, 0, maximum(updated, LEAST_RESIDUAL_VARIANCE))


@step
def _correlate(bins: Bins, work: Scratch, microphone: int, start: int, spectrum: Array) -> None:
    """Add to `summed` the spectrum of a block's weighted residual, correlated with `spectrum`."""
    residual = bins.residual[microphone]
    _clear(work.block[:TAPS])
    for k in range(TAPS, SIZE):
        weight = load(work.weight, start + k, 0)
        put(work.block, k, scaled(get(residual, start + k), weight))
    forward(work.block)
    for k in range(SIZE):
        product = times_conjugate(get(work.block, k), get(spectrum, k))
        put(work.summed, k, plus(get(work.summed, k), product))


@step
def _filter(work: Scratch, microphone: int, start: int, a: Array, b: Array) -> Lanes:
    """Make a block of `change` the convolution of two spectra, and return its weighted energy."""
    change, energy = work.change[microphone], fill(0)
    for k in range(SIZE):
        put(work.block, k, times(get(a, k), get(b, k)))
    backward(work.block)
    for k in range(TAPS, SIZE):
        value = scaled(get(work.block, k), fill(1 / SIZE))
        put(change, start + k, value)
        energy += load(work.weight, start + k, 0) * power(value)
    return energy


@step
def _spectrum(signal: Array, spectrum: Array) -> None:
    for k in range(len(signal)):
        put(spectrum, k, get(signal, k))
    _clear(spectrum[len(signal) :])
    forward(spectrum)


@step
def _add(values: Array, more: Array, factor: Lanes) -> None:
    for row in range(len(values)):
        put(values, row, plus(get(values, row), scaled(get(more, row), factor)))


@step
def _slide(short: Array, long: Array, sums: Array) -> None:
    """`sums[i] += short @ long[i:]`, four at a time. An FFT would drown the small ones."""
    for at in range(0, len(sums), 4):
        a, b, c, d = (
            load(sums, at, 0),
            load(sums, at + 1, 0),
            load(sums, at + 2, 0),
            load(sums, at + 3, 0),
        )
        first, second, third = load(long, at, 0), load(long, at + 1, 0), load(long, at + 2, 0)
        for index in range(len(short)):
            factor, fourth = load(short, index, 0), load(long, at + index + 3, 0)
            a += factor * first
            b += factor * second
            c += factor * third
            d += factor * fourth
            first, second, third = second, third, fourth
        store(sums, at, 0, a)
        store(sums, at + 1, 0, b)
        store(sums, at + 2, 0, c)
        store(sums, at + 3, 0, d)


@step
def _clear(values: Array) -> None:
    for row in range(len(values)):
        for at in range(0, values.shape[1], WIDTH):
            store(values, row, at, fill(0))
