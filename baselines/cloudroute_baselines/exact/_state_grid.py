"""The state space as flat arrays, from which the solvers work without building a matrix.

Time is counted in mean gaps between arrivals, and everything is a cost. With miss_k(x) the chance
that a job sent to node k is refunded, the residual of a vector h is

    min(C + γ·h(x), min_k miss_k(x) + γ·h(x + e_k)) − h(x) + Σ_k D_k(x)/λ · (h(x − e_k) − h(x)).

For γ = 1 and any h at all, the optimal cost per job lies between the least and the greatest
residual (Odoni's bounds). That is the certificate of every solver, however it came by h.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cloudroute_env.model import Instance, death_rate, miss, queues
from cloudroute_env.support import Counts, Floats, kernel

from ._lattice import Lattice

NO_ROOM = 1e30  # Stands for the chance of a refund at a full node, so that no minimum picks it.
_BATCH = 16_384


class StateGrid(Lattice):
    """The states of `instance` with at most `max_jobs[k]` jobs at node k + 1.

    `misses[k][i]` is the chance of a refund for a job that finds i others at that node.
    """

    def __init__(self, instance: Instance, max_jobs: Sequence[int] | None = None) -> None:
        self.instance = instance
        nodes = list(zip(queues(instance), max_jobs or instance.capacities, strict=True))
        self.misses = [np.append(miss(queue, np.arange(top)), NO_ROOM) for queue, top in nodes]
        rate = instance.arrival_rate
        super().__init__([death_rate(queue, np.arange(top + 1)) / rate for queue, top in nodes])

    @cached_property
    def miss_table(self) -> Floats:
        return self.table(self.misses)

    def batches(self) -> Iterator[tuple[slice, Counts]]:
        """The numbers and the job counts of all states, a few thousand at a time."""
        shape = np.array(self.shape)
        for start in range(0, self.size, _BATCH):
            stop = min(start + _BATCH, self.size)
            yield (
                slice(start, stop),
                _count_up(np.array(np.unravel_index(start, self.shape)), shape, stop - start),
            )

    def additive(self, steps: Sequence[Floats]) -> Floats:
        """A vector that is 0 when empty, and rises by `steps[k][i]` with node k + 1's job i + 1."""
        total = np.zeros(self.size)
        for k, rises in enumerate(steps):
            self.by_level(total, k)[..., 1:] += rises[: self.shape[k] - 1].cumsum()
        return total

    def action_costs(self, values: Floats, discount: float) -> Floats:
        """The terms of the minimum above, (actions, states)."""
        costs = np.empty((len(self.shape) + 1, self.size))
        costs[0] = self.instance.outsourcing_cost + discount * values
        for k, stride in enumerate(self.strides):
            self.by_level(costs[k + 1], k)[...] = self.misses[k]
            costs[k + 1, :-stride] += discount * values[stride:]
        return costs


@kernel
def _count_up(jobs: Counts, shape: Counts, count: int) -> Counts:
    """The `count` states from `jobs` on."""
    states = np.empty((count, len(shape)), np.int32)
    for row in range(count):
        for k in range(len(shape)):
            states[row, k] = jobs[k]
        for k in range(len(shape) - 1, -1, -1):
            jobs[k] += 1
            if jobs[k] < shape[k]:
                break
            jobs[k] = 0
    return states
