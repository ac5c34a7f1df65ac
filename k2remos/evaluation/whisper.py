"""Whisper as it comes, by faster-whisper: the neural recogniser that `enhance` is tried on."""

import functools
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.errors import BatchError
from k2remos.io.atomic import PathLike, write_lines
from k2remos.io.text import read_text
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array, floats

DEFAULT_MODEL = "openai/whisper-tiny"
_OPENAI = re.compile(r"(?:openai/whisper-)?((?:tiny|base|small|medium)(?:\.en)?|large-v[\w-]+)")
_RATE, _LEVEL = 16_000, 0.05
_OPTIONS = {
    "beam_size": 1,
    "temperature": 0,
    "without_timestamps": True,
    "condition_on_previous_text": False,
}
_PROMPT_TOKENS, _DECODER_TOKENS = 4, 448


@contextmanager
def _needs_extra() -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise BatchError("this config needs Whisper: pip install 'k2remos[whisper]'") from None


def whisper_folder(model: PathLike) -> str:
    """What faster-whisper is given for one of OpenAI's models: its own weights, converted.

    Args:
        model: such as `openai/whisper-tiny`, or `tiny` for short. A folder, or any other name, is
            left to faster-whisper.
    """
    size = _OPENAI.fullmatch(str(model))
    if not size or Path(model).is_dir():
        return str(model)
    with _needs_extra():
        from k2remos.evaluation.whisper_weights import converted
    try:
        return str(converted(f"openai/whisper-{size[1]}"))
    except OSError as error:
        cause = str(error).partition("\n")[0]
        raise BatchError(
            f"{model}: can't be fetched from huggingface.co: {cause}\n"
            "Without a network, give a model's folder as the config's `whisper`."
        ) from None


@functools.cache
def _normaliser() -> Any:
    with _needs_extra():
        from whisper_normalizer.english import EnglishTextNormalizer
    return EnglishTextNormalizer()


def normalised(text: str) -> tuple[str, ...]:
    """The words after Whisper's English normaliser, which both sides of a score go through."""
    return tuple(_normaliser()(text).split())


def _limit(samples: Array) -> int:
    """For 10 + 7 tokens a second, so that one looping hypothesis can't outweigh a whole test set.

    CTranslate2 writes at most half of the sum of this and the prompt.
    """
    tokens = 10 + int(np.ceil(7 * len(samples) / _RATE))
    return min(2 * tokens, _DECODER_TOKENS) - _PROMPT_TOKENS


class Whisper:
    """Greedy, in int8, on one core.

    Args:
        model: as for `whisper_folder`.
        cache: a folder that keeps each text under the hash of its audio.
        language: of the speech. The normaliser is the English one all the same.
    """

    def __init__(self, model: PathLike, cache: Path, language: str = "en") -> None:
        self._name, self._cache, self._language = model, cache, language

    def transcribe(self, utterance: Utterance) -> str:
        """A line of Kaldi's `text`."""
        samples = utterance.read(_RATE)[0][0]
        samples = floats(samples * (_LEVEL / max(float(samples.std()), 1e-9)))
        options = _OPTIONS | {"language": self._language, "max_new_tokens": _limit(samples)}
        digest = hashlib.sha256(repr((self._name, options)).encode() + samples.tobytes())
        kept = self._cache / f"{digest.hexdigest()[:32]}.txt"
        if not kept.exists():
            segments, _ = self._model.transcribe(samples, **options)
            write_lines(kept, [" ".join(segment.text for segment in segments)])
        return " ".join([utterance.id, *normalised(read_text(kept))])

    @functools.cached_property
    def _model(self) -> Any:
        with _needs_extra():
            from faster_whisper import WhisperModel
        where = whisper_folder(self._name)
        try:
            return WhisperModel(where, device="cpu", compute_type="int8", cpu_threads=1)
        except (OSError, RuntimeError, ValueError) as error:
            raise BatchError(f"{where}: not a model that faster-whisper loads: {error}") from None
