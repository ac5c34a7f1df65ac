"""What the prior's network is given in a scene, beside the truth; and batches of that."""

from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from k2remos.enhancement.config import DEFAULT
from k2remos.enhancement.ctf.passes import Passes
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.live.steps import LiveFilter
from k2remos.enhancement.prior.bands import log_bands
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.estimator import Gains, NetworkEstimator
from k2remos.enhancement.prior.running import STAGE_LAGS
from k2remos.enhancement.prior.weights import STACKED
from k2remos.enhancement.stft import BINS, HOP_SECONDS, power_of
from k2remos.runtime.arrays import Array, floats
from k2remos.training.prior.scenes import Scene

_CROPS, _CROP_FRAMES = 16, 384  # In a batch.
# Of a band's mean power, and of its noise. What lies further down is neither heard nor of any use.
_DEPTH, _DEPTH_IN_NOISE = 1e-3, 0.02


class Example(NamedTuple):
    """Attributes:
    cells: `Features.level` and `removed`, then for the speech and the noise the log-power that
        the gain applies to, then the true one; (6, frames, BANDS), with the floor's depth at 0.
    summary: (1, SUMMARY), or one for each step.
    """

    cells: Array
    summary: Array


def examples(scene: Scene, gains: Gains, number: int) -> Iterator[Example]:
    """One for each of so many passes of the deconvolution."""
    times = np.arange(len(scene.speech)) * HOP_SECONDS
    passes = Passes(
        [Segment(scene.spectra, times)], lambda main, _: NetworkEstimator(gains, main), DEFAULT
    )
    [estimator] = passes.estimators
    assert isinstance(estimator, NetworkEstimator)
    truth = _Truth(scene)
    for done in range(number):
        if done:
            passes.deconvolve()
            passes.update_prior()
        (level, removed, summary), *given = estimator.input
        yield truth.example([level, removed, *given], summary[None])


def live_examples(scenes: Sequence[Scene], network: CausalNetwork) -> Iterator[Example]:
    """One for each stage in each scene. They are heard in turn, so that the place changes."""
    microphones = min(len(scene.spectra) for scene in scenes)
    live = LiveFilter(network, microphones, BINS, look_ahead=0, config=DEFAULT)
    for scene in scenes:
        truth, inputs = _Truth(scene), []
        spectra = np.ascontiguousarray(scene.spectra[:microphones] / np.float32(truth.mean**0.5))
        for start in range(0, spectra.shape[1] - STACKED + 1, STACKED):
            live.step(spectra[:, start : start + STACKED])
            (level, removed, summary), *given = live.estimator.input
            inputs.append((np.array([level, removed, *given]), summary.copy()))
        cells, summaries = zip(*inputs, strict=True)
        all_cells, all_summaries = np.concatenate(cells, axis=2), np.stack(summaries, axis=1)
        for stage, lag in enumerate(STAGE_LAGS):
            yield truth.example(all_cells[:, stage, lag:], all_summaries[stage, lag // STACKED :])


class _Truth:
    """Log-powers are relative to the recording's `mean` power."""

    def __init__(self, scene: Scene) -> None:
        power = power_of(scene.spectra[0])
        self.mean = float(power.mean())
        self._bands = [log_bands(own, self.mean) for own in (scene.speech, scene.noise)]
        recorded, noise = np.exp(log_bands(power, self.mean)), np.exp(self._bands[1])
        floor = _DEPTH * recorded.mean(axis=0) + _DEPTH_IN_NOISE * np.median(noise, axis=0)
        self._floor = np.log(floor + 1e-6)

    def example(self, given: Sequence[Array] | Array, summary: Array) -> Example:
        """`given` has the first four of its cells, for the first frames."""
        cells = np.stack([*given, *(own[: len(given[0])] for own in self._bands)])
        cells[2:] -= self._floor
        return Example(cells.astype(np.float16), summary)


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
        if len(summary) > 1:
            start -= start % STACKED
            steps = (start + np.arange(0, _CROP_FRAMES, STACKED)) // STACKED
            summary = summary.take(steps, axis=0, mode="wrap")
        yield Example(cells.take(start + np.arange(_CROP_FRAMES), axis=1, mode="wrap"), summary)
