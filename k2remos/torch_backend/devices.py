"""Choosing the device and the threads that torch works with."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from k2remos.errors import BatchError


def require_device(name: str) -> torch.device:
    """Parse a device's name, and say why it can't be used if that is so."""
    try:
        device = torch.device(name)
    except RuntimeError:
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise BatchError(f"the device must be cpu, cuda or cuda:N, not {name!r}")
    if device.type == "cuda" and (device.index or 0) >= (count := torch.cuda.device_count()):
        cause = f"torch finds only {count}" if count else "torch finds no GPU or no driver"
        if torch.version.cuda is None:
            cause = f"torch {torch.__version__} was built without CUDA"
        raise BatchError(f"--device {name} needs an NVIDIA GPU, but {cause}")
    return device


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch to one core, because its rounding depends on the number of threads."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
