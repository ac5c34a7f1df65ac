"""Teachers: frozen recognisers whose hidden layers show how far enhanced speech is from dry."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor, nn
from torch.nn import functional

from k2remos.errors import InputError, require
from k2remos.io.atomic import PathLike
from k2remos.training.prior.rooms import RATE

Teacher: TypeAlias = Callable[[Tensor], Tensor | Sequence[Tensor]]
"""Maps audio at 16 kHz, (batch, samples), to hidden layers, each (batch, frames, width)."""


def open_teacher(given: Teacher | PathLike, device: torch.device) -> Teacher:
    """Load a Whisper or wav2vec 2.0 model by its name or folder. A function stays as it is."""
    if not isinstance(given, str | os.PathLike):
        require(callable(given), f"a teacher is a model's name or a function, not {given!r}")
        return given
    try:
        import transformers
    except ImportError:
        raise InputError("--teacher needs an extra: pip install 'k2remos[transformers]'") from None
    try:
        kind = transformers.AutoConfig.from_pretrained(given).model_type
        require(kind in _TEACHERS, f"it is a {kind} model, and not Whisper or wav2vec 2.0")
        model = transformers.AutoModel.from_pretrained(given, dtype=torch.float32)
    except (OSError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{given}: can't be loaded as a teacher: {cause}") from None
    model.to(device, torch.bfloat16 if device.type == "cuda" else torch.float32)
    return _TEACHERS[kind](model).to(device).eval().requires_grad_(False)


def teacher_loss(teacher: Teacher, enhanced: Tensor, dry: Tensor) -> Tensor:
    """The mean absolute difference in the hidden layers, over their spread in time on `dry`."""
    with torch.no_grad():
        truths = _layers(teacher, dry)
    shares = [
        (own - truth).abs().mean() / (truth - truth.mean(1, keepdim=True)).abs().mean()
        for own, truth in zip(_layers(teacher, enhanced), truths, strict=True)
    ]
    loss = torch.stack(shares).mean()
    require(loss.requires_grad, "a teacher must pass gradients from its layers back to the audio")
    return loss


def _layers(teacher: Teacher, audio: Tensor) -> list[Tensor]:
    found = teacher(audio)
    layers: list[Tensor] = list(found) if isinstance(found, list | tuple) else [found]
    require(
        layers and all(getattr(x, "ndim", 0) == 3 and len(x) == len(audio) for x in layers),
        "a teacher must return one or more tensors of (batch, frames, width)",
    )
    return [layer.float() for layer in layers]


class _Whisper(nn.Module):
    """The middle and the last two layers of Whisper's encoder, without its padding to 30 s."""

    def __init__(self, model: Any) -> None:
        from transformers import WhisperFeatureExtractor

        super().__init__()
        features = WhisperFeatureExtractor(model.config.num_mel_bins, RATE)
        self.encoder, self._hop = model.encoder, features.hop_length
        self.register_buffer("window", torch.hann_window(features.n_fft))
        self.register_buffer("filters", torch.tensor(features.mel_filters.T, dtype=torch.float32))

    def forward(self, audio: Tensor) -> list[Tensor]:
        encoder, size = self.encoder, len(self.window)
        spectra = torch.stft(audio, size, self._hop, window=self.window, return_complex=True)
        mel = (self.filters @ torch.view_as_real(spectra[..., :-1]).square().sum(3) + 1e-10).log10()
        mel = mel.maximum(mel.detach().amax((1, 2), keepdim=True) - 8) / 4 + 1
        hidden = functional.gelu(encoder.conv1(mel.to(encoder.dtype)))
        hidden = functional.gelu(encoder.conv2(hidden)).mT
        states = [hidden + encoder.embed_positions.weight[: hidden.shape[1]]]
        for layer in encoder.layers:
            result = layer(states[-1], attention_mask=None)
            states.append(result[0] if isinstance(result, tuple) else result)
        return [states[len(states) // 2], states[-2], encoder.layer_norm(states[-1])]


class _Wav2Vec2(nn.Module):
    """The layers of wav2vec 2.0 at a quarter, a half and three quarters of its depth."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self._depths = [max(len(model.encoder.layers) * share // 4, 1) for share in (1, 2, 3)]
        del model.encoder.layers[self._depths[-1] :]
        self.model = model

    def forward(self, audio: Tensor) -> list[Tensor]:
        levelled = audio / (audio.std(1, keepdim=True) + 1e-5)
        states = self.model(levelled.to(self.model.dtype), output_hidden_states=True).hidden_states
        return [states[depth] for depth in self._depths]


_TEACHERS: dict[str, Any] = {"whisper": _Whisper, "wav2vec2": _Wav2Vec2}
