"""A box with an axis for each node, whose rates a sweep finds in the cache.

A rate depends on one node's job count alone. An array of it over all states would be as large as
the vector that is swept, and a sweep would then wait on memory. So a sweep takes `BLOCK` states at
a time, and reads each node's rates for them as one window of a small table.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cloudroute_env.support import Floats, Ints

from ._box import BLOCK, Backups, Box, RegimeRates
from ._lattice_backups import optimal_backups, policy_backups


class Lattice(Box):
    """`deaths[k][z, i]` is the rate at which node k + 1 loses one of i jobs in the regime z.

    The kernels take vectors with padding, so that they can read every neighbour without a test.
    """

    seconds = 3e-10

    def __init__(self, deaths: Sequence[Floats], regime_rates: RegimeRates) -> None:
        self.deaths, self.reach = deaths, [1] * len(deaths)
        Box.__init__(self, [1] * len(deaths), deaths, regime_rates)
        self.padding = -(-self.strides[0] // 16) * 16

    def moves(self, k: int) -> tuple[Ints, Ints]:
        jobs = np.arange(self.shape[k])
        return np.sign(jobs[::-1]), -np.sign(jobs)

    @cached_property
    def sweeps(self) -> Backups:
        layout = self.strides, self.padding, self.cells, self.windows
        return Backups(optimal_backups, policy_backups, layout, self.table(self.deaths))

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
