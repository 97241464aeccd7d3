"""The state space as flat arrays, from which the solvers work without building a matrix.

Time is counted in mean gaps between arrivals, and everything is a cost. With miss_k(x) the chance
that a job sent to node k is refunded, the residual of a vector h is

    min(C + γ·h(x), min_k miss_k(x) + γ·h(x + e_k)) − h(x) + Σ_k D_k(x)/λ · (h(x − e_k) − h(x)).

For γ = 1 and any h at all, the optimal cost per job lies between the least and the greatest
residual (Odoni's bounds). That is the certificate of every solver, however it came by h.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cloudroute_env.model import Instance, all_states, death_rate, miss, queues, state_strides
from cloudroute_env.support import Counts, Floats

NO_ROOM = 1e30  # Stands for the chance of a refund at a full node, so that no minimum picks it.


class StateGrid:
    """The states with at most `max_jobs[k]` jobs at node k + 1, in C order.

    `death`, which is D/λ, and `miss` have a row per node. The kernels take vectors with `padding`
    spare entries at each end, so that they can read every neighbour without a test.
    """

    def __init__(self, instance: Instance, max_jobs: Sequence[int] | None = None) -> None:
        self.instance = instance
        self.shape = tuple(top + 1 for top in max_jobs or instance.capacities)
        self.size = math.prod(self.shape)
        self.strides = state_strides(self.shape)
        self.padding = -(-self.strides[0] // 8) * 8
        self.inner = slice(self.padding, self.padding + self.size)
        self.death, self.miss = np.empty((2, len(self.shape), self.size))
        for k, (queue, levels) in enumerate(zip(queues(instance), self.shape, strict=True)):
            jobs = np.arange(levels)
            self.by_level(self.death[k], k)[...] = death_rate(queue, jobs) / instance.arrival_rate
            self.by_level(self.miss[k], k)[...] = np.append(miss(queue, jobs[:-1]), NO_ROOM)
        self.step = 1 / (1 + self.death[:, -1].sum())  # λ/Λ, the length of a tick.

    def by_level(self, vector: Floats, k: int) -> Floats:
        """A view of `vector` whose last axis is the job count at node k + 1."""
        return vector.reshape(-1, self.shape[k], self.strides[k]).swapaxes(1, 2)

    @cached_property
    def states(self) -> Counts:
        return all_states(self.shape)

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
            costs[k + 1] = self.miss[k]
            costs[k + 1, :-stride] += discount * values[stride:]
        return costs
