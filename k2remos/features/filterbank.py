"""Mel power per frame, computed as Kaldi's fbank does with `--dither=0 --snip-edges=true`."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import soxr

from k2remos.errors import require
from k2remos.features.config import MelConfig
from k2remos.features.level import HOP
from k2remos.kernels.jit import kernel
from k2remos.kernels.lanes import WIDTH, fill, load, pad, store, total
from k2remos.runtime.arrays import Array, Frames, Scalar, floats, ints

_BLOCK = 128  # Frames per FFT call: their buffers stay in the cache.


class _Filters(NamedTuple):
    """The mel filters, laid out for `_sum_filters`.

    Attributes:
        weights: (channels, 2 * bins), for spectra with real and imaginary parts interleaved.
        first, last: for each channel, the range of columns that covers its nonzero weights. `first`
            is rounded down to a multiple of `WIDTH`, and `last` is exclusive.
    """

    weights: Array
    first: Array
    last: Array


def mel_scale(hz: Array | float) -> Array:
    return 1127 * np.log1p(np.asarray(hz) / 700)


def hertz(mel: Array) -> Array:
    return 700 * np.expm1(mel / 1127)


def mel_edges(config: MelConfig) -> Array:
    """The filters' corners in mel. Channel c rises from edge c, peaks at c + 1, ends at c + 2."""
    return np.linspace(mel_scale(config.low_hz), mel_scale(config.top_hz), config.channels + 2)


def mel_weights(config: MelConfig) -> Array:
    """The triangular mel filters, (channels, FFT bins below the Nyquist frequency)."""
    bins = mel_scale(np.arange(config.fft_size // 2) * config.sample_rate / config.fft_size)
    edges = mel_edges(config)
    weights = np.maximum(0, 1 - np.abs(bins - edges[1:-1, None]) / (edges[1] - edges[0]))
    require(weights.any(axis=1).all(), f"{config.channels} mel channels are too many for this band")
    return weights


def window_of(config: MelConfig) -> Array:
    hann = np.hanning(config.window_samples)
    windows = {
        "hamming": np.hamming(config.window_samples),
        "povey": hann**0.85,
        "hanning": hann,
        "rectangular": np.ones_like(hann),
    }
    return windows[config.window]


@functools.lru_cache(16)
def _tables(config: MelConfig) -> tuple[Array, _Filters]:
    weights = pad(np.repeat(mel_weights(config), 2, axis=1))
    used = weights > 0
    first, last = used.argmax(axis=1), weights.shape[1] - used[:, ::-1].argmax(axis=1)
    return floats(window_of(config)), _Filters(weights, ints(first // WIDTH * WIDTH), ints(last))


def mel_power(samples: Array, config: MelConfig) -> Frames:
    """The mel power of each whole frame of mono `samples`, (frames, channels)."""
    window, filters = _tables(config)
    samples, shift = floats(samples), config.shift_samples
    count = max(0, (len(samples) - len(window)) // shift + 1)
    power = np.empty((count, config.channels), np.float32)
    frames = np.zeros((min(count, _BLOCK), config.fft_size), np.float32)
    for first in range(0, count, _BLOCK):
        block = frames[: count - first]
        _cut_frames(samples[first * shift :], shift, np.float32(config.preemphasis), window, block)
        spectra = scipy.fft.rfft(block).view(np.float32)
        _sum_filters(spectra, filters, power[first : first + _BLOCK])
    return power


class Filterbank:
    """Computes `mel_power` of audio that comes in chunks. Chunk sizes don't change the frames."""

    def __init__(self, config: MelConfig) -> None:
        self._config = config
        self._rest = np.zeros(0, np.float32)

    def push(self, samples: Array) -> Frames:
        """Take the next chunk, and return the mel power of the frames that it completes."""
        samples = np.concatenate([self._rest, samples]) if len(self._rest) else samples
        power = mel_power(samples, self._config)
        self._rest = samples[len(power) * self._config.shift_samples :].copy()
        return power


class LiveFilterbank:
    """A streaming filter bank: resamples chunks, and gives mel power in hops of `HOP` frames.

    All later stages see the same hops, so no result can depend on the caller's chunk sizes.

    Args:
        rate: the stream's sample rate, in Hz.
        frames_of: turns the next samples into the frames that they complete, as `Filterbank.push`
            does.
    """

    def __init__(self, config: MelConfig, rate: int, frames_of: Callable[[Array], Frames]) -> None:
        self._frames_of, self._step = frames_of, max(1, round(rate * config.frame_shift))
        self._resampler = (
            soxr.ResampleStream(rate, config.sample_rate, 1) if rate != config.sample_rate else None
        )
        self._samples = np.zeros(0, np.float32)
        self._power = frames_of(self._samples)

    def push(self, samples: Array, last: bool = False) -> Iterator[Frames]:
        """Take a chunk, and yield each complete hop. With `last`, also yield the remainder."""
        if self._resampler is not None:
            samples = self._resampled(samples, last)
        self._power = np.concatenate([self._power, self._frames_of(samples)])
        while len(self._power) >= HOP or (last and len(self._power)):
            hop, self._power = self._power[:HOP], self._power[HOP:]
            yield hop

    def _resampled(self, samples: Array, last: bool) -> Array:
        """Resample in blocks of a fixed size, whatever the size of the chunk."""
        assert self._resampler is not None
        waiting = np.concatenate([self._samples, samples])
        *steps, self._samples = np.split(waiting, range(self._step, len(waiting) + 1, self._step))
        pieces = [self._resampler.resample_chunk(step) for step in steps]
        if last:
            pieces.append(self._resampler.resample_chunk(self._samples, last=True))
        return np.concatenate([waiting[:0], *pieces])


@kernel
def _cut_frames(samples: Array, shift: int, emphasis: Scalar, window: Array, frames: Array) -> None:
    """Cut the samples into frames, and prepare each for the FFT as Kaldi does.

        frames[t, n] = window[n] * (x[n] - emphasis * x[n - 1])

    Here x is frame t less its mean, and x[-1] is taken to be x[0].
    """
    length = len(window)
    whole = length - length % WIDTH
    for frame in range(len(frames)):
        start = frame * shift
        # The mean is summed relative to the first sample, so a constant signal gives exactly zero.
        origin, sums = samples[start], fill(0)
        for at in range(0, whole, WIDTH):
            sums += load(samples, start + at) - origin
        excess = total(sums)
        for at in range(whole, length):
            excess += samples[start + at] - origin
        mean = origin + excess / np.float32(length)
        frames[frame, 0] = (origin - mean) * (1 - emphasis) * window[0]
        for at in range(1, length, WIDTH):
            at = min(at, length - WIDTH)
            now, before = load(samples, start + at) - mean, load(samples, start + at - 1) - mean
            store(frames, frame, at, (now - emphasis * before) * load(window, at))


@kernel
def _sum_filters(spectra: Array, filters: _Filters, power: Array) -> None:
    """Apply the mel filters: power[t, c] = Σ weight[c, k] |spectrum[t, k]|², over the bins k."""
    for frame in range(len(spectra)):
        for channel in range(power.shape[1]):
            sums = fill(0)
            for at in range(filters.first[channel], filters.last[channel], WIDTH):
                part = load(spectra, frame, at)
                sums += part * part * load(filters.weights, channel, at)
            power[frame, channel] = total(sums)
