"""The numba kernels' EM under a prior in torch. On a CPU, they are several times as fast."""

import numpy as np
import torch
from torch import Tensor

from k2remos.enhancement.config import EnhancementConfig
from k2remos.enhancement.ctf.deconvolution import Deconvolution, Room
from k2remos.runtime.arrays import Array
from k2remos.torch_backend.deconvolution import Rooms


class KernelDeconvolution:
    """Stands in for torch's `Deconvolution`, on the CPU and for one row without padding."""

    def __init__(
        self,
        spectra: Tensor,
        lengths: Tensor,
        frame_mask: Tensor,
        ctf_precision: Tensor,
        config: EnhancementConfig,
        rooms: Rooms | None = None,
    ) -> None:
        assert lengths.tolist() == [spectra.shape[2]]
        mask, precision = frame_mask[0, 0].numpy(), ctf_precision[0].numpy()
        room = None if rooms is None else as_room(rooms)
        self._kernels = Deconvolution(as_array(spectra), mask, precision, config, room)

    @property
    def rooms(self) -> Rooms:
        return as_rooms(self._kernels.room, "cpu")

    def fit(self, speech_psd: Tensor, noise_psd: Tensor, learns_room: bool) -> None:
        self._kernels.fit(as_array(speech_psd)[0], as_array(noise_psd)[0], learns_room)

    def speech(self, flat_prior_weight: Tensor | float) -> Tensor:
        return as_tensor(self._kernels.speech(float(flat_prior_weight)).T[None], "cpu")


def as_tensor(values: Array, device: str) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values)).to(device)


def as_array(values: Tensor) -> Array:
    """Copy a tensor of (batch, bins, frames) into a NumPy array of (batch, frames, bins)."""
    return values.mT.contiguous().cpu().numpy()


def as_rooms(room: Room, device: str) -> Rooms:
    """Convert the kernels' room of one microphone into a batch of one."""
    ctf, variance = as_tensor(room.ctf, device), as_tensor(room.residual_variance, device)
    return Rooms(ctf.permute(2, 0, 1), variance[:, None, None])


def as_room(rooms: Rooms) -> Room:
    """The inverse of `as_rooms`."""
    ctf, variance = (as_array(values.transpose(0, 1)) for values in rooms)
    return Room(ctf, np.ones_like(ctf[:, :1]), variance[0, 0])
