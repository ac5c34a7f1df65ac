"""Measure how close the inner kernels come to a CPU core's peak arithmetic rate.

    .venv/bin/python local/benchmark_kernels.py

The peak is measured on a loop of independent fused multiply-adds. REMOS's operations are counted in
its assembly code, which also shows that they are SIMD instructions, with no call to a scalar
library.
"""

import re
import timeit
from collections.abc import Callable

import numba
import numpy as np

from k2remos.emissions.gmm import LinearScorer
from k2remos.emissions.remos.integrated import split
from k2remos.kernels.jit import OPTIONS
from k2remos.kernels.lanes import WIDTH, load, pad, store

ARITHMETIC = re.compile(
    r"^\s+v(?:fn?m(?:add|sub)\d+|add|sub|mul|div|sqrt|min|max)([ps])s\s.*%([xyz])mm", re.M
)
LANES = {"x": 4, "y": 8, "z": 16}
compiled = numba.njit(**OPTIONS)


@compiled
def multiply_add(values: np.ndarray, times: int) -> None:
    a, b, c, d = load(values, 0, 0), load(values, 1, 0), load(values, 2, 0), load(values, 3, 0)
    e, f, g, h, k = a + 1.0, b + 1.0, c + 1.0, d + 1.0, load(values, 4, 0)
    for _ in range(times):
        a, b, c, d = a * k + k, b * k + k, c * k + k, d * k + k
        e, f, g, h = e * k + k, f * k + k, g * k + k, h * k + k
    store(values, 0, 0, a + b + c + d + e + f + g + h)


@compiled
def splits(given: np.ndarray) -> None:
    for at in range(0, given.shape[1], WIDTH):
        found = split(
            load(given, 0, at), load(given, 1, at), load(given, 2, at), load(given, 3, at)
        )
        store(given, 4, at, found.log_mass + found.deviation)


def seconds(run: Callable[[], object]) -> float:
    run()
    return min(timeit.repeat(run, number=20, repeat=30)) / 20


def main() -> None:
    random = np.random.default_rng(0)
    values = pad(random.uniform(0.3, 0.7, (5, WIDTH)))
    peak = 8 * WIDTH * 100_000 / seconds(lambda: multiply_add(values, 100_000))
    print(f"peak: {peak / 1e9:.0f} G multiply-adds per second")

    score, terms = (
        LinearScorer(random.normal(size=(128, 3, 79))),
        np.float32(random.normal(size=(1024, 79))),
    )
    rate = 128 * 3 * 79 * 1024 / seconds(lambda: score(terms))
    print(
        f"mfcc39 3G mixtures: {rate / 1e9:.0f} G multiply-adds per second, {rate / peak:.0%} of it"
    )

    given = pad(np.vstack([random.normal(-2, 2, (2, 1024)), random.uniform(0.3, 3, (3, 1024))]))
    each = seconds(lambda: splits(given)) / given.shape[1]
    found = ARITHMETIC.findall(splits.inspect_asm(splits.signatures[0]))
    operations = sum(LANES[register] for kind, register in found if kind == "p") / WIDTH
    print(
        f"integrated REMOS: {each * 1e9:.1f} ns per channel, in {operations:.0f} packed and "
        f"{sum(kind == 's' for kind, _ in found)} scalar operations, "
        f"{operations / each / peak:.0%} of it"
    )


if __name__ == "__main__":
    main()
