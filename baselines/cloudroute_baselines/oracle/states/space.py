"""The state space as flat arrays, from which the solvers work without building a matrix.

Time is counted in mean gaps between arrivals, and everything is a cost. With p_k(x) the chance
that a job sent to node k is refunded, the residual of a vector h is

    min(C + γ·h(x), min_k p_k(x) + γ·h(x + e_k)) − h(x) + Σ_k D_k(x)/λ · (h(x − e_k) − h(x)).

For γ = 1 and any h at all, the optimal cost per job lies between the least and the greatest
residual (Odoni's bounds). That is the certificate of every solver, however it came by h.

With classes, a job's price times p_k and its fee take the place of p_k, and the first two
terms are averaged over the classes, so h need not depend on the class. With regimes, h depends on
the regime z, those terms are multiplied by its arrival rate λ_z/λ, and the residual gains the term
Σ_y Q_zy/λ · h(y, x). Adding a constant to h in each regime changes no decision, and moves the
regimes' residuals by any amounts whose mean over time is 0. So the bounds are the means over time
of each regime's least and greatest residual, and those constants never have to be found.

The realized reward pays a refund when the job abandons. No later job changes when that is, so the
equations stay as they are, with the discounted chance of a refund as p_k. The refunds of the jobs
that are already present then add a term to the values, which is the same for all actions.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cloudroute_env.model.context_arrays import generator
from cloudroute_env.model.instance import Instance, context_arrays, queues
from cloudroute_env.model.modulated_queue import modulated_rates
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.states import in_contexts
from cloudroute_env.support import Array, Counts, Floats, kernel, share_blocks

from .box import Box, RegimeRates
from .lattice import Lattice, best_actions

NO_ROOM = 1e30  # Stands for the cost at a full or a closed node, so that no minimum picks it.
# Action values this close, in the unit of the prices, are tied, and the first action is taken. It
# is far above the rounding error, which differs between processors, and within the solvers'
# tolerance.
ACTION_TIE = 2.5e-10
_BATCH = 16_384
_BATCH_ENTRIES = 2**22


class StateSpace(Box):
    """The states of `instance` with at most `max_jobs[k]` jobs at node k + 1.

    Each of the `groups` of nodes has an axis. For a job of class j that is sent to the target k at
    the point i in the regime z, `abandonment[k][z, i]` is the chance of a refund and `costs[k][z,
    j, i]` the expected cost. Actions belong to the `states`, which unlike the entries of h are also
    told apart by the class. A refund is multiplied by `refund_discount` for each job that arrives
    before it is paid.
    """

    def __init__(
        self,
        instance: Instance,
        groups: Groups,
        max_jobs: Sequence[int] | None,
        refund_discount: float,
    ) -> None:
        self.instance, self.groups, self.arrays = instance, groups, context_arrays(instance)
        arrays, rate, nodes = self.arrays, instance.arrival_rate, queues(instance)
        self.unit, self.mean_price = arrays.unit, arrays.mean_price
        self.node_deaths: list[Floats] = []
        self.node_abandonment: list[Floats] = []
        self.node_costs: list[Floats] = []
        for k, *_ in groups:
            top = (max_jobs or instance.capacities)[k]
            deaths, abandonment = modulated_rates(
                nodes[k], arrays, k, top, (1 - refund_discount) * rate
            )
            costs = arrays.joining_costs(k, abandonment, NO_ROOM)
            abandonment[:, -1], costs[..., -1] = 0, NO_ROOM
            self.node_deaths.append(deaths / rate)
            self.node_abandonment.append(abandonment)
            self.node_costs.append(costs)
        self.regime_rates = RegimeRates(
            arrays.arrivals, arrays.switching / rate, arrays.time_shares
        )
        self.classes = len(arrays.shares)

    @abstractmethod
    def by_target(self, by_jobs: Sequence[Array], summed: bool = False) -> Sequence[Array]:
        """From `by_jobs[a][..., i]` for a node on the axis a, the same by target and point.

        A target stands for one of its nodes or, if they are `summed`, for all of them.
        """

    @abstractmethod
    def job_counts(self, start: int, stop: int) -> Counts:
        """Those of the states with these numbers, (states, nodes)."""

    @abstractmethod
    def for_targets(self, states: Counts, chances: Floats) -> Floats:
        """A policy's `chances` of the nodes in these `states`, as chances of the targets."""

    @abstractmethod
    def on_the_grid(self, array: Array) -> Array:
        """Figures by state, or by state and action, in the order and the shape of a `FiniteMDP`."""

    @property
    @abstractmethod
    def cost_tables(self) -> Floats:
        """The `costs` for each class, as the kernels take them."""

    @property
    def states(self) -> int:
        return self.size * self.classes

    @property
    def abandonment(self) -> Sequence[Floats]:
        return self.by_target(self.node_abandonment)

    @property
    def costs(self) -> Sequence[Floats]:
        return self.by_target(self.node_costs)

    @property
    def target_nodes(self) -> list[int]:
        """For each target, the position of a node that is like it."""
        return [self.groups[axis][0] for axis in self.axes]

    def by_context(self, array: Array) -> Array:
        """A view in which the last axis, of the states, is split into regime, class and cell."""
        return array.reshape(*array.shape[:-1], self.regimes, self.classes, self.cells)

    def batches(self) -> Iterator[tuple[slice, Counts]]:
        """The numbers of all states and the states themselves, a few thousand at a time."""
        rows = min(_BATCH, _BATCH_ENTRIES // len(self.instance.nodes))
        for start in range(0, self.states, rows):
            stop = min(start + rows, self.states)
            contexts = np.arange(start, stop) // self.cells
            yield (
                slice(start, stop),
                in_contexts(self.instance, self.job_counts(start, stop), contexts),
            )

    def outsource_where_closed(self, weights: Array) -> None:
        """Move the weight of each action that cannot be carried out to action 0."""
        self.outsource_at_the_top(weights)
        split = self.by_context(weights)
        for j, k in np.argwhere(~self.arrays.allowed[:, self.target_nodes]):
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

    def refunds_ahead(self, prices: Floats) -> Floats:
        """Those of the jobs that are present, at a price for each node, as a vector like h."""
        total = np.zeros((self.regimes, self.cells))
        ahead = [
            np.pad(each[:, :-1].cumsum(axis=1), [(0, 0), (1, 0)]) for each in self.node_abandonment
        ]
        for k, refunds in enumerate(self.by_target(ahead, summed=True)):
            self.by_point(total, k)[...] += prices[self.target_nodes[k]] * refunds[:, None, None]
        return total.ravel()

    def levelled(
        self, values: Floats, residuals: Floats, discount: float, per_job: bool = False
    ) -> Floats:
        """`values` plus the constants that even out the regimes' `residuals`, or make them 0.

        Without a discount, the mean cost is taken off as time passes, or else `per_job`.
        """
        equations = (1 - discount) * np.diag(self.arrivals) - generator(self.switching)
        if discount == 1:  # The first regime's constant is 0, and the mean cost takes its place.
            equations[:, 0] = self.arrivals if per_job else 1
        constants = np.linalg.solve(equations, residuals)
        constants[0] *= discount < 1
        return (self.by_regime(values) + constants[:, None]).ravel()

    def _joining(self, values: Floats, discount: float, k: int) -> Floats:
        """The term of the minimum above for the target k, by regime, class and cell."""
        up, result = self.moves(k)[0], np.empty((self.regimes, self.classes, self.cells))
        ahead = self.by_point(self.by_regime(values)[:, None], k)[..., np.arange(len(up)) + up]
        np.add(self.costs[k][:, :, None, None], discount * ahead, out=self.by_point(result, k))
        return result

    def _outsourcing(self, values: Floats, discount: float) -> Floats:
        return self.arrays.outsourcing[..., None] + discount * self.by_regime(values)[:, None]

    def action_costs(self, values: Floats, discount: float) -> Floats:
        """The terms of the minimum above, (actions, states)."""
        costs = np.empty((len(self.axes) + 1, self.states))
        costs[0] = self._outsourcing(values, discount).ravel()
        for k in range(len(self.axes)):
            costs[k + 1] = self._joining(values, discount, k).ravel()
        return costs

    def action_values(self, values: Floats, discount: float, realized: bool) -> Floats:
        """Q as a profit, (states, actions), from `levelled` values. Up to a constant if γ = 1."""
        arrays, costs = self.arrays, self.action_costs(values, discount)
        self.by_context(costs)[...] -= (arrays.prices - self.mean_price)[:, None]
        costs = np.where(costs < NO_ROOM / 2, costs, costs[0])
        if realized:
            costs += self.for_each_class(self.refunds_ahead(arrays.node_prices))
        return (self.mean_price / (1 - discount) if discount < 1 else 0) - costs.T

    def by_arrival(self, times: Floats) -> Floats:
        """The share of the jobs that find each state, from shares of time that are like h."""
        rates = np.outer(self.arrivals, self.arrays.shares)
        return (rates[..., None] * self.by_regime(times)[:, None]).ravel()

    def best_actions(self, padded: Floats, discount: float) -> Array:
        """The first action that ties with the minimum in each state, for a vector with padding."""
        values = padded[self.padding : self.padding + self.size]
        least, actions = self._outsourcing(values, discount), np.zeros(self.states, np.uint8)
        for k in range(len(self.axes)):
            np.minimum(least, self._joining(values, discount, k), out=least)
        least += ACTION_TIE * self.unit
        for k in reversed(range(len(self.axes))):
            actions[(self._joining(values, discount, k) <= least).ravel()] = k + 1
        actions[(self._outsourcing(values, discount) <= least).ravel()] = 0
        return actions


class StateGrid(StateSpace, Lattice):
    """Every combination of job counts. Each node is a target, on an axis of its own."""

    def __init__(
        self,
        instance: Instance,
        max_jobs: Sequence[int] | None = None,
        refund_discount: float = 1.0,
    ) -> None:
        groups = [[k] for k in range(len(instance.nodes))]
        StateSpace.__init__(self, instance, groups, max_jobs, refund_discount)
        Lattice.__init__(self, self.node_deaths, self.regime_rates)

    def cut(self, array: Array, box: Box) -> Array:
        """Of figures by state along the last axis, those that lie in a smaller `box`."""
        shaped = array.reshape(*array.shape[:-1], -1, *self.shape)
        return shaped[_corner(box)].reshape(*array.shape[:-1], -1)

    def padded(self, array: Array, box: Box) -> Array:
        """The reverse of `cut`, with 0 outside the `box`."""
        shaped = array.reshape(*array.shape[:-1], -1, *box.shape)
        result = np.zeros((*shaped.shape[: array.ndim], *self.shape), array.dtype)
        result[_corner(box)] = shaped
        return result.reshape(*array.shape[:-1], -1)

    def reached(self, weights: Array) -> list[int]:
        """The most jobs at each node, in the least box that the policy with `weights` never leaves.

        It must not send a job to a full node.
        """
        joins = weights[1:].reshape(len(self.shape), -1, *self.shape)
        tops, grown = [1] * len(self.shape), True
        while grown:
            grown = False
            for k in range(len(tops)):
                others = (slice(top + 1) for top in tops[:k] + tops[k + 1 :])
                box = np.moveaxis(joins[k], k + 1, 0)[:, :, *others]
                while box[tops[k]].any():
                    tops[k], grown = tops[k] + 1, True
        return tops

    def by_target(self, by_jobs: Sequence[Array], summed: bool = False) -> Sequence[Array]:
        return by_jobs

    def job_counts(self, start: int, stop: int) -> Counts:
        first = np.unravel_index(start % self.cells, self.shape)
        return _count_up(np.array(first), np.array(self.shape), stop - start)

    def for_targets(self, states: Counts, chances: Floats) -> Floats:
        return chances

    def on_the_grid(self, array: Array) -> Array:
        return array

    @cached_property
    def cost_tables(self) -> Floats:
        by_class = ([costs[:, j] for costs in self.costs] for j in range(self.classes))
        return np.array(list(map(self.table, by_class)))

    def best_actions(self, padded: Floats, discount: float) -> Array:
        """The same in one compiled pass."""
        actions = np.empty(self.states, np.uint8)
        costs = self.cost_tables, self.arrays.outsourcing, ACTION_TIE * self.unit
        layout = padded, self.strides, self.padding, self.windows
        share_blocks(best_actions, self.blocks, *layout, discount, *costs, self.by_context(actions))
        return actions


def _corner(box: Box) -> tuple[Any, ...]:
    return ..., *map(slice, box.shape)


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
