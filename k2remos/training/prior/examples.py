"""Training examples for the prior: the network's input in a scene, and the target powers."""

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
from k2remos.training.prior.losses import DEPTH, DEPTH_IN_NOISE
from k2remos.training.prior.scenes import Scene

_CROPS, _CROP_FRAMES = 16, 384  # Crops in a batch, and frames in a crop.


class Example(NamedTuple):
    """The network's input and targets for one recording, or for a batch of crops.

    Attributes:
        cells: six planes, (6, frames, BANDS). The first two are `Features.level` and `removed`. The
            next two are the log-powers to which the speech gain and the noise gain apply. The last
            two are the true log-powers of speech and noise. Planes 2 to 5 are relative to the
            loss's floor.
        summary: `Features.summary`, (1, SUMMARY). A causal network has one for each step.
    """

    cells: Array
    summary: Array


def examples(scene: Scene, gains: Gains, number: int) -> Iterator[Example]:
    """Run the offline front end on a scene, and yield an example for each of `number` passes."""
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
    """Run the streaming front end on scenes, and yield an example per scene and stage.

    The scenes go through one filter in turn, so that the network meets a change of room.
    """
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
    """A scene's true log-powers of speech and noise, relative to its `mean` power."""

    def __init__(self, scene: Scene) -> None:
        power = power_of(scene.spectra[0])
        self.mean = float(power.mean())
        self._bands = [log_bands(own, self.mean) for own in (scene.speech, scene.noise)]
        recorded, noise = np.exp(log_bands(power, self.mean)), np.exp(self._bands[1])
        floor = DEPTH * recorded.mean(axis=0) + DEPTH_IN_NOISE * np.median(noise, axis=0)
        self._floor = np.log(floor + 1e-6)

    def example(self, given: Sequence[Array] | Array, summary: Array) -> Example:
        """Add the targets to the four input planes in `given`, which may end before the scene."""
        cells = np.stack([*given, *(own[: len(given[0])] for own in self._bands)])
        cells[2:] -= self._floor
        return Example(cells.astype(np.float16), summary)


def batches(pool: Sequence[Example], random: np.random.Generator) -> Iterator[Example]:
    """Yield batches of crops without end. Their `cells` are (6, crops, frames, BANDS).

    No frame is used again until all have been used, because the network soon memorises a scene and
    then learns nothing more from it.
    """
    crops = chain.from_iterable(_crops(pool, random) for _ in count())
    while True:
        cells, summaries = zip(*islice(crops, _CROPS), strict=True)
        yield Example(floats(np.stack(cells, 1)), np.stack(summaries))


def _crops(pool: Sequence[Example], random: np.random.Generator) -> Iterator[Example]:
    """Cut each example into crops, and yield them in random order. Short examples repeat."""
    offsets = []
    for index, (cells, _) in enumerate(pool):
        number = max(1, round(cells.shape[1] / _CROP_FRAMES))
        spare = cells.shape[1] - _CROP_FRAMES
        starts = np.linspace(0, spare, number) if number > 1 else [random.random() * max(spare, 0)]
        offsets += [(index, int(start)) for start in starts]
    for index, start in random.permutation(offsets):
        cells, summary = pool[index]
        if len(summary) > 1:
            start -= start % STACKED
            steps = (start + np.arange(0, _CROP_FRAMES, STACKED)) // STACKED
            summary = summary.take(steps, axis=0, mode="wrap")
        yield Example(cells.take(start + np.arange(_CROP_FRAMES), axis=1, mode="wrap"), summary)
