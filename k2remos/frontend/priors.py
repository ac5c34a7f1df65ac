"""A speech prior's file, which names its network's architecture, and the shipped priors."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from k2remos.enhancement.config import DEFAULT, EnhancementConfig
from k2remos.enhancement.ctf.one_room import Backend, Kernels
from k2remos.enhancement.ctf.passes import PsdEstimator
from k2remos.enhancement.prior.causal import CausalNetwork
from k2remos.enhancement.prior.network import Network
from k2remos.enhancement.prior.weights import CAUSAL, DILATED, Weights
from k2remos.errors import require, require_known
from k2remos.io import archive
from k2remos.io.atomic import PathLike
from k2remos.runtime.arrays import Array, check

if TYPE_CHECKING:
    import torch

    from k2remos.torch_backend.passes import TorchPrior

SHIPPED = Path(__file__).parents[1] / "enhancement/prior/speech_prior.npz"
SHIPPED_LIVE = SHIPPED.with_name("live_prior.npz")
SHIPPED_LARGE = SHIPPED.parents[2] / "torch_backend/large_prior.npz"
LARGE, U_NET = "large", "u-net"  # The shipped large prior's name, and its architecture.
NETWORKS: dict[str, Callable[[Any], Any]] = {DILATED: Network, CAUSAL: CausalNetwork}
"""For each architecture of a `SpeechPrior`, what makes a network from its weights."""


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


@dataclass(frozen=True, eq=False)
class LargePrior:
    """A U-Net that estimates the PSDs and also mixes the output. It runs in torch.

    `prior="large"` names the one that is shipped, and `train_prior(network="large")` makes others.

    Attributes:
        parameters: the network's weights, in its own order.
        architecture: the name of the network that those belong to.

    Example:
        >>> dry = k2remos.enhance_samples(samples, 16000, prior="large")
    """

    parameters: tuple[Array, ...]
    architecture: str = U_NET

    def __post_init__(self) -> None:
        require_known(self.architecture, (U_NET,), "architecture")
        for values in self.parameters:
            check("a layer", values, values.shape)

    def save(self, path: PathLike) -> None:
        """Write the file `path`, whole or not at all."""
        archive.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> "LargePrior":
        """The prior in the file `path`, from this or any earlier release."""
        return archive.load(cls, path)


AnyPrior: TypeAlias = SpeechPrior | LargePrior
GivenPrior: TypeAlias = AnyPrior | PathLike | None
"""A prior, its file, `LARGE` for the shipped large prior, or None for the default one."""


def open_prior(given: AnyPrior | PathLike) -> AnyPrior:
    """The prior itself. A file is read once, unless it changes."""
    if isinstance(given, str | os.PathLike):
        path = SHIPPED_LARGE if given == LARGE else Path(given)
        return _from_file(path, path.resolve(), path.stat().st_mtime_ns if path.is_file() else None)
    require(isinstance(given, AnyPrior), f"expected a SpeechPrior, not a {type(given).__name__}")
    return given


def offline_prior(given: GivenPrior) -> AnyPrior:
    """Open a prior for whole recordings."""
    prior = open_prior(SHIPPED if given is None else given)
    require(prior.architecture != CAUSAL, f"{_name(given)} is for streaming, which --live chooses")
    return prior


def open_backend(
    given: GivenPrior, config: EnhancementConfig = DEFAULT, device: str = "cpu"
) -> Backend:
    """Make the back end that dereverberates whole recordings with this prior."""
    prior = offline_prior(given)
    is_small = isinstance(prior, SpeechPrior)
    kernels = Kernels(_network(prior).prior if is_small and given else shipped_prior, config)
    if is_small and device == "cpu":
        return kernels
    from k2remos.torch_backend.backend import TorchBackend
    from k2remos.torch_backend.devices import require_device

    chosen, in_torch = require_device(device), functools.partial(torch_prior, prior)
    return TorchBackend(in_torch, str(chosen), kernels, em_on_kernels=chosen.type == "cpu")


def open_live_prior(given: GivenPrior) -> CausalNetwork:
    """The network for the streaming front end."""
    prior = open_prior(SHIPPED_LIVE if given is None else given)
    is_causal = prior.architecture == CAUSAL
    require(is_causal, f"{_name(given)} looks ahead; train-prior --live makes one for a stream")
    return _network(prior)


def shipped_prior(spectra: Array, times: Array) -> PsdEstimator:
    """The default `Prior`. As a function, it travels to a worker by name, without its weights."""
    return _network(open_prior(SHIPPED)).prior(spectra, times)


@functools.lru_cache(16)
def torch_prior(prior: AnyPrior, device: "torch.device") -> "TorchPrior":
    """An `offline_prior` in torch, with its network on `device`."""
    from k2remos.torch_backend import dilated, large_prior, small_prior, unet

    if isinstance(prior, LargePrior):
        default = torch_prior(offline_prior(None), device)
        return large_prior.UNetPrior(unet.UNet.of(prior.parameters).to(device), dry_judge=default)
    return small_prior.SmallPrior(dilated.DilatedNetwork.of(prior).to(device))


def _name(given: GivenPrior) -> str:
    if given == LARGE:
        return "the large prior"
    return str(given) if isinstance(given, str | os.PathLike) else "the prior"


@functools.lru_cache(4)
def _from_file(path: Path, target: Path, changed: int | None) -> AnyPrior:
    return archive.load(AnyPrior, path)


@functools.lru_cache(4)
def _network(prior: SpeechPrior) -> Any:
    return NETWORKS[prior.architecture](prior)
