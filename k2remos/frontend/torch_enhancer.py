"""`TorchEnhancer`: the front end as a torch module, for padded batches on any device."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from k2remos.enhancement.config import DEFAULT
from k2remos.errors import require
from k2remos.frontend.priors import GivenPrior, offline_prior, torch_prior
from k2remos.io.audio.stream import MAX_RATE, MIN_RATE
from k2remos.torch_backend.enhancer import enhance_clips

_GPU_BATCH_SECONDS, _CPU_BATCH_SECONDS = 640, 10  # A CPU is fastest on what fits its cache.


class TorchEnhancer(nn.Module):
    """Remove reverberation and reduce noise in a padded batch of single-microphone clips.

    Each clip must come from one talker position. Its result doesn't depend on its padding or on
    the other clips, except by rounding. No gradient passes through. The module has no parameters
    and an empty `state_dict`, so it changes neither a model's checkpoints nor its optimiser, and it
    always works in float32.

    Args:
        prior: "large", or a `SpeechPrior`, a `LargePrior` or a file, in place of the default one.
        sampling_rate: that of the audio, in Hz.
        batch_seconds: how much audio is worked on at once, which bounds the memory. By default it
            is 640 on a GPU and 10 on a CPU. A longer clip takes up to 48 s at once.

    Example:
        >>> import torch
        >>> audio = torch.from_numpy(samples).repeat(2, 1)
        >>> k2remos.TorchEnhancer()(audio, [len(samples), 8000]).shape == audio.shape
        True
    """

    def __init__(
        self,
        prior: GivenPrior = None,
        sampling_rate: int = 16000,
        batch_seconds: float | None = None,
    ) -> None:
        super().__init__()
        is_rate = MIN_RATE <= sampling_rate <= MAX_RATE
        require(is_rate, f"{sampling_rate} Hz is outside {MIN_RATE}-{MAX_RATE} Hz")
        is_length = batch_seconds is None or 0 < batch_seconds < math.inf
        require(is_length, f"batch_seconds must be a positive number, not {batch_seconds}")
        self._prior, self._rate = offline_prior(prior), int(sampling_rate)
        self._batch_seconds = batch_seconds
        self.register_buffer("_on_device", torch.empty(0), persistent=False)  # `to` moves it.

    @torch.no_grad()
    def forward(self, audio: Tensor, lengths: Tensor | Sequence[int] | None = None) -> Tensor:
        """Enhance a batch.

        Args:
            audio: floats, (batch, samples), on the module's device.
            lengths: each clip's samples. By default, every clip fills its row.

        Returns:
            The dry speech in float32, (batch, samples), with zeros beyond each clip's length.
        """
        require(isinstance(audio, Tensor), f"audio must be a tensor, not {type(audio).__name__}")
        require(audio.ndim == 2, f"audio must be (batch, samples), not {tuple(audio.shape)}")
        require(audio.is_floating_point(), f"audio must be floats, not {audio.dtype}")
        device = self._on_device.device
        require(
            audio.device == device,
            f"the audio is on {audio.device} and the TorchEnhancer on {device}; move one with .to",
        )
        dry, sizes = torch.zeros_like(audio, dtype=torch.float32), _sizes(lengths, *audio.shape)
        clips, outputs = (
            [row[:size] for row, size in zip(rows, sizes, strict=True)] for rows in (audio, dry)
        )
        usual = _CPU_BATCH_SECONDS if device.type == "cpu" else _GPU_BATCH_SECONDS
        prior = torch_prior(self._prior, device)
        enhance_clips(clips, outputs, self._rate, prior, DEFAULT, self._batch_seconds or usual)
        return dry


def _sizes(lengths: Tensor | Sequence[int] | None, batch: int, samples: int) -> list[int]:
    if lengths is None:
        return [samples] * batch
    given = torch.as_tensor(lengths)
    require(given.shape == (batch,), f"expected {batch} lengths, not {tuple(given.shape)}")
    is_whole = not (batch and given.is_floating_point())
    require(is_whole, "lengths must be whole numbers of samples, not shares or seconds")
    sizes = given.tolist()
    require(all(0 <= n <= samples for n in sizes), f"lengths must lie between 0 and {samples}")
    return sizes
