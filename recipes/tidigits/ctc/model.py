"""The tokens, the features and the network of a small CTC model."""

from pathlib import Path

import torch
from lhotse import CutSet, Fbank, FbankConfig, load_manifest
from lhotse.dataset import OnTheFlyFeatures
from torch import Tensor, nn

SAMPLE_RATE = 16_000
MEL_BINS = 40
TOKENS_PER_WORD = 2  # With only one, a repeated digit is often recognised once.
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def read_words(table: Path) -> list[str]:
    """Read words.txt as a list by label. Label 0 is no word."""
    return table.read_text("utf-8").split()[::2]


def spell(word: int) -> range:
    """The lexicon: each word has its own tokens, one for each part of it. 0 is the blank."""
    return range((word - 1) * TOKENS_PER_WORD + 1, word * TOKENS_PER_WORD + 1)


def count_tokens(words: list[str]) -> int:
    return spell(len(words) - 1)[-1] + 1


def load_cuts(data_dir: Path) -> CutSet:
    return load_manifest(data_dir / "cuts.jsonl.gz").resample(SAMPLE_RATE)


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


def layer(inputs: int, outputs: int, size: int, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv1d(inputs, outputs, size, 1, dilation * (size // 2), dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU(), nn.Dropout1d(0.05))


class Network(nn.Module):
    """Two convolutions over time and frequency, and then a time-delay network (TDNN).

    It has one output for every fourth frame, which sees 0.6 s of speech.
    """

    def __init__(self, tokens: int, width: int = 80) -> None:
        super().__init__()
        self.subsampling = nn.Sequential(
            nn.Conv2d(1, 16, 5, stride=2, padding=2, bias=False),
            nn.BatchNorm2d(16),
            nn.ReLU(),
            nn.Conv2d(16, 32, (5, 3), stride=2, padding=(2, 1), bias=False),
            nn.BatchNorm2d(32),
            nn.ReLU(),
            nn.Flatten(1, 2),
            layer(32 * MEL_BINS // 4, width, 1),
        )
        self.layers = nn.ModuleList(layer(width, width, 3, dilation) for dilation in (1, 2, 1, 2))
        self.output = nn.Conv1d(width, tokens, 1)

    def forward(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """Turn normalised features into log-probabilities, (batch, frames, tokens), and lengths."""
        # On a CPU, torch prepares each convolution anew for each new length. So use few lengths.
        padded = nn.functional.pad(features.transpose(1, 2), (0, -features.shape[1] % 32))
        hidden, lengths = self.subsampling(padded[:, None]), (lengths + 3) // 4
        mask = within(lengths, hidden.shape[2])
        hidden = hidden * mask
        for residual in self.layers:
            hidden = hidden + residual(hidden) * mask
        return self.output(hidden).transpose(1, 2).log_softmax(2), lengths
