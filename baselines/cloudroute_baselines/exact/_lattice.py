"""A box of states, with each node's rates laid out so that a sweep finds them in the cache.

A rate depends on one node's job count alone. An array of it over all states would be as large as
the vector that is swept, and a sweep would then wait on memory. So a sweep takes `BLOCK` states at
a time, and reads each node's rates for them as one window of a small table.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cloudroute_env.model import strides_of
from cloudroute_env.support import Array, Floats, Ints

BLOCK = 512


class RegimeRates(NamedTuple):
    """The rates are counted per arrival, at the mean arrival rate."""

    arrivals: Floats  # [z]
    switching: Floats  # [z, y]
    time_shares: Floats  # [z]


class Lattice:
    """`deaths[k][z, i]` is the rate at which node k + 1 loses one of i jobs in the regime z.

    A vector has the `cells` of job counts, in C order, for one regime after the other. The kernels
    take vectors with `padding` spare entries at each end, so that they can read every neighbour
    without a test.
    """

    unit = 1.0  # In which tolerances are counted.
    mean_price = 1.0

    def __init__(self, deaths: Sequence[Floats], regime_rates: RegimeRates) -> None:
        self.deaths, self.regime_rates = deaths, regime_rates
        self.arrivals, self.switching, self.time_shares = regime_rates
        self.regimes, self.shape = len(self.arrivals), tuple(death.shape[1] for death in deaths)
        self.cells = math.prod(self.shape)
        self.size = self.regimes * self.cells
        self.strides = strides_of(self.shape)
        self.blocks = self.regimes * -(-self.cells // BLOCK)
        self.padding = -(-self.strides[0] // 16) * 16
        self.inner = slice(self.padding, self.padding + self.size)
        events = self.arrivals + self.switching.sum(axis=1) + sum(d[:, -1] for d in deaths)
        self.steps = 1 / events  # λ/Λ, the length of a tick in each regime.

    def by_regime(self, array: Array) -> Array:
        """A view in which the last axis is split into the regimes and the cells."""
        return array.reshape(*array.shape[:-1], self.regimes, self.cells)

    def by_level(self, array: Array, k: int) -> Array:
        """A view in which the last axis is split into three, with node k + 1's job count last."""
        return array.reshape(*array.shape[:-1], -1, self.shape[k], self.strides[k]).swapaxes(-1, -2)

    def spread(self, by_jobs: Floats, k: int) -> Floats:
        """The value of `by_jobs[..., i]` at node k + 1's job count, in every cell, flattened."""
        result = np.empty((*by_jobs.shape[:-1], self.cells))
        self.by_level(result, k)[...] = by_jobs[..., None, None, :]
        return result.ravel()

    def join_rates(self, weights: Array) -> Floats:
        """The rate at which each node gains a job in each state, under the policy's `weights`."""
        rates = weights[1:] / weights.sum(axis=0, dtype=float)
        self.by_regime(rates)[...] *= self.arrivals[:, None]
        return rates

    @cached_property
    def _repeats(self) -> Ints:
        """How often a table repeats each value. A block cannot see a longer run than its length."""
        return np.minimum(self.strides, BLOCK)

    def table(self, by_jobs: Sequence[Floats]) -> Floats:
        """The values `by_jobs[k][z, i]`, laid out for `windows`."""
        nodes = list(zip(by_jobs, self._repeats, strict=True))
        runs = (np.repeat(node[z], times) for z in range(self.regimes) for node, times in nodes)
        return np.concatenate([np.resize(run, len(run) + BLOCK) for run in runs])

    @cached_property
    def windows(self) -> Ints:
        """Node k + 1's value in state j of the block b is entry `windows[b, k]` + j of a table."""
        repeats, lengths = self._repeats, self._repeats * self.shape + BLOCK
        runs, passed = np.divmod(np.arange(0, self.cells, BLOCK)[:, None], self.strides)
        place = runs % self.shape * repeats + np.maximum(passed + repeats - self.strides, 0)
        starts = lengths.cumsum() - lengths + lengths.sum() * np.arange(self.regimes)[:, None, None]
        return (place + starts).reshape(self.blocks, -1)

    @cached_property
    def death_table(self) -> Floats:
        return self.table(self.deaths)

    def outsource_at_the_top(self, weights: Array) -> None:
        """Move the weight of each action that names a full node to action 0."""
        for k in range(len(self.shape)):
            blocked = self.by_level(weights[k + 1], k)[..., -1]
            self.by_level(weights[0], k)[..., -1] += blocked
            blocked[...] = 0
