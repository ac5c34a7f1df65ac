"""Draw random excerpts of noise recordings, and read the samples of an excerpt."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import soundfile

from k2remos.errors import BatchError
from k2remos.io.audio.sndfile import sndfile_name
from k2remos.io.utterance import FileSource
from k2remos.runtime.arrays import Array, Samples
from k2remos.runtime.workers import warn_once
from k2remos.simulation.sounds import Pool, Sound, cached, utterance_of

Excerpt: TypeAlias = dict[str, Any]
"""The description of a noise excerpt, as plain data that a manifest can hold. Its keys are:

- `noise`: the recording, as a `Sound`.
- `spans`: lists of [first, stop] sample indices, at the speech's rate. The first list is for the
  recording's own channels. Each further list is for a microphone that the recording lacks.
- `seek`: whether to decode only that part of the file.
"""

_DRAWS = 20  # Attempts per recording to find an excerpt that is not silent.
_BLOCK_SECONDS = 0.1  # Silence is detected in blocks of this length.
_SILENT = 10 ** (-55 / 10)  # A block is silent below this share of the loudest block's power.
# In a recording that was not scanned, an excerpt counts as silent up to this RMS. It is above 0
# because a lossy codec doesn't decode digital silence to exact zeros.
_LEAST_UNSCANNED = 1e-5


class _Layout(NamedTuple):
    """The parts of a noise recording that excerpts may come from, and how to read them.

    Attributes:
        segments: each part's first sample and its end, at the speech's rate, (count, 2).
        seek: whether an excerpt is read by seeking, instead of decoding the whole recording.
    """

    channels: int
    segments: Array
    seek: bool


@dataclass(frozen=True)
class RecordedNoise:
    """Draws excerpts from noise recordings.

    Attributes:
        scans: whether a recording is read whole when it is first drawn, so that excerpts skip its
            silent segments. If not, only the excerpt is decoded, unless it turns out to be silent.
            That suits a training loop, whose workers restart in each epoch.
    """

    pool: Pool
    scans: bool

    def draw(self, random: np.random.Generator, shape: tuple[int, ...], rate: int) -> Excerpt:
        """Draw an excerpt that is not silent, for audio of this shape, (microphones, samples).

        A recording that is too short is repeated. If it has too few channels, each further
        microphone gets another excerpt of its first channel.
        """
        microphones, length = shape
        for attempt in range(_DRAWS * len(self.pool)):
            noise = self.pool[index := random.integers(len(self.pool))]
            scans = self.scans or attempt > 0
            channels, segments, seek = (_scanned if scans else _stated)(noise, rate)
            if not (size := int(np.diff(segments).sum())):
                place = self.pool.utterances[index].place
                warn_once(place + noise["id"], f"{place}: the noise {noise['id']} is silent")
                continue
            starts = random.integers(
                size - length + 1 if size >= length else size, size=microphones
            )
            spans = [_spans(segments, at, length) for at in [starts[0], *starts[channels:]]]
            excerpt = {"noise": noise, "spans": spans, "seek": seek}
            # An excerpt this long covers a whole block, and the scan kept no silent block.
            is_sure = scans and length >= 2 * _BLOCK_SECONDS * rate
            least = 0 if scans else _LEAST_UNSCANNED
            if is_sure or read_excerpt(excerpt, shape, rate)[0].std() > least:
                return excerpt
        raise BatchError(f"{self.pool.utterances[0].place}: the noise is silent")


def read_excerpt(excerpt: Excerpt, shape: tuple[int, ...], rate: int) -> Samples:
    """Read an excerpt's samples, (microphones, samples). It repeats if `shape` is longer."""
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


def _spans(segments: Array, start: int, length: int) -> list[list[int]]:
    """Find the [first, stop] spans of an excerpt of `length` samples in the recording.

    `start` is a sample index into the segments as if they were joined. After the last segment, the
    excerpt continues with the first.
    """
    ends = np.cumsum(np.diff(segments))
    index = int(np.searchsorted(ends, start, side="right"))
    first, spans = int(segments[index, 1] - (ends[index] - start)), []
    length = min(length, int(ends[-1]))  # Cover them once; `read_excerpt` repeats that.
    while length:
        stop = min(int(segments[index, 1]), first + length)
        spans.append([first, stop])
        length, index = length - (stop - first), (index + 1) % len(segments)
        first = int(segments[index, 0])
    return spans


@cached(16, lambda layout: 300 + layout.segments.nbytes)
def _scanned(noise: Sound, rate: int) -> _Layout:
    """Read a whole recording, and find its segments that are not silent.

    The layout allows seeking only in files where that gives exactly the same samples.
    """
    samples, block = _whole(noise, rate), round(_BLOCK_SECONDS * rate)
    power = np.array(
        [part.var() for part in np.split(samples[0], range(block, len(samples.T), block))]
    )
    edges = np.flatnonzero(np.diff(power > _SILENT * power.max(), prepend=False, append=False))
    segments, is_lossless = np.minimum(edges * block, samples.shape[1]).reshape(-1, 2), False
    if noise["type"] == "file":
        with suppress(soundfile.LibsndfileError):
            file = soundfile.info(sndfile_name(Path(noise["source"])))
            is_plain = (file.samplerate, file.channels) in ((rate, 1), (rate, 2))
            is_lossless = is_plain and file.subtype.startswith(("PCM", "FLOAT"))
    return _Layout(len(samples), segments, is_lossless)


@cached(16, lambda layout: 300)
def _stated(noise: Sound, rate: int) -> _Layout:
    """Take a whole recording as one segment, or scan it if no file header states its length."""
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
    """Read a part of a file by seeking. It is cached, since both drawing and rendering read it."""
    utterance = utterance_of(noise)
    source = utterance.source
    assert isinstance(source, FileSource)
    origin = round(source.start * rate)
    with replace(source, start=(origin + first) / rate, end=(origin + stop) / rate).open() as part:
        samples = part.at_rate(rate).read()
    return samples[list(utterance.channels)] if utterance.channels else samples
