"""Mix a batch of training scenes from their drawn parts, in torch, on any device.

A scene has three sources: the talker and up to two noises. A source reaches the microphones by one
or more routes, each of which is a sound with its RIR. Convolutions are circular, so the first
`LENGTH` samples take what wraps around, and are dropped.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn import functional

from k2remos.enhancement.stft import BINS
from k2remos.torch_backend.frames import power_of
from k2remos.training.prior.rooms import LEAD, LENGTH, RATE

SOURCES = 3
OCTAVES = np.linspace(-5, 3, 10)  # A source's colour is given at these distances from 1 kHz.


class Parts(NamedTuple):
    """Everything that is drawn at random for a batch of scenes of one length.

    Attributes:
        sounds: the sound of each route, (routes, size), scene by scene and source by source. A
            talker's first route has the dry speech.
        taps: the RIR of each route, (routes, microphones, LENGTH). A talker's add up to the room's.
        routes: how many routes each source has, (scenes, SOURCES).
        colours: each source's gains at `OCTAVES`, (scenes, SOURCES, len(OCTAVES)).
        levels: each source's RMS at the first microphone, where the talker's is 1 or, if nobody
            speaks, 0; (scenes, SOURCES).
        bandwidths: the highest frequency that is recorded, in Hz, (scenes,).
        distortion: what a codec adds to the first microphone, (scenes, size - LENGTH).
    """

    sounds: Tensor
    taps: Tensor
    routes: Tensor
    colours: Tensor
    levels: Tensor
    bandwidths: Tensor
    distortion: Tensor

    @staticmethod
    def at_first_microphone(batches: Sequence["Parts"]) -> "Parts":
        """Join batches into one, which has only their first microphone."""
        single = (own._replace(taps=own.taps[:, :1]) for own in batches)
        return Parts(*map(torch.cat, zip(*single, strict=True)))

    def to(self, device: torch.device) -> "Parts":
        return Parts(*(values.to(device) for values in self))


class Mixed(NamedTuple):
    """A batch of scenes as audio.

    Attributes:
        recorded: (scenes, microphones, samples).
        speech, noise: the dry speech, and the noise at the first microphone, (scenes, samples).
        room_colours: each room's long-term gain in power, which dereverberation leaves;
            (scenes, BINS).
    """

    recorded: Tensor
    speech: Tensor
    noise: Tensor
    room_colours: Tensor


def mix(parts: Parts) -> Mixed:
    """Pass each sound through its RIR, and add the sources at their levels."""
    size, counts = parts.sounds.shape[1], parts.routes.flatten()
    hertz, interpolation = _frequencies(size, parts.sounds.device)
    sounds, rirs = rfft(parts.sounds), rfft(parts.taps, size)
    colours = parts.colours @ interpolation
    sources = _sum_of_routes(sounds[:, None] * rirs, counts) * colours[:, :, None]
    dry = sounds[(counts.cumsum(0) - counts)[::SOURCES]] * colours[:, 0]

    norms = power_of(sources[:, :, 0]).sum(2).sqrt().clamp(min=1e-20)
    gains = parts.levels * norms[:, :1] / norms
    in_band = hertz <= parts.bandwidths[:, None]
    sources = sources * (gains[:, :, None] * in_band[:, None])[:, :, None]

    recorded = irfft(sources.sum(1))[..., LENGTH:]
    recorded[:, 0] += parts.distortion
    return Mixed(
        recorded,
        speech=irfft(dry * gains[:, :1] * in_band)[:, LENGTH - LEAD : -LEAD],
        noise=irfft(sources[:, 1:, 0].sum(1))[:, LENGTH:],
        room_colours=_in_stft_bins(power_of(_sum_of_routes(rirs[:, 0], counts)[:, 0])),
    )


@functools.cache
def _frequencies(size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """An FFT's frequencies in Hz, and the matrix that interpolates gains at `OCTAVES` to them."""
    hertz = np.arange(size // 2 + 1) * (RATE / size)
    rows = [np.interp(hertz, 1000 * 2**OCTAVES, row) for row in np.eye(len(OCTAVES))]
    values = torch.tensor(np.array([hertz, *rows]), dtype=torch.float32, device=device)
    return values[0], values[1:]


def _sum_of_routes(spectra: Tensor, counts: Tensor) -> Tensor:
    """Add up each source's routes: (routes, ...) becomes (scenes, SOURCES, ...)."""
    pairs = torch.view_as_real(spectra)
    sums = pairs.new_zeros(len(counts), *pairs.shape[1:])
    sums.index_add_(0, torch.repeat_interleave(counts), pairs)
    return torch.view_as_complex(sums).unflatten(0, (-1, SOURCES))


def _in_stft_bins(power: Tensor) -> Tensor:
    """Average a long FFT's power, (scenes, size // 2 + 1), as the STFT's bins see it."""
    width = power.shape[1] // BINS
    means = power[:, :-1].roll(width // 2, 1).unflatten(1, (BINS, width)).mean(2)
    around = functional.pad(means[:, None], (1, 1), "replicate")[:, 0]
    return means / 2 + (around[:, :-2] + around[:, 2:]) / 4
