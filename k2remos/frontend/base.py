"""`FrontEnd`: the interface through which the writers, the decoder and the recipe get dry audio."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from k2remos.enhancement.findings import Findings
from k2remos.errors import require
from k2remos.io.audio.stream import AudioStream
from k2remos.io.shard import on_each
from k2remos.io.utterance import Utterance, files_of
from k2remos.runtime.arrays import Array, Frames, Samples
from k2remos.runtime.workers import Workers

if TYPE_CHECKING:
    from k2remos.features.config import MelConfig


class Processed(NamedTuple):
    """A front end's output for one utterance.

    Attributes:
        audio: mono, with the utterance's rate, length and timing. It is computed as it is read.
        findings: the room and the noise that were found. They are complete once `audio` is read.
        log_mel: the front end's own estimate of the clean features, if it has `mel` settings.
        is_provisional: whether a neighbour that it needed couldn't be read, so that a rerun may
            give another result.
    """

    audio: AudioStream
    findings: Findings | None = None
    log_mel: Frames | None = None
    is_provisional: bool = False


class FrontEnd(ABC):
    """Turns far-field utterances into drier ones.

    A front end is a frozen dataclass of its settings, so that it can travel to workers, and so that
    a rerun can tell whether earlier results still hold.
    """

    is_streaming = False
    """Whether audio comes out while it is still going in."""

    threads = 1
    """How many utterances a lone process should work on at once. More keep a GPU supplied."""

    @property
    def mel(self) -> "MelConfig | None":
        """The settings of the features in `Processed.log_mel`, or None if there are none."""
        return None

    def prepare(
        self, utterances: Iterable[Utterance], workers: Workers
    ) -> tuple[Iterator[Utterance], "FrontEnd"]:
        """Look at a whole data set. Returns its utterances, and a front end set up for them."""
        return iter(utterances), self

    def compile(self) -> None:  # noqa: B027 - Most front ends have no kernels.
        """Compile the kernels once, before the workers start or a pipe's audio has to wait."""

    @abstractmethod
    def process(self, utterance: Utterance) -> AbstractContextManager[Processed]:
        """Enhance an utterance from `prepare`. Read the result's audio within the context."""

    def apply(self, utterances: Iterable[Utterance], workers: Workers) -> Iterator[Utterance]:
        """The utterances with dry audio, which is computed whenever it is read."""
        utterances, ready = self.prepare(utterances, workers)
        return on_each(ready.enhanced, utterances)

    def enhanced(self, utterance: Utterance) -> Utterance:
        """`apply` for one utterance that has come through `prepare`, or that stands alone."""
        require(utterance.fbank is None, "the front end needs audio, not stored features")
        return utterance.with_audio(_ProcessedSource(self, utterance))


class Filter(FrontEnd):
    """A front end that is a function of one whole utterance's samples, such as a baseline."""

    @abstractmethod
    def filter(self, samples: Samples, rate: int) -> Array:
        """Enhance audio of the shape (microphones, samples), and return (samples,)."""

    @contextmanager
    def process(self, utterance: Utterance) -> Iterator[Processed]:
        samples, rate = utterance.read()
        yield Processed(AudioStream(rate, [self.filter(samples, rate)[None]]))


@dataclass(frozen=True)
class _ProcessedSource:
    front_end: FrontEnd
    recorded: Utterance

    @property
    def is_in_memory(self) -> bool:
        return getattr(self.recorded.source, "is_in_memory", False)

    @property
    def files(self) -> list[Path]:
        return files_of(self.recorded.source)

    @contextmanager
    def open(self) -> Iterator[AudioStream]:
        with self.front_end.process(self.recorded) as processed:
            yield processed.audio
