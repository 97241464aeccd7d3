"""The Markov chain of one policy, solved by whichever method is quicker."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from cloudroute_env.model.instance import is_plain
from cloudroute_env.support import Array, Floats, Progress, lengthy, task

from . import elimination
from .bellman import PolicyOperator, weights_of
from .certificate import ConvergenceError, ValueEstimate
from .states.space import StateSpace
from .value_iteration import expected_seconds, value_iteration

TOLERANCE = 1e-9
MAX_SWEEPS = 2_000_000
_TYPICAL_SWEEPS = 500
_SECONDS_PER_PRODUCT = 2e-10
_SETTLED = 1e-14  # The mass that one tick may still move in a stationary distribution.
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

    def values(self, discount: float, tolerance: float, start: Floats | float = 0.0) -> Floats:
        """The policy's costs to go, up to a constant for each regime."""
        costs = self._costs(self._money(self.grid.arrays.shares))
        estimates = self._iterate(costs, discount, tolerance, start)
        if estimates is None:
            with self._eliminating(2):
                return elimination.values(self.grid, self.weights, costs[0], discount)
        return estimates[0].values

    def _means(self, *kinds: _Costs) -> list[float]:
        """The long-run cost per job for each of the `kinds`, whose amounts should be about 1."""
        together = max(_MOST_TOGETHER // self.grid.size, 1)
        means: list[float] = []
        occupancy = self.found
        for first in range(0, len(kinds), together):
            costs = self._costs(*kinds[first : first + together])
            if occupancy is None and (estimates := self._iterate(costs, 1.0, TOLERANCE / 2)):
                means += [estimate.middle for estimate in estimates]
            else:
                occupancy = self.occupancy() if occupancy is None else occupancy
                means += (costs * occupancy).sum(axis=1).tolist()
        return means

    def profit(self) -> float:
        grid = self.grid
        cost = self._means(self._money(grid.arrays.shares / grid.unit))[0]
        return grid.mean_price - grid.unit * cost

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

    def occupancy(self) -> Floats:
        """The share of time that is spent with each regime and job counts."""
        grid = self.grid
        if np.isfinite(elimination.work(grid)):
            with self._eliminating(1):
                return elimination.stationary_distribution(grid, self.weights)
        deaths = np.array([grid.spread(death, k) for k, death in enumerate(grid.deaths)])
        joins, mass = grid.join_rates(self.weights), np.zeros(grid.size)
        grid.by_regime(mass)[:, 0] = grid.time_shares
        shifts = np.array([grid.shifts(k) for k in range(len(deaths))])
        label = f"finding how often each of {grid.size:,} states occurs"
        with task(label, 10 * expected_seconds(grid)) as progress:
            for _ in range(MAX_SWEEPS // 100):
                moved = _flow(mass, shifts, deaths, joins, grid.switching, grid.steps.min())
                if moved < _SETTLED:
                    return mass / mass.sum()
                progress(int(1000 * np.log(moved) / np.log(_SETTLED)), 1000)
        raise ConvergenceError("the stationary distribution did not converge")


@lengthy
def _flow(
    mass: Floats, shifts: Array, death: Floats, joins: Floats, switching: Floats, step: float
) -> float:
    """Move `mass` on by 100 ticks. Return the net amount that the last one moved."""
    change, cells = np.empty(mass.size), mass.size // len(switching)
    for _ in range(100):
        change[:] = 0
        for k in range(len(shifts)):
            for s in range(mass.size):
                gained, lost = step * mass[s] * joins[k, s], step * mass[s] * death[k, s]
                change[s] -= gained + lost
                change[s + shifts[k, 0, s]] += gained
                change[s + shifts[k, 1, s]] += lost
        for z, y in np.argwhere(switching):
            for s in range(cells):
                moved = step * switching[z, y] * mass[z * cells + s]
                change[z * cells + s] -= moved
                change[y * cells + s] += moved
        mass += change
    return np.abs(change).sum()
