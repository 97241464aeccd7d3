"""The state space as flat arrays, from which the solvers work without building a matrix.

Time is counted in mean gaps between arrivals, and everything is a cost. With miss_k(x) the chance
that a job sent to node k is refunded, the residual of a vector h is

    min(C + γ·h(x), min_k miss_k(x) + γ·h(x + e_k)) − h(x) + Σ_k D_k(x)/λ · (h(x − e_k) − h(x)).

For γ = 1 and any h at all, the optimal cost per job lies between the least and the greatest
residual (Odoni's bounds). That is the certificate of every solver, however it came by h.

With classes, a job's price times miss_k and its fee take the place of miss_k, and the first two
terms are averaged over the classes, so h need not depend on the class. With regimes, h depends on
the regime z, those terms are multiplied by its arrival rate λ_z/λ, and the residual gains the term
Σ_y Q_zy/λ · h(y, x). Adding a constant to h in each regime changes no decision, and moves the
regimes' residuals by any amounts whose mean over time is 0. So the bounds are the means over time
of each regime's least and greatest residual, and those constants never have to be found.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cloudroute_env.model import Instance, context_arrays, generator, in_contexts, node_rates
from cloudroute_env.support import Array, Counts, Floats, kernel

from ._lattice import Lattice, RegimeRates

NO_ROOM = 1e30  # Stands for the cost at a full or a closed node, so that no minimum picks it.
_BATCH = 16_384


class StateGrid(Lattice):
    """The states of `instance` with at most `max_jobs[k]` jobs at node k + 1.

    For a job of class j that finds i others at that node in the regime z, `misses[k][z, i]` is the
    chance of a refund and `costs[k][z, j, i]` the expected cost. Actions belong to the `states`,
    which unlike the entries of h are also told apart by the class.
    """

    def __init__(self, instance: Instance, max_jobs: Sequence[int] | None = None) -> None:
        self.instance, self.arrays = instance, context_arrays(instance)
        arrays, rate = self.arrays, instance.arrival_rate
        self.unit, self.mean_price = arrays.unit, arrays.mean_price
        deaths, self.misses = zip(*node_rates(instance, max_jobs), strict=True)
        self.costs = [arrays.joining_costs(k, m, NO_ROOM) for k, m in enumerate(self.misses)]
        for misses, costs in zip(self.misses, self.costs, strict=True):
            misses[:, -1], costs[..., -1] = 0, NO_ROOM
        regimes = RegimeRates(arrays.arrivals, arrays.switching / rate, arrays.time_shares)
        super().__init__([death / rate for death in deaths], regimes)
        self.classes = len(arrays.shares)
        self.states = self.size * self.classes

    @cached_property
    def cost_tables(self) -> Floats:
        """A `table` for each class."""
        by_class = ([costs[:, j] for costs in self.costs] for j in range(self.classes))
        return np.array(list(map(self.table, by_class)))

    def by_context(self, array: Array) -> Array:
        """A view in which the last axis, of the states, is split into regime, class and cell."""
        return array.reshape(*array.shape[:-1], self.regimes, self.classes, self.cells)

    def batches(self) -> Iterator[tuple[slice, Counts]]:
        """The numbers of all states and the states themselves, a few thousand at a time."""
        shape = np.array([self.regimes * self.classes, *self.shape])
        for start in range(0, self.states, _BATCH):
            stop = min(start + _BATCH, self.states)
            rows = _count_up(np.array(np.unravel_index(start, shape)), shape, stop - start)
            yield slice(start, stop), in_contexts(self.instance, rows[:, 1:], rows[:, 0])

    def outsource_where_closed(self, weights: Array) -> None:
        """Move the weight of each action that cannot be carried out to action 0."""
        self.outsource_at_the_top(weights)
        split = self.by_context(weights)
        for j, k in np.argwhere(~self.arrays.allowed):
            split[0, :, j] += split[k + 1, :, j]
            split[k + 1, :, j] = 0

    def over_classes(self, weights: Array) -> Array:
        """The weights of the actions for a job whose class is not yet known."""
        if self.classes == 1:
            return weights
        split, merged = self.by_context(weights), np.zeros((len(weights), self.size))
        for j, share in enumerate(self.arrays.shares):
            self.by_regime(merged)[...] += split[:, :, j] * (share / split[:, :, j].sum(axis=0))
        return merged

    def for_each_class(self, vector: Floats) -> Floats:
        """The entries of a vector such as h, for every state."""
        return np.repeat(self.by_regime(vector), self.classes, axis=0).ravel()

    def refunds_ahead(self) -> Floats:
        """How many of the jobs that are present will be refunded, as a vector like h."""
        total = np.zeros((self.regimes, self.cells))
        for k, misses in enumerate(self.misses):
            self.by_level(total, k)[..., 1:] += misses[:, None, None, :-1].cumsum(axis=-1)
        return total.ravel()

    def levelled(self, values: Floats, residuals: Floats, discount: float) -> Floats:
        """`values` plus the constants that even out the regimes' `residuals`, or make them 0."""
        equations = (1 - discount) * np.diag(self.arrivals) - generator(self.switching)
        if discount == 1:  # The first regime's constant is 0, and the mean cost takes its place.
            equations[:, 0] = 1
        constants = np.linalg.solve(equations, residuals)
        constants[0] *= discount < 1
        return (self.by_regime(values) + constants[:, None]).ravel()

    def action_costs(self, values: Floats, discount: float) -> Floats:
        """The terms of the minimum above, (actions, states)."""
        costs = np.empty((len(self.shape) + 1, self.states))
        split, ahead = self.by_context(costs), discount * self.by_regime(values)[:, None]
        split[0] = self.arrays.outsourcing[..., None] + ahead
        for k, stride in enumerate(self.strides):
            self.by_level(split[k + 1], k)[...] = self.costs[k][:, :, None, None]
            split[k + 1, ..., :-stride] += ahead[..., stride:]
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
