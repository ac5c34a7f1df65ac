"""Muon (Jordan and others, 2024) for the prior's large matrices, and Adam for the rest.

torch's own Muon is newer than the torch that k2's wheel needs.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw

from k2remos.runtime.arrays import Array

_RATE = 1.3e-3


class Optimiser:
    def __init__(self, network: nn.Module) -> None:
        self._network = network
        self._momenta = {weight: torch.zeros_like(weight) for weight in network.matrices()}
        self._rest = [p for p in network.parameters() if p not in self._momenta]
        self._means, self._squares = ([torch.zeros_like(p) for p in self._rest] for _ in range(2))

    def step(self, loss: Tensor, pace: float, number: int) -> None:
        """Take step `number`, counted from 1, with the learning rates scaled by `pace`."""
        self._network.zero_grad()
        loss.backward()
        if not nn.utils.clip_grad_norm_(self._network.parameters(), 1.0).isfinite():
            return  # One overflow must not spoil the weights of a long run.
        with torch.no_grad():
            self._adam(_RATE * pace, number)
            self._muon(_RATE * pace)

    def state(self) -> tuple[Array, ...]:
        """Copy the network's weights and the optimiser's moments, for a checkpoint."""
        return tuple(tensor.cpu().numpy().copy() for tensor in self._tensors())

    def restore(self, state: Sequence[Array]) -> None:
        for tensor, stored in zip(self._tensors(), state, strict=True):
            tensor.copy_(torch.from_numpy(stored))

    def _tensors(self) -> list[Tensor]:
        weights = [p.data for p in self._network.parameters()]
        return [*weights, *self._momenta.values(), *self._means, *self._squares]

    def _adam(self, rate: float, number: int) -> None:
        gradients = [p.grad for p in self._rest]
        counts = [torch.tensor(number - 1.0) for _ in self._rest]
        adamw(
            *(self._rest, gradients, self._means, self._squares, [], counts),
            amsgrad=False,
            beta1=0.9,
            beta2=0.98,
            lr=rate,
            weight_decay=0.01,
            eps=1e-8,
            maximize=False,
        )

    def _muon(self, rate: float) -> None:
        for weight, momentum in self._momenta.items():
            momentum.lerp_(weight.grad, 0.05)
            direction = _orthogonal(weight.grad.lerp(momentum, 0.95).flatten(1))
            weight.mul_(1 - 0.05 * rate)
            weight.sub_(direction.view_as(weight), alpha=rate * 0.2 * max(direction.shape) ** 0.5)


def _orthogonal(matrix: Tensor) -> Tensor:
    """Orthogonalise a matrix by Newton-Schulz iterations, which bring singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    x = matrix / (matrix.norm() + 1e-12)
    with fast_arithmetic():
        for _ in range(5):
            gram = x @ x.T
            x = torch.addmm(
                x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
            )
    return x.float()


def fast_arithmetic() -> Any:
    """A context in which products use bfloat16, where the processor has it."""
    has_it = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.autocast("cpu", torch.bfloat16, enabled=has_it)
