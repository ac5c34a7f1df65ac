"""The front end on a padded batch of waveforms, in pieces that bound its memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.enhancer import CONTEXT, LATEST_CUT
from k2remos.enhancement.offset import NEGLIGIBLE, SECONDS
from k2remos.enhancement.segmentation.window import TOP_BINS, TOP_FRAMES
from k2remos.enhancement.stft import BINS, OVERLAP, Stft, frames_in
from k2remos.errors import InputError
from k2remos.torch_backend.ceiling import under_ceiling
from k2remos.torch_backend.frames import masked_mean, moving_average, power_of, within
from k2remos.torch_backend.one_room import dereverberate
from k2remos.torch_backend.passes import TorchPrior
from k2remos.torch_backend.segments import Segments
from k2remos.torch_backend.stft import analyse, frame_count, synthesise


class _Piece(NamedTuple):
    """`frames` of a clip from the frame `start` on. Those outside `kept` are only context."""

    row: int
    start: int
    frames: int
    kept: slice


def enhance_clips(
    clips: Sequence[Tensor],
    outputs: Sequence[Tensor],
    rate: int,
    prior: TorchPrior,
    config: EnhancementConfig,
    batch_seconds: float,
) -> None:
    """Add each clip's dry speech to its output. Both are (samples,).

    Args:
        batch_seconds: how much audio is deconvolved at once, with its padding.
    """
    hop = Stft(rate).hop
    pieces = [
        piece
        for row, clip in enumerate(clips)
        if len(clip)
        for piece in _pieces(row, frame_count(len(clip), hop), frames_in(config.window_seconds))
    ]
    for batch in _batches(pieces, frames_in(batch_seconds)):
        own = [clips[piece.row] for piece in batch]
        firsts = [(piece.start + 1 - OVERLAP) * hop for piece in batch]
        audio = _excerpts(own, firsts, (batch[0].frames + OVERLAP - 1) * hop)
        peaks = audio.abs().amax(1, keepdim=True) + 1e-30
        if len(broken := (~peaks.isfinite()).nonzero()):
            raise InputError(f"clip {batch[broken[0, 0]].row}: holds NaN or infinite samples")
        starts = _excerpts(own, [0] * len(own), min(SECONDS * rate, max(map(len, own))))
        spectra = analyse(_without_offset(audio / peaks, starts / peaks), hop)
        bounds = [(piece.frames, piece.kept.start, piece.kept.stop) for piece in batch]
        lengths, skipped, kept = torch.tensor(bounds, device=audio.device).T.contiguous()
        size = spectra.shape[2]
        dry = _dry(Segments(spectra * within(lengths, size), lengths), prior, config)
        audio = synthesise(dry * (within(kept, size) & ~within(skipped, size)), hop) * peaks
        for piece, first, samples in zip(batch, firsts, audio, strict=True):
            target = outputs[piece.row][max(first, 0) : first + len(samples)]
            target += samples[max(-first, 0) :][: len(target)]


def _pieces(row: int, frames: int, window: int) -> Iterator[_Piece]:
    """Cut a clip where the kernels cut a recording that has no turns."""
    start, context, cut = 0, 0, round(LATEST_CUT * window)
    while frames - start > window:
        yield _Piece(row, start, cut + CONTEXT, slice(context, cut))
        start, context = start + cut - CONTEXT, CONTEXT
    yield _Piece(row, start, frames - start, slice(context, frames - start))


def _batches(pieces: list[_Piece], most_frames: int) -> Iterator[list[_Piece]]:
    """Group pieces of similar length, with the longest first."""
    waiting = sorted(pieces, key=lambda piece: -piece.frames)
    while waiting:
        count = max(most_frames // waiting[0].frames, 1)
        yield waiting[:count]
        del waiting[:count]


def _excerpts(clips: Sequence[Tensor], firsts: Sequence[int], size: int) -> Tensor:
    """`size` samples of each clip from its `first` on, in float32, with zeros beyond its ends."""
    audio = clips[0].new_zeros(len(clips), size, dtype=torch.float32)
    for row, clip, first in zip(audio, clips, firsts, strict=True):
        part = clip[max(first, 0) : first + size]
        row.narrow(0, max(-first, 0), len(part)).copy_(part)
    return audio


def _without_offset(audio: Tensor, starts: Tensor) -> Tensor:
    """Subtract the DC offset that each clip's start shows. Digital silence stays as it is."""
    mean = masked_mean(starts, starts != 0)
    deviation = masked_mean((starts - mean).square(), starts != 0).sqrt()
    zero = functional.pad(audio, (1, 1)) == 0
    is_silent = zero[:, 1:-1] & (zero[:, :-2] | zero[:, 2:])
    return torch.where(is_silent, audio, audio - mean * (mean.abs() > NEGLIGIBLE * deviation))


def _dry(segments: Segments, prior: TorchPrior, config: EnhancementConfig) -> Tensor:
    """The dry spectra in all bins. Those above 8 kHz follow the band from 6 to 8 kHz."""
    (spectra, lengths), low = segments, segments.spectra[:, :BINS]
    found = dereverberate(Segments(low, lengths), prior, config)
    limited = under_ceiling(low, found.speech, found.noise_psd, config)
    dry = torch.where(found.was_deconvolved[:, None, None], limited, low)
    before, after = (
        moving_average(power_of(own[:, -TOP_BINS:]).sum(1, keepdim=True), TOP_FRAMES, lengths)
        for own in (low, dry)
    )
    return torch.cat([dry, spectra[:, BINS:] * (after / (before + 1e-20)).clamp(max=1).sqrt()], 1)
