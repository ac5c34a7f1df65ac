"""Type names for the arrays that the layers exchange, and functions to convert and check them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from k2remos.errors import require

Array: TypeAlias = NDArray[Any]
Samples: TypeAlias = NDArray[Any]
"""float32 audio, (microphones, samples), with full scale at 1."""
Frames: TypeAlias = NDArray[Any]
"""float32 features, (frames, dimensions)."""
Scalar: TypeAlias = float | np.float32
"""A number in a kernel, where it is float32."""


def floats(values: ArrayLike) -> Array:
    """Convert to the only layout that kernels take: float32, C-contiguous and writable."""
    array = np.asarray(values, np.float32, order="C")
    return array if array.flags.writeable else array.copy()


def ints(values: ArrayLike) -> Array:
    return np.require(values, np.int32, ["C", "W"])


def check(name: str, values: Array, shape: tuple[int, ...], positive: bool = False) -> None:
    """Refuse an array that would send a kernel out of bounds or a score to NaN."""
    require(values.shape == shape, f"{name} has shape {values.shape}, but {shape} is needed")
    require(np.isfinite(values).all(), f"{name} holds NaN or infinite values")
    require(not positive or (values > 0).all(), f"{name} must be positive")
