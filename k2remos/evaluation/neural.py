"""The base class of the benchmarks' neural recognisers, with their text normaliser and cache."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from k2remos.errors import BatchError
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.signature import signature
from k2remos.io.text import read_text
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array, floats

RATE = 16_000
_LEVEL = 0.05  # The RMS that every recogniser gets.


@dataclass(frozen=True)
class NeuralRecogniser(ABC):
    """A pretrained recogniser, unchanged, which decodes greedily.

    Attributes:
        model: its name on the Hugging Face hub, or its folder.
        cache: a folder that keeps each text under the signature of its audio and all settings.
    """

    model: PathLike
    cache: PathLike

    @abstractmethod
    def settings(self, samples: Array) -> dict[str, Any]:
        """The options that the result of `recognise` depends on, for the cache's key."""

    @abstractmethod
    def recognise(self, samples: Array) -> str:
        """The text of mono audio at `RATE`."""

    def transcribe(self, utterance: Utterance) -> str:
        """Recognise an utterance, and return a line of Kaldi's `text` with normalised words."""
        samples = utterance.read(RATE)[0][0]
        samples = floats(samples * (_LEVEL / max(float(samples.std()), 1e-9)))
        kept = Path(self.cache, f"{signature((self.model, self.settings(samples), samples))}.txt")
        if not kept.exists():
            write_lines(kept, [self.recognise(samples)])
        return " ".join([utterance.id, *normalised(read_text(kept))])


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise BatchError(f"this config needs an extra: pip install 'k2remos[{extra}]'") from None


@functools.cache
def _normaliser() -> Any:
    with needs_extra("whisper"):
        from whisper_normalizer.english import EnglishTextNormalizer
    return EnglishTextNormalizer()


def normalised(text: str) -> tuple[str, ...]:
    """Split text into words after Whisper's English normaliser, for references and hypotheses."""
    return tuple(_normaliser()(text).split())
