"""Excerpts of noise recordings: drawing one, and reading one that was drawn."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import soundfile

from k2remos.errors import BatchError
from k2remos.io.utterance import FileSource
from k2remos.runtime.arrays import Array, Samples
from k2remos.runtime.workers import warn_once
from k2remos.simulation.sounds import Pool, Sound, cached, utterance_of

Excerpt: TypeAlias = dict[str, Any]
"""Plain data with three keys.

`noise` is the recording, as a `Sound`. `spans` has a list of [first, stop] samples, at the speech's
rate, for the recording's own channels, and another list for each microphone that it lacks. `seek`
says whether only that part of the file is decoded.
"""

_DRAWS = 20  # Tries for each recording, to find an excerpt that is not silent.
_STEP_SECONDS = 0.1
_SILENT = 10 ** (-55 / 10)  # A step is silent below this share of the loudest step's power.
_LEAST_UNSCANNED = 1e-5  # The RMS of an excerpt. A lossy codec gives less for digital silence.


class _Layout(NamedTuple):
    """A noise recording at the speech's rate.

    Attributes:
        stretches: the first sample and the end of each stretch that excerpts come from, (count, 2).
        seek: whether an excerpt is read by seeking.
    """

    channels: int
    stretches: Array
    seek: bool


@dataclass(frozen=True)
class RecordedNoise:
    """Draws excerpts from noise recordings.

    Attributes:
        scans: whether a recording is read whole when it is first drawn, so that excerpts skip its
            silent stretches. Without that, only the excerpt is decoded, unless it proves to be
            silent. That suits a training loop, whose workers start anew in each epoch.
    """

    pool: Pool
    scans: bool

    def draw(self, random: np.random.Generator, shape: tuple[int, ...], rate: int) -> Excerpt:
        """A short recording repeats. Microphones that it lacks get other excerpts of its first."""
        microphones, length = shape
        for attempt in range(_DRAWS * len(self.pool)):
            noise = self.pool[index := random.integers(len(self.pool))]
            scans = self.scans or attempt > 0
            channels, stretches, seek = (_scanned if scans else _stated)(noise, rate)
            if not (size := int(np.diff(stretches).sum())):
                place = self.pool.utterances[index].place
                warn_once(place + noise["id"], f"{place}: the noise {noise['id']} is silent")
                continue
            starts = random.integers(
                size - length + 1 if size >= length else size, size=microphones
            )
            spans = [_spans(stretches, at, length) for at in [starts[0], *starts[channels:]]]
            excerpt = {"noise": noise, "spans": spans, "seek": seek}
            # Only a shorter excerpt can be silent within steps that all sound.
            is_sure = scans and length >= 2 * _STEP_SECONDS * rate
            least = 0 if scans else _LEAST_UNSCANNED
            if is_sure or read_excerpt(excerpt, shape, rate)[0].std() > least:
                return excerpt
        raise BatchError(f"{self.pool.utterances[0].place}: the noise is silent")


def read_excerpt(excerpt: Excerpt, shape: tuple[int, ...], rate: int) -> Samples:
    """The excerpt's samples, (microphones, samples). It repeats if more is asked for."""
    rows: list[Array] = []
    for spans in excerpt["spans"]:
        if excerpt["seek"]:
            first = min(start for start, _ in spans)
            samples = _part(excerpt["noise"], rate, first, max(stop for _, stop in spans))
        else:
            first, samples = 0, _whole(excerpt["noise"], rate)
        joined = np.hstack([samples[:, start - first : stop - first] for start, stop in spans])
        rows += [np.resize(row, shape[1]) for row in joined[: 1 if rows else shape[0]]]
    return np.stack(rows)


def _spans(stretches: Array, start: int, length: int) -> list[list[int]]:
    """Where `length` samples lie, from the sample `start` of the joined stretches, going round."""
    ends = np.cumsum(np.diff(stretches))
    index = int(np.searchsorted(ends, start, side="right"))
    first, spans = int(stretches[index, 1] - (ends[index] - start)), []
    length = min(length, int(ends[-1]))  # `read_excerpt` repeats one round.
    while length:
        stop = min(int(stretches[index, 1]), first + length)
        spans.append([first, stop])
        length, index = length - (stop - first), (index + 1) % len(stretches)
        first = int(stretches[index, 0])
    return spans


@cached(16, lambda layout: 300 + layout.stretches.nbytes)
def _scanned(noise: Sound, rate: int) -> _Layout:
    """The layout without the silent stretches. Seeking is used where it changes no sample."""
    samples, step = _whole(noise, rate), round(_STEP_SECONDS * rate)
    power = np.array(
        [part.var() for part in np.split(samples[0], range(step, len(samples.T), step))]
    )
    edges = np.flatnonzero(np.diff(power > _SILENT * power.max(), prepend=False, append=False))
    stretches, is_lossless = np.minimum(edges * step, samples.shape[1]).reshape(-1, 2), False
    if noise["type"] == "file":
        with suppress(soundfile.LibsndfileError):
            file = soundfile.info(noise["source"])
            is_plain = (file.samplerate, file.channels) in ((rate, 1), (rate, 2))
            is_lossless = is_plain and file.subtype.startswith(("PCM", "FLOAT"))
    return _Layout(len(samples), stretches, is_lossless)


@cached(16, lambda layout: 300)
def _stated(noise: Sound, rate: int) -> _Layout:
    """The layout by the file's header, or a scanned one where the header states no length."""
    if isinstance(source := utterance_of(noise).source, FileSource):
        with source.open() as stream:
            length = stream.length * rate // stream.rate
        if length:
            channels = len(_part(noise, rate, 0, min(length, rate // 100)))
            return _Layout(channels, np.array([[0, length]]), True)
    return _scanned(noise, rate)


@cached(256, lambda samples: samples.nbytes)
def _whole(noise: Sound, rate: int) -> Samples:
    return utterance_of(noise).read(rate)[0]


@cached(128, lambda samples: samples.nbytes)
def _part(noise: Sound, rate: int, first: int, stop: int) -> Samples:
    """Samples of a file, found by seeking. The cache keeps them from the draw to the rendering."""
    utterance = utterance_of(noise)
    source = utterance.source
    assert isinstance(source, FileSource)
    origin = round(source.start * rate)
    with replace(source, start=(origin + first) / rate, end=(origin + stop) / rate).open() as part:
        samples = part.at_rate(rate).read()
    return samples[list(utterance.channels)] if utterance.channels else samples
