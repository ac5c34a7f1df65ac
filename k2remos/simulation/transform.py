"""The lhotse transform of lazily simulated cuts. Import this module to load their manifests."""

import threading
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from lhotse.augmentation import AudioTransform
from lhotse.utils import compute_num_samples

from k2remos.errors import require
from k2remos.io.audio.stream import AudioStream
from k2remos.runtime.arrays import Samples, floats
from k2remos.simulation.excerpts import Excerpt, read_excerpt
from k2remos.simulation.flac import as_if_stored
from k2remos.simulation.scene import Scene

# Through rounding, a later transform may ask for times that lie this far outside the span.
_ROUNDING_SECONDS = 0.002


@dataclass
class K2remosSimulate(AudioTransform):
    """Renders a cut's scene when its audio is loaded. Manifests refer to this class by its name.

    It always renders the cut's whole span. So a part of the cut has the same samples as it has in
    the whole cut, including the reverberation of the speech before it.

    Attributes:
        scene: the fields of a `Scene`.
        excerpts: the scene's noise excerpts, in the order in which they are used.
        span: the indices of the cut's first sample and of its end, in the recording.
        length: the number of samples in the recording.
        rows: how many channels lhotse passes in.
        speech_rows: the indices of the channels that hold the speech, with the main microphone
            first.
        as_flac: whether the result is scaled and rounded as a FLAC file of it would be.
    """

    scene: dict[str, Any]
    excerpts: list[Excerpt]
    span: list[int]
    length: int
    rows: int
    speech_rows: list[int]
    as_flac: bool = False

    def __post_init__(self) -> None:
        # lhotse passes the wanted times to `reverse_timestamps`, and then only the samples to
        # `__call__`. In between, this keeps each thread's length to render and slice to return.
        self._requests: dict[int, tuple[int, slice]] = {}

    def reverse_timestamps(self, offset: float, duration: Any, sampling_rate: int) -> tuple:
        rate, (start, stop) = self.scene["rate"], self.span
        first = round(offset * rate)
        last = self.length if duration is None else first + compute_num_samples(duration, rate)
        if first < start - _ROUNDING_SECONDS * rate or last > stop + _ROUNDING_SECONDS * rate:
            start, stop = min(start, first), max(stop, last)  # The cut has been extended.
        wanted = slice(max(first - start, 0), last - start)
        self._requests[threading.get_ident()] = stop - start, wanted
        return start / rate, None if (start, stop) == (0, self.length) else (stop - start) / rate

    def __call__(self, samples: Samples, sampling_rate: int) -> Samples:
        whole = samples.shape[1], slice(None)  # A mix doesn't call `reverse_timestamps`.
        length, wanted = self._requests.pop(threading.get_ident(), whole)
        require(
            len(samples) == self.rows,
            "lhotse picks channels before it transforms them, so a lazily simulated cut must be "
            "loaded with all of its channels; --microphones 1 gives mono cuts",
        )
        speech = floats(samples[self.speech_rows, :length])
        speech = np.pad(speech, ((0, 0), (0, length - speech.shape[1])), "reflect")
        scene, excerpts = Scene(**self.scene), cycle(self.excerpts)
        stream = AudioStream(scene.rate, [speech])
        blocks = scene.render(
            stream,
            again=lambda: nullcontext(stream),
            recorded_noise=lambda _, shape, rate: read_excerpt(next(excerpts), shape, rate),
        )
        audio = np.hstack(list(blocks))
        if not scene.rir and len(audio) == self.rows:  # The channels keep their ids.
            audio = audio[np.argsort(self.speech_rows)]
        return (as_if_stored(audio) if self.as_flac else audio)[:, wanted]
