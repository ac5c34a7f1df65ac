"""The default front end: offline dereverberation, one window of a recording at a time."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from k2remos.enhancement.ctf.em import TAPS
from k2remos.enhancement.ctf.one_room import Backend
from k2remos.enhancement.ctf.segments import Segment
from k2remos.enhancement.enhancer import enhance_chunks
from k2remos.enhancement.findings import Findings
from k2remos.enhancement.segmentation.clips import Clips, Excerpt
from k2remos.enhancement.segmentation.faults import Fault, warnings_of
from k2remos.enhancement.stft import BINS
from k2remos.errors import InputError, some_of
from k2remos.frontend.base import FrontEnd, Processed
from k2remos.frontend.priors import GivenPrior, open_backend
from k2remos.io.audio.stream import MAX_CHANNELS, AudioStream, checked
from k2remos.io.data import as_samples
from k2remos.io.neighbours import Group, can_be_read_again
from k2remos.io.shard import with_groups
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Samples
from k2remos.runtime.workers import Workers, warn_once

_GROUPS_KEPT = 8
_GPU_THREADS = 3  # One reads and one writes, while the third waits for the GPU.


@dataclass(frozen=True)
class Offline(FrontEnd):
    """Deconvolves each recording. Short ones share a room with their neighbours, in any job."""

    backend: Backend
    threads: int = 1

    @staticmethod
    def of(prior: GivenPrior = None, device: str = "cpu") -> "Offline":
        return Offline(open_backend(prior, device=device), 1 if device == "cpu" else _GPU_THREADS)

    def prepare(
        self, utterances: Iterable[Utterance], workers: Workers
    ) -> tuple[Iterator[Utterance], FrontEnd]:
        return with_groups(utterances), replace(self)  # The copy has seen no other data's groups.

    def compile(self) -> None:
        noise = np.random.default_rng(0).standard_normal((1, 2 * TAPS, 2 * BINS), np.float32)
        self.backend.dereverberate([Segment(noise.view(np.complex64), np.zeros(2 * TAPS))])

    @contextmanager
    def process(self, utterance: Utterance) -> Iterator[Processed]:
        found, clips, unread = Findings(), None, list[str]()
        with utterance.open_talkers() as stream:
            start = Excerpt(stream.peek(self.backend.config.clip_seconds), stream.rate)
            is_clip = start.seconds < self.backend.config.clip_seconds
            if utterance.group and is_clip and can_be_read_again(utterance):
                clips, unread = self._clips(utterance.group)
            if unread:
                warn_once(
                    "neighbours",
                    f"{utterance.id}: is enhanced without {some_of(unread)}, which may share its "
                    "room and couldn't be read. A rerun does it again",
                )
            if clips and clips.shares_a_room(utterance.id):
                chunks: Iterable[Samples] = [clips.enhance(utterance.id, found)]
            else:
                chunks = enhance_chunks(stream.chunks, stream.rate, self.backend, found)
            audio = AudioStream(stream.rate, _then_warning(chunks, utterance, found), stream.length)
            yield Processed(audio, found, is_provisional=bool(unread))

    @functools.cached_property
    def _clips(self) -> Callable[[Group], tuple[Clips, list[str]]]:
        """`_read_clips`, which remembers the latest groups, so that their rooms are learnt once."""
        return functools.lru_cache(_GROUPS_KEPT)(functools.partial(_read_clips, self.backend))

    def __getstate__(self) -> dict[str, Any]:
        return {"backend": self.backend}


def _read_clips(backend: Backend, group: Group) -> tuple[Clips, list[str]]:
    """Read the start of each utterance in a group. Also return the ids whose read failed."""
    members, excerpts = list(filter(can_be_read_again, group.members)), {}
    for member in members:
        # A fault is reported when that utterance's own turn comes.
        with suppress(InputError), member.open_talkers() as stream:
            excerpts[member.id] = Excerpt(stream.peek(backend.config.clip_seconds), stream.rate)
    return Clips(excerpts, backend), [each.id for each in members if each.id not in excerpts]


def _then_warning(
    chunks: Iterable[Samples], utterance: Utterance, found: Findings
) -> Iterator[Samples]:
    yield from chunks
    ids = utterance.channel_ids or utterance.channels or range(MAX_CHANNELS)
    _warn_of_channels(found, utterance.id, ids)


def _warn_of_channels(found: Findings, name: str, ids: Sequence[int]) -> None:
    """Warn of channels that were summed, left out or replaced. `ids` names the channels."""
    if found.talkers:
        talkers = " and ".join(str(ids[row]) for row in sorted(found.talkers))
        warn_once(
            "sources",
            f"{name}: channels {talkers} hold different talkers. "
            "Each is enhanced by itself, and the output is their sum; --channel picks one",
        )
    main = min(found.main_channels - {0}, default=0)
    faults = ({0: Fault.SILENT} if main else {}) | found.faults
    # One side of a call is silent, or has only its line's noise, while the other side talks.
    faults = {row: fault for row, fault in faults.items() if row not in found.talkers}
    for topic, message in warnings_of(faults, ids, 0, main):
        warn_once(topic, f"{name}: {message}")


def enhance_samples(samples: Any, sampling_rate: int, *, prior: GivenPrior = None) -> Any:
    """Remove reverberation and reduce noise in one recording.

    Args:
        samples: (samples,) or (microphones, samples), as an array or a tensor. It is not a batch.
        sampling_rate: in Hz.
        prior: "large", or a `SpeechPrior`, a `LargePrior` or a file, in place of the default one.

    Returns:
        The dry speech in float32, (samples,) or (1, samples). A tensor gives one on its device.

    Example:
        >>> k2remos.enhance_samples(samples, 16000).shape == samples.shape
        True
    """
    is_tensor = hasattr(samples, "detach")
    given: Any = samples.detach().cpu() if is_tensor else np.asarray(samples)
    audio = as_samples(given.float() if is_tensor and given.is_floating_point() else given)
    stream, found = checked("the audio", int(sampling_rate), [audio]), Findings()
    dry = np.hstack(list(enhance_chunks(stream.chunks, stream.rate, open_backend(prior), found)))
    _warn_of_channels(found, "the audio", range(len(audio)))
    dry = dry[0] if given.ndim == 1 else dry
    return samples.detach().float().new_tensor(dry) if is_tensor else dry
