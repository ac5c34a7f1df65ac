# mypy: ignore-errors
"""The steps of `em.py` as fused Triton kernels, for NVIDIA GPUs.

One program owns one bin of one row. It walks over that row's own frames in tiles and convolves
directly, from the cache. So padding costs nothing, and a step reads each array about once. A
complex number travels as one 64-bit word.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from k2remos.enhancement.ctf import em as kernels
from k2remos.torch_backend import em
from k2remos.torch_backend.em import Bins, CtfGradient

TAPS, TINY = tl.constexpr(kernels.TAPS), tl.constexpr(em.TINY)
LEAST_RESIDUAL_VARIANCE = tl.constexpr(kernels.LEAST_RESIDUAL_VARIANCE)
_ALONG_FRAMES = {"TILE": 256, "num_warps": 2}
_ALONG_TAPS = {"TILE": 32, "num_warps": 4}
_kernel = triton.jit(do_not_specialize=["batch"])


def step_speech(bins: Bins) -> None:
    """The twin of `em.step_speech`."""
    _speech(bins, torch.empty_like(bins.speech), takes_step=True)


def flat_prior_offset(bins: Bins) -> Tensor:
    """The twin of `em.flat_prior_offset`."""
    offset = torch.zeros_like(bins.speech)
    _speech(bins, offset, takes_step=False)
    return offset


def ctf_gradient(bins: Bins) -> CtfGradient:
    """The twin of `em.ctf_gradient`."""
    uncertainty = bins.weight.new_empty(bins.ctf.shape)
    mean_weight = torch.empty_like(bins.residual_variance)
    found = CtfGradient(torch.empty_like(bins.ctf), uncertainty, mean_weight)
    given = bins.ctf_precision, bins.speech, bins.ctf, bins.residual, bins.weight, bins.variance
    _launch(_ctf_gradient, bins, *given, *found, **_ALONG_TAPS)
    return found


def step_ctf(bins: Bins, found: CtfGradient, direction: Tensor) -> None:
    """The twin of `em.step_ctf`."""
    given = bins.envelope, bins.speech, bins.weight, bins.variance, *found[:2]
    changed = bins.ctf, bins.residual, bins.residual_variance, torch.empty_like(bins.speech)
    _launch(_step_ctf, bins, *given, direction.contiguous(), *changed, **_ALONG_FRAMES)


def _speech(bins: Bins, direction: Tensor, takes_step: bool) -> None:
    arrays = bins.frame_mask, *bins[3:], direction, torch.empty_like(bins.speech)
    _launch(_step_speech, bins, *arrays, TAKES_STEP=takes_step, **_ALONG_FRAMES)


def _launch(kernel, bins: Bins, *arrays: Tensor, **options) -> None:
    count, batch, frames = bins.speech.shape
    words = (each.view(torch.int64) if each.is_complex() else each for each in arrays)
    with torch.cuda.device_of(bins.speech):
        kernel[(count * batch,)](bins.lengths, batch, frames, *words, **options)


@triton.jit
def _parts(word):
    real, imag = word.to(tl.int32), (word >> 32).to(tl.int32)
    return real.to(tl.float32, bitcast=True), imag.to(tl.float32, bitcast=True)


@triton.jit
def _get(pointers, inside):
    return _parts(tl.load(pointers, inside, 0))


@triton.jit
def _put(pointers, real, imag, inside):
    low = real.to(tl.uint32, bitcast=True).to(tl.int64)
    tl.store(pointers, (imag.to(tl.int32, bitcast=True).to(tl.int64) << 32) | low, inside)


@triton.jit
def _add(values, more, factor, first, end, TILE: tl.constexpr):
    """Add a multiple of one complex array to another, from the entry `first` up to `end`."""
    for start in range(first, end, TILE):
        t = start + tl.arange(0, TILE)
        real, imag = _get(values + t, t < end)
        more_real, more_imag = _get(more + t, t < end)
        _put(values + t, real + factor * more_real, imag + factor * more_imag, t < end)


@triton.jit
def _filter(taps, signal, weight, change, end, TILE: tl.constexpr):
    """Store the convolution of `taps` and `signal` in `change`, and return its weighted energy."""
    energy = tl.zeros([TILE], tl.float32)
    for start in range(TAPS, end, TILE):
        t = start + tl.arange(0, TILE)
        real, imag = tl.zeros([TILE], tl.float32), tl.zeros([TILE], tl.float32)
        for lag in tl.range(TAPS, loop_unroll_factor=8):
            tap_real, tap_imag = _parts(tl.load(taps + lag))
            own_real, own_imag = _get(signal + t - lag, t < end)
            real = real + tap_real * own_real - tap_imag * own_imag
            imag = imag + tap_real * own_imag + tap_imag * own_real
        _put(change + t, real, imag, t < end)
        energy += tl.load(weight + t, t < end, 0.0) * (real * real + imag * imag)
    tl.debug_barrier()
    return tl.sum(energy)


@_kernel
def _step_speech(
    lengths,
    batch,
    frames,
    frame_mask,
    envelope,
    speech_psd,
    noise_psd,
    speech,
    ctf,
    residual,
    residual_variance,
    weight,
    variance,
    direction,
    change,
    TAKES_STEP: tl.constexpr,
    TILE: tl.constexpr,
):
    """Without `TAKES_STEP`, only `direction` is filled, with the flat-prior offset."""
    row = tl.program_id(0).to(tl.int64)
    at, end = row * frames, tl.load(lengths + row % batch).to(tl.int32) + TAPS
    frame_mask, ctf = frame_mask + row % batch * frames, ctf + row * TAPS
    speech, residual, weight = speech + at, residual + at, weight + at
    direction, change = direction + at, change + at

    # `change` first holds the weighted residual, and then `TAPS` zeros.
    scale = tl.load(residual_variance + row)
    for start in range(0, end + TAPS, TILE):
        t = start + tl.arange(0, TILE)
        noise = scale * tl.load(envelope + at + t, t < end, 1.0)
        noise += tl.load(noise_psd + at + t, t < end, 0.0)
        own = tl.load(frame_mask + t, t < end, 0.0) / noise
        real, imag = _get(residual + t, t < end)
        tl.store(weight + t, own, t < end + TAPS)
        _put(change + t, own * real, own * imag, t < end + TAPS)
    tl.debug_barrier()

    slope, curvature = tl.zeros([TILE], tl.float32), tl.zeros([TILE], tl.float32)
    for start in range(0, end, TILE):
        t = start + tl.arange(0, TILE)
        real, imag = tl.zeros([TILE], tl.float32), tl.zeros([TILE], tl.float32)
        evidence = tl.zeros([TILE], tl.float32)
        for lag in tl.range(TAPS, loop_unroll_factor=8):
            tap_real, tap_imag = _parts(tl.load(ctf + lag))
            own_real, own_imag = _get(change + t + lag, t < end)
            real = real + tap_real * own_real + tap_imag * own_imag
            imag = imag + tap_real * own_imag - tap_imag * own_real
            tap_power = tap_real * tap_real + tap_imag * tap_imag
            evidence += tap_power * tl.load(weight + t + lag, t < end, 0.0)
        if TAKES_STEP:
            precision = 1 / tl.load(speech_psd + at + t, t < end, 1.0)
            share = 1 / (precision + evidence)
            speech_real, speech_imag = _get(speech + t, t < end)
            real, imag = real - precision * speech_real, imag - precision * speech_imag
            gain = share * (real * real + imag * imag)
            slope, curvature = slope + gain, curvature + precision * share * gain
            tl.store(variance + at + t, share, t < end)
        else:
            share = tl.load(frame_mask + t, t < end, 0.0) / (evidence + TINY)
        _put(direction + t, share * real, share * imag, t < end)

    if TAKES_STEP:
        tl.debug_barrier()
        energy = _filter(ctf, direction, weight, change, end, TILE)
        size = tl.sum(slope) / (tl.sum(curvature) + energy + TINY)
        _add(speech, direction, size, 0, end, TILE)
        _add(residual, change, -size, TAPS, end, TILE)


@_kernel
def _ctf_gradient(
    lengths,
    batch,
    frames,
    ctf_precision,
    speech,
    ctf,
    residual,
    weight,
    variance,
    gradient,
    uncertainty,
    mean_weight,
    TILE: tl.constexpr,
):
    row = tl.program_id(0).to(tl.int64)
    at, end = row * frames, tl.load(lengths + row % batch).to(tl.int32) + TAPS
    speech, residual, weight, variance = speech + at, residual + at, weight + at, variance + at
    lags = tl.arange(0, TAPS)

    real, imag = tl.zeros([TAPS, TILE], tl.float32), tl.zeros([TAPS, TILE], tl.float32)
    spread = tl.zeros([TAPS, TILE], tl.float32)
    for start in range(TAPS, end, TILE):
        t = start + tl.arange(0, TILE)[None, :]
        own = tl.load(weight + t, t < end, 0.0)
        left_real, left_imag = _get(residual + t, t < end)
        left_real, left_imag = own * left_real, own * left_imag
        past_real, past_imag = _get(speech + t - lags[:, None], t < end)
        real = real + left_real * past_real + left_imag * past_imag
        imag = imag + left_imag * past_real - left_real * past_imag
        spread += own * tl.load(variance + t - lags[:, None], t < end, 0.0)
    taps, every = row * TAPS + lags, lags < TAPS
    precision = tl.sum(spread, 1) + tl.load(ctf_precision + row % batch * TAPS + lags)
    tap_real, tap_imag = _get(ctf + taps, every)
    pull_real, pull_imag = tl.sum(real, 1), tl.sum(imag, 1)
    _put(gradient + taps, pull_real - precision * tap_real, pull_imag - precision * tap_imag, every)
    tl.store(uncertainty + taps, precision)

    weighted, plain = tl.zeros([8 * TILE], tl.float32), tl.zeros([8 * TILE], tl.float32)
    for start in range(0, end, 8 * TILE):
        frame = start + tl.arange(0, 8 * TILE)
        speech_real, speech_imag = _get(speech + frame, frame < end)
        power = speech_real * speech_real + speech_imag * speech_imag
        weighted += tl.load(weight + frame, frame < end, 0.0) * power
        plain += power
    tl.store(mean_weight + row, tl.sum(weighted) / (tl.sum(plain) + TINY))


@_kernel
def _step_ctf(
    lengths,
    batch,
    frames,
    envelope,
    speech,
    weight,
    variance,
    gradient,
    uncertainty,
    direction,
    ctf,
    residual,
    residual_variance,
    change,
    TILE: tl.constexpr,
):
    row = tl.program_id(0).to(tl.int64)
    at, end = row * frames, tl.load(lengths + row % batch).to(tl.int32) + TAPS
    residual, weight, variance, change = residual + at, weight + at, variance + at, change + at
    ctf, direction, lags = ctf + row * TAPS, direction + row * TAPS, tl.arange(0, TAPS)

    along_real, along_imag = _parts(tl.load(direction + lags))
    pull_real, pull_imag = _parts(tl.load(gradient + row * TAPS + lags))
    squared = along_real * along_real + along_imag * along_imag
    curvature = tl.sum(tl.load(uncertainty + row * TAPS + lags) * squared)
    curvature += _filter(direction, speech + at, weight, change, end, TILE)
    size = tl.sum(pull_real * along_real + pull_imag * along_imag) / (curvature + TINY)
    _add(ctf, direction, size, 0, TAPS, TILE)
    _add(residual, change, -size, TAPS, end, TILE)
    tl.debug_barrier()

    found, expected = tl.zeros([TILE], tl.float32), tl.zeros([TILE], tl.float32)
    for start in range(TAPS, end, TILE):
        t = start + tl.arange(0, TILE)
        real, imag = _get(residual + t, t < end)
        left = real * real + imag * imag
        for lag in tl.range(TAPS, loop_unroll_factor=8):
            tap_real, tap_imag = _parts(tl.load(ctf + lag))
            tap_power = tap_real * tap_real + tap_imag * tap_imag
            left += tap_power * tl.load(variance + t - lag, t < end, 0.0)
        own = tl.load(weight + t, t < end, 0.0)
        share = own * tl.load(envelope + at + t, t < end, 0.0)
        found, expected = found + share * own * left, expected + share
    updated = tl.load(residual_variance + row) * tl.sum(found) / (tl.sum(expected) + TINY)
    tl.debug_barrier()
    tl.store(residual_variance + row, tl.maximum(updated, LEAST_RESIDUAL_VARIANCE))
