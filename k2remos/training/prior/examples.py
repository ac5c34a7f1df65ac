"""What the prior's network is given in a scene, beside the truth; and batches of that."""

from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.passes import Passes
from k2remos.enhancement.prior.bands import log_bands
from k2remos.enhancement.prior.estimator import Gains, NetworkEstimator
from k2remos.enhancement.segments import Segment
from k2remos.enhancement.stft import HOP_SECONDS, power_of
from k2remos.runtime.arrays import Array, floats
from k2remos.training.prior.scenes import Scene

_CROPS, _CROP_FRAMES = 16, 384  # In a batch.
# Of a band's mean power, and of its noise. What lies further down is neither heard nor of any use.
_DEPTH, _DEPTH_IN_NOISE = 1e-3, 0.02


class Example(NamedTuple):
    """Attributes:
    cells: `Features.level` and `removed`, then for the speech and the noise the log-power that
        the gain applies to, then the true one; (6, frames, BANDS), with the floor's depth at 0.
    """

    cells: Array
    summary: Array


def examples(scene: Scene, gains: Gains, number: int) -> Iterator[Example]:
    """One for each of so many passes of the deconvolution."""
    times = np.arange(len(scene.speech)) * HOP_SECONDS
    passes = Passes([Segment(scene.spectra, times)], lambda main, _: NetworkEstimator(gains, main))
    [estimator], mean = passes.estimators, float(power_of(scene.spectra[0]).mean())
    assert isinstance(estimator, NetworkEstimator)
    truth = [log_bands(power, mean) for power in (scene.speech, scene.noise)]
    recorded, noise = (np.exp(bands) for bands in (estimator.input.recorded, truth[1]))
    floor = np.log(_DEPTH * recorded.mean(axis=0) + _DEPTH_IN_NOISE * np.median(noise, 0) + 1e-6)
    for done in range(number):
        if done:
            passes.deconvolve()
            passes.update_prior()
        (level, removed, summary), *given = estimator.input
        cells = np.stack([level, removed, *(power - floor for power in (*given, *truth))])
        yield Example(cells.astype(np.float16), summary)


def batches(pool: Sequence[Example], random: np.random.Generator) -> Iterator[Example]:
    """Without end, as (6, crops, frames, BANDS). No frame comes again before all have come.

    The network soon knows a scene by heart, and learns nothing more from it.
    """
    crops = chain.from_iterable(_crops(pool, random) for _ in count())
    while True:
        cells, summaries = zip(*islice(crops, _CROPS), strict=True)
        yield Example(floats(np.stack(cells, 1)), np.stack(summaries))


def _crops(pool: Sequence[Example], random: np.random.Generator) -> Iterator[Example]:
    """An example that is shorter than a crop repeats."""
    places = []
    for index, (cells, _) in enumerate(pool):
        number = max(1, round(cells.shape[1] / _CROP_FRAMES))
        spare = cells.shape[1] - _CROP_FRAMES
        starts = np.linspace(0, spare, number) if number > 1 else [random.random() * max(spare, 0)]
        places += [(index, int(start)) for start in starts]
    for index, start in random.permutation(places):
        cells, summary = pool[index]
        yield Example(cells.take(start + np.arange(_CROP_FRAMES), axis=1, mode="wrap"), summary)
