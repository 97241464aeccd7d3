"""The generalist's network in PyTorch, on many problems at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cloudroute_baselines.policies.generalist.features import NEVER, Features
from cloudroute_baselines.policies.generalist.network import (
    Embedded,
    embed,
    node_scores,
    weight_shapes,
)
from cloudroute_env.support import Floats32, Ints

Renumber = Callable[[Ints, Ints], tuple[Tensor, Tensor]]


def first_weights(seed: int) -> dict[str, Tensor]:
    generator, weights = torch.Generator().manual_seed(seed), {}
    for name, shape in weight_shapes().items():
        scale = 0 if "biases" in name or "skip" in name else 0.3 if name[-1] in "3y" else 1
        drawn = torch.randn(shape, generator=generator) * scale / shape[0] ** 0.5
        weights[name] = drawn.requires_grad_()
    return weights


def as_arrays(weights: dict[str, Tensor]) -> dict[str, Floats32]:
    return {name: tensor.detach().numpy().copy() for name, tensor in weights.items()}


class JointFeatures:
    """The rows of many problems, one after another. The last place stands for a missing node."""

    def __init__(self, problems: Sequence[Features]) -> None:
        _, places, totals, costs, shares = zip(*problems, strict=True)
        self.first_places, self.first_totals = (
            np.cumsum([0, *map(len, each)]) for each in (places, totals)
        )
        self.missing = sum(map(len, places))
        columns = (*places, 0 * places[0][:1]), totals, (*costs, [NEVER]), (*shares, [0])
        self._columns = [np.concatenate(each, dtype=np.float32) for each in columns]
        self._numbers = np.zeros(self.missing + 1, int), np.zeros(self.first_totals[-1], int)

    def _only(self, places: Ints, totals: Ints) -> tuple[Features, Renumber]:
        """These rows, and until the next call a function that says where each of them now is."""
        used, met = np.unique(places), np.unique(totals)
        for numbers, rows in zip(self._numbers, (used, met), strict=True):
            numbers[rows] = np.arange(len(rows))
        pairs = zip(self._columns, (used, met, used, used), strict=True)
        columns: Any = [None, *(torch.from_numpy(column[rows]) for column, rows in pairs)]
        return Features(*columns), self._renumber

    def _renumber(self, places: Ints, totals: Ints) -> tuple[Tensor, Tensor]:
        new_places, new_totals = self._numbers
        return torch.from_numpy(new_places[places]), torch.from_numpy(new_totals[totals])

    def subset(self, places: Ints, totals: Ints) -> tuple[Features, Tensor, Tensor]:
        """Only the rows that some states use, and where those states now find them."""
        features, renumber = self._only(places, totals)
        return features, *renumber(places, totals)

    def whole(self, problems: Ints) -> tuple[Features, Renumber]:
        """`_only` for all the rows of these problems."""
        places, totals = (
            np.concatenate([np.arange(firsts[p], firsts[p + 1]) for p in problems])
            for firsts in (self.first_places, self.first_totals)
        )
        return self._only(np.append(places, self.missing), totals)


def take(table: Tensor, rows: Tensor) -> Tensor:
    return table.index_select(0, rows.ravel()).view(*rows.shape, -1)


def embedded(weights: dict[str, Tensor], features: Features) -> Embedded:
    return Embedded(*(each.contiguous() for each in embed(weights, features, nn.functional.silu)))


def action_costs(tables: Embedded, places: Tensor, totals: Tensor) -> Tensor:
    """[action, state] The network's estimate of each action's cost over that of outsourcing."""
    return nn.functional.pad(node_scores(tables, places, totals, take).T, (0, 0, 1, 0))
