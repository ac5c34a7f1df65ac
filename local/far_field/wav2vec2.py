"""wav2vec 2.0 as it comes, by transformers: the second recogniser that `enhance` is tried on."""

import functools
import hashlib
import json
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from k2remos.evaluation.whisper import normalised
from k2remos.io.atomic import write_lines
from k2remos.io.utterance import Utterance
from k2remos.runtime.arrays import Array

MODEL = "facebook/wav2vec2-base-960h"
_RATE, _FRAME_SECONDS = 16_000, 0.02


class Word(NamedTuple):
    text: str
    start: float
    end: float


class Wav2Vec2:
    """Greedy, on one core. `cache` keeps each result under the hash of its audio."""

    def __init__(self, cache: Path) -> None:
        self._cache = cache

    def transcribe(self, utterance: Utterance) -> str:
        """A line of Kaldi's `text`."""
        said = " ".join(word.text for word in self.words(utterance))
        return " ".join([utterance.id, *normalised(said)])

    def words(self, utterance: Utterance) -> list[Word]:
        samples = utterance.read(_RATE)[0][0]
        kept = self._cache / f"{hashlib.sha256(samples.tobytes()).hexdigest()[:32]}.json"
        if not kept.exists():
            write_lines(kept, [json.dumps(_words(samples))])
        return [Word(*word) for word in json.loads(kept.read_text())]


def _words(samples: Array) -> list[Word]:
    import torch

    processor, model = _loaded()
    with torch.inference_mode():
        given = processor(samples, sampling_rate=_RATE, return_tensors="pt").input_values
        best = model(given).logits[0].argmax(dim=-1).tolist()
    tokens = processor.tokenizer.convert_ids_to_tokens(best)
    runs = [
        (token, [at for at, _ in run])
        for token, run in groupby(enumerate(tokens), lambda pair: pair[1])
    ]
    letters = [run for run in runs if not run[0].startswith("<")]
    words = [list(own) for is_gap, own in groupby(letters, lambda run: run[0] == "|") if not is_gap]
    return [
        Word(
            "".join(letter for letter, _ in own),
            own[0][1][0] * _FRAME_SECONDS,
            (own[-1][1][-1] + 1) * _FRAME_SECONDS,
        )
        for own in words
    ]


@functools.cache
def _loaded() -> tuple:
    import torch
    import transformers

    torch.set_num_threads(1)
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    model = transformers.Wav2Vec2ForCTC.from_pretrained(MODEL).eval()
    return transformers.Wav2Vec2Processor.from_pretrained(MODEL), model
