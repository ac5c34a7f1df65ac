"""The features and the network of a small CTC model. Its tokens are the blank and whole words."""

import torch
from lhotse import CutSet, Fbank, FbankConfig, load_manifest
from lhotse.dataset import OnTheFlyFeatures
from torch import Tensor, nn

SAMPLE_RATE = 16_000
MEL_BINS = 40
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def load_cuts(manifest: str) -> CutSet:
    return load_manifest(manifest).resample(SAMPLE_RATE)


def fbank() -> OnTheFlyFeatures:
    """The input strategy for `K2SpeechRecognitionDataset`, in training and in decoding."""
    return OnTheFlyFeatures(Fbank(FbankConfig(SAMPLE_RATE, num_mel_bins=MEL_BINS)))


def within(lengths: Tensor, frames: int) -> Tensor:
    """A mask of (batch, 1, frames) that is false in the padding."""
    return torch.arange(frames, device=lengths.device) < lengths[:, None, None]


def normalise(features: Tensor, lengths: Tensor) -> Tensor:
    """Remove each utterance's mean from (batch, frames, mel bins), and set the padding to zero."""
    mask = within(lengths, features.shape[1]).transpose(1, 2)
    mean = (features * mask).sum(1, keepdim=True) / lengths[:, None, None]
    return (features - mean) * mask


def layer(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    padding = dilation * (size // 2)
    convolution = nn.Conv1d(inputs, outputs, size, stride, padding, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU(), nn.Dropout1d(0.05))


class Tdnn(nn.Module):
    """A time-delay neural network with residual layers. Each output sees 1.4 s of speech."""

    def __init__(self, tokens: int, width: int = 80) -> None:
        super().__init__()
        self.subsampling = nn.ModuleList([layer(MEL_BINS, width, 5, 2), layer(width, width, 5, 2)])
        self.layers = nn.ModuleList(layer(width, width, 3, dilation=d) for d in (1, 2, 3, 4, 5, 1))
        self.output = nn.Conv1d(width, tokens, 1)

    def forward(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """Turn normalised features into log-probabilities, (batch, frames, tokens), and lengths."""
        # On a CPU, torch prepares each convolution anew for each new length. So use few lengths.
        hidden = nn.functional.pad(features.transpose(1, 2), (0, -features.shape[1] % 64))
        for halve in self.subsampling:
            hidden, lengths = halve(hidden), (lengths + 1) // 2
            mask = within(lengths, hidden.shape[2])
            hidden = hidden * mask
        for residual in self.layers:
            hidden = hidden + residual(hidden) * mask
        return self.output(hidden).transpose(1, 2).log_softmax(2), lengths
