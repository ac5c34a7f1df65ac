"""Complex arithmetic on lanes (SIMD vectors), and an FFT that does sixteen transforms at once.

A complex array has `2 * WIDTH` floats in its last axis: the real parts, then the imaginary parts.
Spectra are left in digit-reversed order, which saves sorting them. So they are only good for
multiplying with each other, as in a fast convolution.
"""

from typing import TypeAlias

import numpy as np

from k2remos.kernels.jit import step
from k2remos.kernels.lanes import WIDTH, Lanes, load, store
from k2remos.runtime.arrays import Array, floats

Complex: TypeAlias = tuple[Lanes, Lanes]
SIZE = 256

_ANGLES = -2 * np.pi * np.arange(SIZE) / SIZE
_COSINES, _SINES = floats(np.cos(_ANGLES)), floats(np.sin(_ANGLES))


@step
def get(array: Array, row: int) -> Complex:
    return load(array, row, 0), load(array, row, WIDTH)


@step
def put(array: Array, row: int, value: Complex) -> None:
    store(array, row, 0, value[0])
    store(array, row, WIDTH, value[1])


@step
def plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@step
def minus(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@step
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@step
def times_conjugate(a: Complex, b: Complex) -> Complex:
    """The product `a * conj(b)`."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@step
def scaled(a: Complex, factor: Lanes) -> Complex:
    return a[0] * factor, a[1] * factor


@step
def inner(a: Complex, b: Complex) -> Lanes:
    """The real part of `a * conj(b)`."""
    return a[0] * b[0] + a[1] * b[1]


@step
def power(a: Complex) -> Lanes:
    return inner(a, a)


@step
def _twiddle(turn: int) -> Complex:
    """The twiddle factor exp(-2 pi i turn / SIZE)."""
    return _COSINES[turn], _SINES[turn]


@step
def _four_point(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, ...]:
    """The DFT of four values: the radix-4 butterfly."""
    even, odd, difference, other = plus(a, c), plus(b, d), minus(a, c), minus(b, d)
    turned = other[1], -other[0]
    return plus(even, odd), plus(difference, turned), minus(even, odd), minus(difference, turned)


@step
def _forward_pass(z: Array, gap: int) -> None:
    """One radix-4 stage of decimation in frequency, whose butterflies join rows `gap` apart."""
    for start in range(0, SIZE, 4 * gap):
        for offset in range(gap):
            at, turn = start + offset, offset * (SIZE // 4 // gap)
            a, b, c, d = _four_point(
                get(z, at), get(z, at + gap), get(z, at + 2 * gap), get(z, at + 3 * gap)
            )
            put(z, at, a)
            put(z, at + gap, times(b, _twiddle(turn)) if gap > 1 else b)
            put(z, at + 2 * gap, times(c, _twiddle(2 * turn)) if gap > 1 else c)
            put(z, at + 3 * gap, times(d, _twiddle(3 * turn)) if gap > 1 else d)


@step
def _backward_pass(z: Array, gap: int) -> None:
    """The inverse of `_forward_pass`, times 4."""
    for start in range(0, SIZE, 4 * gap):
        for offset in range(gap):
            at, turn = start + offset, offset * (SIZE // 4 // gap)
            b, c, d = get(z, at + gap), get(z, at + 2 * gap), get(z, at + 3 * gap)
            if gap > 1:
                b = times_conjugate(b, _twiddle(turn))
                c = times_conjugate(c, _twiddle(2 * turn))
                d = times_conjugate(d, _twiddle(3 * turn))
            a, d, c, b = _four_point(get(z, at), b, c, d)
            put(z, at, a)
            put(z, at + gap, b)
            put(z, at + 2 * gap, c)
            put(z, at + 3 * gap, d)


@step
def forward(z: Array) -> None:
    """The DFT of `SIZE` rows, in place: Z[k] = sum over n of z[n] exp(-2 pi i k n / SIZE)."""
    _forward_pass(z, 64)
    _forward_pass(z, 16)
    _forward_pass(z, 4)
    _forward_pass(z, 1)


@step
def backward(z: Array) -> None:
    """The inverse DFT in place, without the division by `SIZE`. It takes `forward`'s row order."""
    _backward_pass(z, 1)
    _backward_pass(z, 4)
    _backward_pass(z, 16)
    _backward_pass(z, 64)
