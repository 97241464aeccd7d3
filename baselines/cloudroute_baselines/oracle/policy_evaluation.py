"""The Markov chain of one policy, solved by whichever method is quicker."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from cloudroute_env.model.instance import is_plain
from cloudroute_env.support import Array, Bools, Floats, Progress, task

from . import elimination
from .bellman import PolicyOperator, weights_of
from .certificate import ConvergenceError, ValueEstimate, bounds_of
from .criterion import Criterion
from .occupancy import gauss_seidel
from .states.space import StateSpace
from .value_iteration import value_iteration

TOLERANCE = 1e-9
MAX_SWEEPS = 2_000_000
_TYPICAL_SWEEPS = 500
_SECONDS_PER_PRODUCT = 2e-10
_SETTLED = 1e-13  # The mass that a sweep may still move in a stationary distribution.
_AGREEMENT = 10 * TOLERANCE
_LEAST_OCCUPANCY_SWEEPS = 250
_OCCUPANCY_COST = 20  # About how many Bellman backups take as long as such a sweep.
_MOST_TOGETHER = 10_000_000  # Entries. Beyond that, vectors are found in turn to save memory.


class Outcomes(NamedTuple):
    """For each class, the long-run means over its jobs."""

    outsourced: Floats
    abandoned: Floats  # The share that miss their deadline at a node.
    costs: Floats  # Of refunds, fees and outsourcing.


class _Costs(NamedTuple):
    """What is counted for a job, by regime z and class j. The classes are summed as they are."""

    outsourcing: Floats  # [z, j]
    refund: Floats  # [j]
    fees: Floats  # [j, k]


def sweep_budget(grid: StateSpace) -> int:
    """How many sweeps take about as long as one elimination."""
    return int(min(elimination.work(grid) / (grid.size * len(grid.axes)), MAX_SWEEPS))


class PolicyChain:
    """A job that arrives in the state s gets the action a in proportion to `weights[a, s]`.

    The weights are probabilities or, in an eighth of the memory, bytes. They become the chain's
    `by_class`, and its own `weights` are those for a job whose class is not yet known. If the jobs
    are no Poisson stream, `found` must be set to the share of them that find each state.
    """

    found: Floats | None = None

    def __init__(self, grid: StateSpace, weights: Array) -> None:
        self.grid, self.by_class = grid, np.ascontiguousarray(weights)
        grid.outsource_where_closed(self.by_class)
        self.weights = grid.over_classes(self.by_class)

    @classmethod
    def of_actions(cls, grid: StateSpace, actions: Array) -> "PolicyChain":
        return cls(grid, weights_of(grid, actions))

    def _money(self, shares: Floats) -> _Costs:
        """The true costs, with each class weighed by its entry of `shares`."""
        known = self.grid.arrays
        return _Costs(
            known.outsourcing * shares, known.prices * shares, known.fees * shares[:, None]
        )

    def _costs(self, *kinds: _Costs) -> Floats:
        """The rate at which cost is incurred in each state, for each of the `kinds`."""
        grid, costs = self.grid, np.zeros((len(kinds), self.grid.size))
        for row, amounts in zip(grid.by_regime(costs), kinds, strict=True):
            for j in range(grid.classes):
                weights = grid.by_context(self.by_class)[:, :, j]
                part = np.zeros(row.shape) if j else row
                part += amounts.outsourcing[:, j, None] * weights[0]
                for k, (risks, node) in enumerate(
                    zip(grid.abandonment, grid.target_nodes, strict=True)
                ):
                    if (joining := amounts.refund[j] * risks + amounts.fees[j, node]).any():
                        taken = grid.by_point(weights[k + 1], k)
                        grid.by_point(part, k)[...] += joining[:, None, None] * taken
                part /= weights.sum(axis=0, dtype=weights.dtype)
                row += part if j else 0
            row *= grid.arrivals[:, None]
        return costs

    def _iterate(
        self, costs: Floats, discount: float, tolerance: float, start: Floats | float = 0.0
    ) -> list[ValueEstimate] | None:
        """Value iteration, or None where elimination is, or has turned out to be, quicker."""
        budget = sweep_budget(self.grid)
        if budget < _TYPICAL_SWEEPS:
            return None
        operator = PolicyOperator(self.grid, self.weights, costs, discount)
        operator.values[:] = start
        estimates = value_iteration(operator, tolerance, budget)
        unfinished = any(estimate.width > tolerance for estimate in estimates)
        if unfinished and np.isfinite(elimination.work(self.grid)):
            return None
        return [estimate.certified(tolerance, "policy evaluation") for estimate in estimates]

    def _eliminating(self, times: int) -> AbstractContextManager[Progress]:
        seconds = times * elimination.work(self.grid) * _SECONDS_PER_PRODUCT
        return task(f"eliminating {self.grid.size:,} states", seconds)

    def _values(
        self, costs: Floats, discount: float, tolerance: float, start: Floats | float = 0.0
    ) -> Floats:
        estimates = self._iterate(costs, discount, tolerance, start)
        if estimates is None:
            with self._eliminating(2):
                return elimination.values(self.grid, self.weights, costs[0], discount)
        return estimates[0].values

    def values(self, discount: float, tolerance: float, start: Floats | float = 0.0) -> Floats:
        """The policy's costs to go, up to a constant for each regime."""
        costs = self._costs(self._money(self.grid.arrays.shares))
        return self._values(costs, discount, tolerance, start)

    def accrued(self, rates: Floats, discount: float, tolerance: float) -> Floats:
        """What these `rates` add up to from each state, less their mean per job if γ = 1."""
        values, costs = self._values(rates[None], discount, tolerance), rates[None]
        found = bounds_of(PolicyOperator(self.grid, self.weights, costs, discount), values, 0)
        assert found.by_regime is not None
        return self.grid.levelled(values, found.by_regime, discount, per_job=True)

    def action_values(self, criterion: Criterion, tolerance: float) -> Floats:
        """Q, (states, actions), up to a constant if there is no discount.

        The grid must have the `refund_discount` of the criterion.
        """
        costs = self._costs(self._money(self.grid.arrays.shares))[0]
        values = self.accrued(costs, criterion.discount, tolerance * self.grid.unit)
        return self.grid.action_values(values, *criterion)

    def _means(self, *kinds: _Costs, tolerance: float = TOLERANCE) -> list[float]:
        """The long-run cost per job for each of the `kinds`, whose amounts should be about 1."""
        together = max(_MOST_TOGETHER // self.grid.size, 1)
        parts = (kinds[first : first + together] for first in range(0, len(kinds), together))
        return self._per_job((self._costs(*part) for part in parts), tolerance)

    def share_finding(self, states: Bools, tolerance: float) -> float:
        """The share of the jobs that arrive in one of these `states`."""
        rates = self.grid.by_regime(states[None]) * self.grid.arrivals[:, None]
        return self._per_job([rates.reshape(1, -1)], tolerance)[0]

    def _per_job(self, batches: Iterable[Floats], tolerance: float) -> list[float]:
        means: list[float] = []
        occupancy = self.found
        for costs in batches:
            if occupancy is None and (estimates := self._iterate(costs, 1.0, tolerance / 2)):
                means += [estimate.middle for estimate in estimates]
            else:
                occupancy = self._eliminated() if occupancy is None else occupancy
                means += (costs * occupancy).sum(axis=1).tolist()
        return means

    def profit(self, tolerance: float = TOLERANCE) -> float:
        grid = self.grid
        cost = self._means(self._money(grid.arrays.shares / grid.unit), tolerance=tolerance)[0]
        return grid.mean_price - grid.unit * cost

    def profit_at(self, times: Floats) -> float:
        """If these are the shares of time in the states."""
        costs = self._costs(self._money(self.grid.arrays.shares))[0]
        return self.grid.mean_price - float((costs * times).sum())

    def outcomes(self, profit: float | None = None) -> Outcomes:
        """A known `profit` saves work on the paper's model."""
        grid, arrays = self.grid, self.grid.arrays
        nothing, alone = self._money(np.zeros(grid.classes)), np.eye(grid.classes)
        outsourcing = [nothing._replace(outsourcing=nothing.outsourcing + one) for one in alone]
        refunds = [nothing._replace(refund=one) for one in alone]
        if not is_plain(grid.instance):
            money = list(map(self._money, alone / grid.unit))
            means = np.reshape(self._means(*outsourcing, *refunds, *money), (3, -1))
            return Outcomes(means[0].clip(0, 1), means[1].clip(0, 1), grid.unit * means[2])
        cost = arrays.outsourcing[0, 0]
        if not any(risks.any() for risks in grid.node_abandonment):  # No job ever waits.
            shares = [*self._means(*outsourcing), 0.0]
        elif profit is not None:
            shares = self._means(*outsourcing)
            shares.append(1 - profit - cost * shares[0])
        else:
            shares = self._means(*outsourcing, *refunds)
        outsourced, abandoned = np.clip(shares, 0, 1)[:, None]
        return Outcomes(outsourced, abandoned, cost * outsourced + abandoned)

    def over_joins(self, *amounts: Sequence[Floats]) -> list[float]:
        """Means per job, if one that joins a node of the axis a with i jobs counts `[a][z, i]`."""
        grid, found = self.grid, self.occupancy() if self.found is None else self.found
        joins = grid.join_rates(self.weights) * found
        return [
            float(
                sum((joins[k] * grid.spread(by_point, k)).sum() for k, by_point in enumerate(each))
            )
            for each in map(grid.by_target, amounts)
        ]

    def _eliminated(self) -> Floats:
        if np.isinf(elimination.work(self.grid)):
            raise ConvergenceError("the stationary distribution did not converge")
        with self._eliminating(1):
            return elimination.stationary_distribution(self.grid, self.weights)

    def _swept(self, tolerance: float, start: Floats | None = None) -> Floats | None:
        """None where elimination is, or has turned out to be, quicker."""
        budget = sweep_budget(self.grid) // _OCCUPANCY_COST
        if budget < _LEAST_OCCUPANCY_SWEEPS:
            return None
        return gauss_seidel(self.grid, self.weights, tolerance, budget, start)

    def rough_occupancy(self, tolerance: float, start: Floats | None = None) -> Floats:
        """`occupancy`, without any part of the states that the chain takes very long to reach."""
        times = self._swept(tolerance, start)
        return self._eliminated() if times is None else times

    def occupancy(self) -> Floats:
        """The share of time that is spent with each regime and job counts.

        Sweeps can seem to settle in a part of the states that the chain leaves very slowly. So
        their result counts only if it gives the profit that the bounds certify.
        """
        times = self._swept(_SETTLED)
        if (
            times is not None
            and abs(self.profit_at(times) - self.profit()) < _AGREEMENT * self.grid.unit
        ):
            return times
        return self._eliminated()
