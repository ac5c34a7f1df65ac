"""wav2vec 2.0 and Parakeet, by transformers: the benchmarks' recognisers with a CTC output."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

from k2remos.evaluation.neural import RATE, NeuralRecogniser, needs_extra
from k2remos.runtime.arrays import Array

CTC_MODELS = {"wav2vec2": "facebook/wav2vec2-base-960h", "parakeet": "nvidia/parakeet-ctc-0.6b"}
# Parakeet's feed-forward layers hold most of its 0.6 billion weights. On a CPU they run in int8.
_IN_INT8 = "feed_forward1", "feed_forward2"


class Word(NamedTuple):
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class CtcRecogniser(NeuralRecogniser):
    """A CTC model of transformers. It runs on a GPU if there is one."""

    def settings(self, samples: Array) -> dict[str, Any]:
        return {"int8": _IN_INT8} if _device() == "cpu" else {}

    def recognise(self, samples: Array) -> str:
        processor, tokens = self._best_tokens(samples)
        return processor.batch_decode(tokens, skip_special_tokens=False)[0]

    def words(self, samples: Array) -> list[Word]:
        """wav2vec 2.0's words with their times in seconds."""
        processor, [tokens] = self._best_tokens(samples)
        found = processor.decode(tokens, output_word_offsets=True).word_offsets
        step = len(samples) / RATE / len(tokens)
        return [Word(w["word"], step * w["start_offset"], step * w["end_offset"]) for w in found]

    def _best_tokens(self, samples: Array) -> tuple[Any, Any]:
        import torch

        processor, model = _loaded(str(self.model))
        with torch.inference_mode():
            given = processor(samples, sampling_rate=RATE, return_tensors="pt")
            return processor, model(**given.to(_device())).logits.argmax(dim=-1).cpu()


def _device() -> str:
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


@functools.lru_cache(1)
def _loaded(name: str) -> tuple[Any, Any]:
    import torch

    with needs_extra("transformers"):
        import transformers
    torch.set_num_threads(1)
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    model = transformers.AutoModelForCTC.from_pretrained(name, dtype=torch.float32).eval()
    layers = {key for key, _ in model.named_modules() if key.endswith(_IN_INT8)}
    if layers and _device() == "cpu":
        torch.ao.quantization.quantize_dynamic(model, layers, inplace=True)
    return transformers.AutoProcessor.from_pretrained(name), model.to(_device())
