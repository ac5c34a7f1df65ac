"""Download OpenAI's Whisper weights from huggingface.co, and convert them for faster-whisper.

CTranslate2's own converter would need transformers, and a newer torch than k2's wheel allows.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from ctranslate2.specs import WhisperSpec
from huggingface_hub import snapshot_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer

from k2remos.runtime.arrays import Array

_KEPT = "tokenizer.json", "preprocessor_config.json"
_FILES = "model.safetensors", "config.json", "generation_config.json", *_KEPT


def converted(name: str) -> Path:
    """The cache folder of a model such as `openai/whisper-tiny`, which is made on first use."""
    cache = Path(os.getenv("XDG_CACHE_HOME") or "~/.cache").expanduser() / "k2remos"
    folder = cache / name.replace("/", "--")
    cache.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{folder}.lock"), tempfile.TemporaryDirectory(dir=cache) as temporary:
        if not folder.exists():
            source = Path(snapshot_download(name, allow_patterns=list(_FILES)))
            (made := Path(temporary, "model")).mkdir()
            _specification(source).save(str(made))
            for file in _KEPT:
                shutil.copyfile(source / file, made / file)
            made.rename(folder)
    return folder


def _specification(source: Path) -> Any:
    sizes, generation = (json.loads((source / name).read_bytes()) for name in _FILES[1:3])
    weights = {k.removeprefix("model."): v for k, v in load_file(source / _FILES[0]).items()}
    spec = WhisperSpec(
        *(sizes[f"{s}_{n}"] for s in ("encoder", "decoder") for n in ("layers", "attention_heads"))
    )
    _set_linear(spec.encoder.conv1, weights, "encoder.conv1")
    _set_linear(spec.encoder.conv2, weights, "encoder.conv2")
    for side in "encoder", "decoder":
        stack = getattr(spec, side)
        stack.position_encodings.encodings = weights[f"{side}.embed_positions.weight"]
        _set_norm(stack.layer_norm, weights, f"{side}.layer_norm")
        for number, layer in enumerate(stack.layer):
            _set_layer(layer, weights, f"{side}.layers.{number}")
    embeddings = weights["decoder.embed_tokens.weight"]
    spec.decoder.embeddings.weight = spec.decoder.projection.weight = embeddings
    tokenizer = Tokenizer.from_file(str(source / "tokenizer.json"))
    tokens = map(tokenizer.id_to_token, range(sizes["vocab_size"]))
    # One token is the empty string. It must stay, since it tells CTranslate2 that the model is
    # multilingual.
    spec.register_vocabulary([f"<|{n}|>" if t is None else t for n, t in enumerate(tokens)])
    spec.config.suppress_ids = generation["suppress_tokens"]
    spec.config.suppress_ids_begin = generation["begin_suppress_tokens"]
    spec.config.alignment_heads = generation["alignment_heads"]
    spec.config.lang_ids = sorted(generation.get("lang_to_id", {}).values())
    spec.validate()
    spec.optimize(quantization="float16")
    return spec


def _set_layer(layer: Any, weights: dict[str, Array], name: str) -> None:
    """Copy one layer's weights. CTranslate2 stacks the projections that read the same input."""
    attentions = [(layer.self_attention, "self_attn", ["q k v", "out"])]
    if name.startswith("decoder"):
        attentions.append((layer.attention, "encoder_attn", ["q", "k v", "out"]))
    for attention, kind, groups in attentions:
        _set_norm(attention.layer_norm, weights, f"{name}.{kind}_layer_norm")
        for linear, group in zip(attention.linear, groups, strict=True):
            _set_linear(linear, weights, *(f"{name}.{kind}.{part}_proj" for part in group.split()))
    _set_norm(layer.ffn.layer_norm, weights, f"{name}.final_layer_norm")
    _set_linear(layer.ffn.linear_0, weights, f"{name}.fc1")
    _set_linear(layer.ffn.linear_1, weights, f"{name}.fc2")


def _set_linear(spec: Any, weights: dict[str, Array], *names: str) -> None:
    matrices = {name: weights[f"{name}.weight"] for name in names}
    spec.weight = np.concatenate(list(matrices.values()))
    spec.bias = np.concatenate(
        [weights.get(f"{name}.bias", np.zeros(len(m), m.dtype)) for name, m in matrices.items()]
    )


def _set_norm(spec: Any, weights: dict[str, Array], name: str) -> None:
    spec.gamma, spec.beta = weights[f"{name}.weight"], weights[f"{name}.bias"]
