"""A speech prior's file, which names its network's architecture, and the shipped priors."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from k2remos.enhancement.config import DEFAULT, EnhancementConfig
from k2remos.enhancement.ctf.one_room import Backend, Kernels
from k2remos.enhancement.ctf.passes import PsdEstimator
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.network import Network
from k2remos.enhancement.prior.weights import CAUSAL, DILATED, Weights
from k2remos.errors import require
from k2remos.io import archive
from k2remos.io.atomic import PathLike
from k2remos.runtime.arrays import Array

SHIPPED = Path(__file__).parents[1] / "enhancement/prior/speech_prior.npz"
SHIPPED_LIVE = SHIPPED.with_name("live_prior.npz")
NETWORKS: dict[str, Callable[[Any], Any]] = {DILATED: Network, CAUSAL: CausalNetwork}
"""For each architecture, what makes a network from its weights."""


@dataclass(frozen=True, eq=False)
class SpeechPrior(Weights):
    """A network that estimates the power of dry speech and of noise. `train_prior` makes one.

    Attributes:
        first, summary, blocks, last, cell_inner, cell_outer: the weights of its layers.
        architecture: the name of the network that those belong to.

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


GivenPrior: TypeAlias = SpeechPrior | PathLike | None
"""A prior, its file, or None for the one that is shipped."""


def open_backend(given: GivenPrior, config: EnhancementConfig = DEFAULT) -> Backend:
    """Make the back end that dereverberates whole recordings with this prior."""
    if given is None:
        return Kernels(shipped_prior, config)
    network, name = _network(given)
    require(isinstance(network, Network), f"{name} is for streaming, which --live chooses")
    return Kernels(network.prior, config)


def open_live_prior(given: GivenPrior) -> CausalNetwork:
    """The network for the streaming front end."""
    network, name = _network(SHIPPED_LIVE if given is None else given)
    is_causal = isinstance(network, CausalNetwork)
    require(is_causal, f"{name} looks ahead; train-prior --live makes one for a stream")
    return network


def shipped_prior(spectra: Array, times: Array) -> PsdEstimator:
    """The default `Prior`. As a function, it travels to a worker by name, without its weights."""
    return _network(SHIPPED)[0].prior(spectra, times)


def _network(given: SpeechPrior | PathLike) -> tuple[Any, str]:
    """The prior's network, and its name for messages."""
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        changed = path.stat().st_mtime_ns if path.is_file() else None
        return _from_file(path, path.resolve(), changed), str(path)
    require(isinstance(given, SpeechPrior), f"expected a SpeechPrior, not a {type(given).__name__}")
    return _built(given), "the prior"


@functools.lru_cache(4)
def _from_file(path: Path, target: Path, changed: int | None) -> Any:
    return _built(SpeechPrior.load(path))


@functools.lru_cache(4)
def _built(prior: SpeechPrior) -> Any:
    return NETWORKS[prior.architecture](prior)
