"""The `Backend` that lets the offline front end deconvolve in torch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.deconvolution import Room
from k2remos.enhancement.ctf.measures import energy_decay
from k2remos.enhancement.ctf.one_room import Acoustics, Estimate, Kernels
from k2remos.enhancement.ctf.segments import Segment
from k2remos.runtime.arrays import Array
from k2remos.runtime.workers import warn_once
from k2remos.torch_backend.deconvolution import Rooms
from k2remos.torch_backend.devices import one_thread
from k2remos.torch_backend.one_room import dereverberate
from k2remos.torch_backend.passes import TorchPrior
from k2remos.torch_backend.segments import Segments, Together


@dataclass(frozen=True)
class TorchBackend:
    """Dereverberates one microphone on `device`, and leaves arrays to the kernels.

    Attributes:
        prior: gives the prior on a device. It travels to workers in place of the network.
    """

    prior: Callable[[torch.device], TorchPrior]
    device: str
    for_arrays: Kernels

    @property
    def config(self) -> EnhancementConfig:
        return self.for_arrays.config

    def dereverberate(
        self, segments: Sequence[Segment], known: Acoustics | None = None
    ) -> list[Estimate]:
        if len(segments[0].spectra) > 1:
            warn_once(
                "arrays",
                "The GPU and the large prior take one microphone. Arrays are enhanced on the CPU "
                "with a small prior; --channel picks one microphone",
            )
            return self.for_arrays.dereverberate(segments, known)
        lengths = [len(each.times) for each in segments]
        spectra = pad_sequence([self._tensor(each.spectra[0]) for each in segments], True)
        given = Segments(spectra.mT.contiguous(), torch.tensor(lengths, device=self.device))
        rooms = None if known is None else self._rooms(known.room)
        with one_thread():
            found = dereverberate(given, self.prior(spectra.device), self.config, Together, rooms)
        acoustics = None if found.rooms is None else _acoustics(found.rooms)
        speech, noise, was_dry = _array(found.speech), _array(found.noise_psd), bool(found.was_dry)
        return [
            Estimate(speech[index, :length], noise[index, :length], acoustics, was_dry)
            for index, length in enumerate(lengths)
        ]

    def _tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(values)).to(self.device)

    def _rooms(self, room: Room) -> Rooms:
        ctf, variance = self._tensor(room.ctf), self._tensor(room.residual_variance)
        return Rooms(ctf.permute(2, 0, 1), variance[:, None, None])


def _acoustics(rooms: Rooms) -> Acoustics:
    ctf, variance = (_array(values.transpose(0, 1)) for values in rooms)
    room = Room(ctf, np.ones_like(ctf[:, :1]), variance[0, 0])
    return Acoustics(room, None, energy_decay(room))


def _array(values: Tensor) -> Array:
    """Copy a tensor of (batch, bins, frames) into a NumPy array of (batch, frames, bins)."""
    return values.mT.contiguous().cpu().numpy()
