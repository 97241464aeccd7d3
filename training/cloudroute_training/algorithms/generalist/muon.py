"""Muon, which makes the momentum of each matrix nearly orthogonal before it takes a step.

In a short run of imitation, it left about half the regret that Adam did on draws of the families.
The constants are those of `torch.optim.Muon`, which the lowest supported PyTorch lacks.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _ROUNDS = 0.95, 5
_POLYNOMIAL = 3.4445, -4.775, 2.0315  # It takes each singular value towards 1.


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    (linear, cubic, quintic), result = _POLYNOMIAL, matrix / (matrix.norm() + 1e-12)
    for _ in range(_ROUNDS):
        square = result @ result.T
        result = result.addmm(
            square.addmm(square, square, beta=cubic, alpha=quintic), result, beta=linear
        )
    return result


class Muon:
    """The biases are left to Adam, and the steps of both are about as large."""

    def __init__(self, weights: Iterable[Tensor], decay: float = 0.0) -> None:
        self._weights, self._decay = list(weights), decay
        self._momenta = {each: torch.zeros_like(each) for each in self._weights if each.ndim == 2}
        biases = [each for each in self._weights if each.ndim == 1]
        self._adam = torch.optim.Adam(biases, betas=(0.9, 0.99), fused=True)

    def descend(self, loss: Tensor, rate: float) -> None:
        for each in self._weights:
            each.grad = None
        loss.backward()
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        for matrix, momentum in self._momenta.items():
            assert matrix.grad is not None
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            step = _orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
            size = 0.2 * rate * max(matrix.shape) ** 0.5
            matrix.data.mul_(1 - rate * self._decay).sub_(step, alpha=size)
