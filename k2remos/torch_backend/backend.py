"""The `Backend` that lets the offline front end deconvolve in torch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch.nn.utils.rnn import pad_sequence

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.measures import energy_decay
from k2remos.enhancement.ctf.one_room import Acoustics, Estimate, Kernels
from k2remos.enhancement.ctf.segments import Segment
from k2remos.runtime.workers import warn_once
from k2remos.torch_backend.deconvolution import Deconvolution, Rooms
from k2remos.torch_backend.devices import one_thread
from k2remos.torch_backend.on_kernels import (
    KernelDeconvolution,
    as_array,
    as_room,
    as_rooms,
    as_tensor,
)
from k2remos.torch_backend.one_room import dereverberate
from k2remos.torch_backend.passes import TorchPrior
from k2remos.torch_backend.segments import Segments, Together


@dataclass(frozen=True)
class TorchBackend:
    """Dereverberates one microphone on `device`, and leaves arrays to the kernels.

    Attributes:
        prior: gives the prior on a device. It travels to workers in place of the network.
        em_on_kernels: run only the prior in torch, which is faster on a CPU.
    """

    prior: Callable[[torch.device], TorchPrior]
    device: str
    for_arrays: Kernels
    em_on_kernels: bool = False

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
        spectra = pad_sequence([as_tensor(each.spectra[0], self.device) for each in segments], True)
        given = Segments(spectra.mT.contiguous(), torch.tensor(lengths, device=self.device))
        rooms = None if known is None else as_rooms(known.room, self.device)
        em = KernelDeconvolution if self.em_on_kernels else Deconvolution
        with one_thread():
            found = dereverberate(
                given, self.prior(spectra.device), self.config, Together, rooms, em
            )
        acoustics = None if found.rooms is None else _acoustics(found.rooms)
        speech, noise = as_array(found.speech), as_array(found.noise_psd)
        was_dry = bool(found.was_dry)
        return [
            Estimate(speech[index, :length], noise[index, :length], acoustics, was_dry)
            for index, length in enumerate(lengths)
        ]


def _acoustics(rooms: Rooms) -> Acoustics:
    room = as_room(rooms)
    return Acoustics(room, None, energy_decay(room))
