"""States that form a box, in which a job that comes or goes moves the state along one axis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.model.states import strides_of
from cloudroute_env.support import Array, Floats, Ints, fused, inlined

BLOCK = 512  # The states that a sweep takes at a time.

# The turns to take, the pair of vectors, and the `keep`, `steps` and `shifts` of a backup.
Sweep = tuple[tuple[int, int], Floats, float, Floats, Floats]


class RegimeRates(NamedTuple):
    """The rates are counted per arrival, at the mean arrival rate."""

    arrivals: Floats  # [z]
    switching: Floats  # [z, y]
    time_shares: Floats  # [z]


class Backups(NamedTuple):
    """The kernels of a box, with the arguments that describe it to them."""

    optimal: Callable[..., None]
    for_policy: Callable[..., None]
    layout: tuple[Any, ...]
    death: Floats


class Box(ABC):
    """A vector has the `cells` of the box, in C order, for one regime after the other.

    Action 0 outsources a job, and action k + 1 sends it to the target k, which lies on the axis
    `axes[k]`. At the point i of that axis, and in the regime z, the target loses jobs at the rate
    `deaths[k][z, i]`. On a plain grid a target is a node, and a point is its job count.
    """

    unit = 1.0  # In which tolerances are counted.
    mean_price = 1.0
    padding = 0  # The spare entries that the kernels need at each end of a vector.
    seconds: float  # About how long a sweep takes for one action in one state.
    deaths: Sequence[Floats]
    reach: Sequence[int]  # For each axis, the most points that one job moves the state by.

    def __init__(
        self, sizes: Sequence[int], nodes: Sequence[Floats], regime_rates: RegimeRates
    ) -> None:
        """The axis a stands for `sizes[a]` nodes, each with the death rates `nodes[a][z, jobs]`."""
        tops = [death.shape[1] - 1 for death in nodes]
        self.regime_rates, self.node_deaths = regime_rates, nodes
        self.arrivals, self.switching, self.time_shares = regime_rates
        self.shape, self.axes = axes_of(sizes, tops)
        self.regimes, self.cells = len(self.arrivals), math.prod(self.shape)
        self.size, self.strides = self.regimes * self.cells, strides_of(self.shape)
        self.blocks = self.regimes * -(-self.cells // BLOCK)
        leaving = sum(size * death[:, -1] for size, death in zip(sizes, nodes, strict=True))
        self.steps = 1 / (self.arrivals + self.switching.sum(axis=1) + leaving)  # λ/Λ, by regime.

    @property
    @abstractmethod
    def backups(self) -> Backups: ...

    @abstractmethod
    def moves(self, k: int) -> tuple[Ints, Ints]:
        """How far each point moves when the target k gains or loses a job; 0 where it cannot."""

    def by_regime(self, array: Array) -> Array:
        """A view in which the last axis is split into the regimes and the cells."""
        return array.reshape(*array.shape[:-1], self.regimes, self.cells)

    def by_point(self, array: Array, k: int) -> Array:
        """A view in which the last axis is split into three, with the axis of target k last."""
        length, stride = self.shape[self.axes[k]], self.strides[self.axes[k]]
        return array.reshape(*array.shape[:-1], -1, length, stride).swapaxes(-1, -2)

    def spread(self, by_point: Array, k: int) -> Array:
        """The value of `by_point[..., i]` at the point of target k, in every cell, flattened."""
        result = np.empty((*by_point.shape[:-1], self.cells), by_point.dtype)
        self.by_point(result, k)[...] = by_point[..., None, None, :]
        return result.ravel()

    def shifts(self, k: int) -> Ints:
        """What the two `moves` add to the number of each entry of a vector, (2, size)."""
        moves = np.multiply(self.moves(k), self.strides[self.axes[k]], dtype=np.int32)
        return self.spread(np.repeat(moves[:, None], self.regimes, axis=1), k).reshape(2, -1)

    def join_rates(self, weights: Array) -> Floats:
        """The rate at which each target gains a job in each state, under the policy's `weights`."""
        rates = weights[1:] / weights.sum(axis=0, dtype=float)
        self.by_regime(rates)[...] *= self.arrivals[:, None]
        return rates

    def outsource_at_the_top(self, weights: Array) -> None:
        """Move the weight of each action that names a full target to action 0."""
        for k in range(len(self.axes)):
            full, taken = np.flatnonzero(self.moves(k)[0] == 0), self.by_point(weights[k + 1], k)
            self.by_point(weights[0], k)[..., full] += taken[..., full]
            taken[..., full] = 0


def axes_of(sizes: Sequence[int], tops: Sequence[int]) -> tuple[tuple[int, ...], list[int]]:
    """The length of each axis and the axis of each target, for groups of identical nodes.

    A group has a target for each of the different job counts that its nodes can have at one time.
    """
    groups = list(zip(sizes, tops, strict=True))
    axes = [a for a, (size, top) in enumerate(groups) for _ in range(min(size, top + 1))]
    return tuple(math.comb(size + top, size) for size, top in groups), axes


@inlined
def place_of(block: int, cells: int) -> tuple[int, int, int]:
    """A block's regime, its first cell and its length."""
    regime, within = divmod(block, (cells + BLOCK - 1) // BLOCK)
    return regime, within * BLOCK, min(BLOCK, cells - within * BLOCK)


@fused
def add_switches(
    h: Floats, out: Floats, start: int, length: int, z: int, cells: int, step: float, rates: Floats
) -> None:
    """The part of a sweep that is due to changes of regime."""
    for y in range(len(rates)):
        if rates[z, y] > 0:
            share, there = step * rates[z, y], start + (y - z) * cells
            for j in range(length):
                at = np.uint64(start + j)
                out[at] += share * (h[np.uint64(there + j)] - h[at])
