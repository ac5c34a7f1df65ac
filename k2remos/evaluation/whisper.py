"""Whisper, unchanged and run by faster-whisper: a neural recogniser to test `enhance` with."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from k2remos.errors import BatchError
from k2remos.evaluation.neural import RATE, NeuralRecogniser, needs_extra
from k2remos.io.atomic import PathLike
from k2remos.runtime.arrays import Array

DEFAULT_MODEL = "openai/whisper-tiny"
_OPENAI = re.compile(r"(?:openai/whisper-)?((?:tiny|base|small|medium)(?:\.en)?|large-v[\w-]+)")
_LOADING = {"device": "cpu", "compute_type": "int8", "cpu_threads": 1}
_OPTIONS = {
    "beam_size": 1,
    "temperature": 0,
    "without_timestamps": True,
    "condition_on_previous_text": False,
}
_PROMPT_TOKENS, _DECODER_TOKENS = 4, 448


def whisper_folder(model: PathLike) -> str:
    """The folder or name to give faster-whisper. OpenAI's models are downloaded and converted.

    Args:
        model: one of OpenAI's names, such as `openai/whisper-tiny`, or `tiny` for short. A folder,
            or any other name, is returned as it is.
    """
    size = _OPENAI.fullmatch(str(model))
    if not size or Path(model).is_dir():
        return str(model)
    with needs_extra("whisper"):
        from k2remos.evaluation.whisper_weights import converted
    try:
        return str(converted(f"openai/whisper-{size[1]}"))
    except OSError as error:
        cause = str(error).partition("\n")[0]
        raise BatchError(
            f"{model}: can't be fetched from huggingface.co: {cause}\n"
            "Without a network, give a model's folder as the config's `whisper`."
        ) from None


def _limit(samples: Array) -> int:
    """The `max_new_tokens` that lets Whisper write 10 tokens, plus 7 for each second of audio.

    The limit keeps one looping hypothesis from outweighing a whole test set. It is doubled because
    CTranslate2 writes at most half of the sum of `max_new_tokens` and the prompt's length.
    """
    tokens = 10 + int(np.ceil(7 * len(samples) / RATE))
    return min(2 * tokens, _DECODER_TOKENS) - _PROMPT_TOKENS


@dataclass(frozen=True)
class Whisper(NeuralRecogniser):
    """Whisper in int8. `model` is as for `whisper_folder`.

    Attributes:
        language: the language of the speech. The text normaliser is always the English one.
    """

    language: str = "en"

    def settings(self, samples: Array) -> dict[str, Any]:
        own = {"language": self.language, "max_new_tokens": _limit(samples)}
        return {"loading": _LOADING, "decoding": _OPTIONS | own}

    def recognise(self, samples: Array) -> str:
        segments, _ = self._loaded.transcribe(samples, **self.settings(samples)["decoding"])
        return " ".join(segment.text for segment in segments)

    @functools.cached_property
    def _loaded(self) -> Any:
        with needs_extra("whisper"):
            from faster_whisper import WhisperModel
        where = whisper_folder(self.model)
        try:
            return WhisperModel(where, **_LOADING)
        except (OSError, RuntimeError, ValueError) as error:
            raise BatchError(f"{where}: not a model that faster-whisper loads: {error}") from None
