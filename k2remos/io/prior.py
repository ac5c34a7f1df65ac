"""The speech prior's file, and the one that is shipped."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from k2remos.enhancement.prior.weights import Weights
from k2remos.errors import require
from k2remos.io import archive
from k2remos.io.atomic import PathLike
from k2remos.runtime.arrays import Array

if TYPE_CHECKING:
    from k2remos.enhancement.passes import Prior, PsdEstimator
    from k2remos.enhancement.prior.causal import CausalNetwork

SHIPPED = Path(__file__).parents[1] / "enhancement/prior/speech_prior.npz"
SHIPPED_LIVE = SHIPPED.with_name("live_prior.npz")


@dataclass(frozen=True, eq=False)
class SpeechPrior(Weights):
    """A network that estimates the power of dry speech and of noise. `train_prior` makes one.

    Attributes:
        first, summary, blocks, last, cell_inner, cell_outer: the weights of its layers.

    Example:
        >>> prior = k2remos.train_prior("data/train", steps=1)
        >>> dry = k2remos.enhance_samples(samples, 16000, prior=prior)
    """

    def save(self, path: PathLike) -> None:
        """Write the file `path`, whole or not at all."""
        archive.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> "SpeechPrior":
        """The prior in the file `path`, from this or any earlier release."""
        return archive.load(cls, path)


def open_prior(given: SpeechPrior | PathLike | None) -> "Prior":
    """The deconvolution's prior, from a `SpeechPrior` or its file, or else the shipped one."""
    return _shipped if given is None else _opened(given, live=False).prior


def open_live_prior(given: SpeechPrior | PathLike | None) -> "CausalNetwork":
    """As `open_prior`, for the live front end."""
    return _opened(SHIPPED_LIVE if given is None else given, live=True)


def _shipped(spectra: Array, times: Array) -> "PsdEstimator":
    """As a function, it travels to a worker by its name, and not with its weights."""
    return open_prior(SHIPPED)(spectra, times)


def _opened(given: SpeechPrior | PathLike, live: bool) -> Any:
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        if path.is_file():
            return _from_file(path, path.resolve(), path.stat().st_mtime_ns, live)
        given = SpeechPrior.load(path)
    require(isinstance(given, SpeechPrior), f"expected a SpeechPrior, not a {type(given).__name__}")
    return _compiled(given, "the prior", live)


@functools.lru_cache(3)
def _from_file(path: Path, target: Path, changed: int, live: bool) -> Any:
    return _compiled(SpeechPrior.load(path), str(path), live)


def _compiled(weights: Weights, name: str, live: bool) -> Any:
    """The networks import numba."""
    if live:
        from k2remos.enhancement.prior.causal import CausalNetwork

        require(weights.is_causal, f"{name} looks ahead; train-prior --live makes one for a stream")
        return CausalNetwork(weights)
    from k2remos.enhancement.prior.network import Network

    require(not weights.is_causal, f"{name} is for the live front end, which --live chooses")
    return Network(weights)
