"""A box of states, with each node's rates laid out so that a sweep finds them in the cache.

A rate depends on one node's job count alone. An array of it over all states would be as large as
the vector that is swept, and a sweep would then wait on memory. So a sweep takes `BLOCK` states at
a time, and reads each node's rates for them as one window of a small table.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cloudroute_env.model import state_strides
from cloudroute_env.support import Array, Floats, Ints

BLOCK = 512


class Lattice:
    """`deaths[k][i]` is the rate at which node k + 1 loses one of i jobs, per arrival.

    The states are in C order. The kernels take vectors with `padding` spare entries at each end, so
    that they can read every neighbour without a test.
    """

    def __init__(self, deaths: Sequence[Floats]) -> None:
        self.deaths = deaths
        self.shape = tuple(map(len, deaths))
        self.size = math.prod(self.shape)
        self.strides = state_strides(self.shape)
        self.blocks = -(-self.size // BLOCK)
        self.padding = -(-self.strides[0] // 16) * 16
        self.inner = slice(self.padding, self.padding + self.size)
        self.step = 1 / (1 + sum(float(death[-1]) for death in deaths))  # λ/Λ, one tick.

    def by_level(self, vector: Array, k: int) -> Array:
        """A view of `vector` whose last axis is the job count at node k + 1."""
        return vector.reshape(-1, self.shape[k], self.strides[k]).swapaxes(1, 2)

    def spread(self, by_jobs: Floats, k: int) -> Floats:
        """The value of `by_jobs` at node k + 1's job count, in every state."""
        result = np.empty(self.size)
        self.by_level(result, k)[...] = by_jobs
        return result

    @cached_property
    def _repeats(self) -> Ints:
        """How often a table repeats each value. A block cannot see a longer run than its length."""
        return np.minimum(self.strides, BLOCK)

    def table(self, by_jobs: Sequence[Floats]) -> Floats:
        """A value for each node and job count, laid out for `windows`."""
        runs = map(np.repeat, by_jobs, self._repeats)
        return np.concatenate([np.resize(run, len(run) + BLOCK) for run in runs])

    @cached_property
    def windows(self) -> Ints:
        """Node k + 1's value in the state `BLOCK`·b + j is entry `windows[b, k]` + j of a table."""
        repeats, lengths = self._repeats, self._repeats * self.shape + BLOCK
        runs, passed = np.divmod(np.arange(0, self.size, BLOCK)[:, None], self.strides)
        place = runs % self.shape * repeats + np.maximum(passed + repeats - self.strides, 0)
        return place + (lengths.cumsum() - lengths)

    @cached_property
    def death_table(self) -> Floats:
        return self.table(self.deaths)

    def outsource_at_the_top(self, weights: Array) -> None:
        """Move the weight of each action that names a full node to action 0."""
        for k in range(len(self.shape)):
            blocked = self.by_level(weights[k + 1], k)[..., -1]
            self.by_level(weights[0], k)[..., -1] += blocked
            blocked[...] = 0
