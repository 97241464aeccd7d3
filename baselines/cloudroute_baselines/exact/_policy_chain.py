"""The Markov chain of one policy, solved by whichever method is quicker."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Array, Floats, Progress, lengthy, task

from . import _elimination
from ._operators import PolicyOperator, weights_of
from ._state_grid import StateGrid
from ._sweeps import ConvergenceError, ValueEstimate, expected_seconds, iterate

TOLERANCE = 1e-9
MAX_SWEEPS = 2_000_000
_TYPICAL_SWEEPS = 500
_SECONDS_PER_PRODUCT = 2e-10
_SETTLED = 1e-14  # The mass that one tick may still move in a stationary distribution.
_MOST_TOGETHER = 5_000_000  # On more states the two shares are found in turn, in half the memory.


class Shares(NamedTuple):
    """The long-run shares of all jobs that are outsourced, and that miss their deadline."""

    outsourced: float
    abandoned: float


def sweep_budget(grid: StateGrid) -> int:
    """How many sweeps take about as long as one elimination."""
    return int(min(_elimination.work(grid) / (grid.size * len(grid.shape)), MAX_SWEEPS))


class PolicyChain:
    """A job that arrives in the state s gets the action a in proportion to `weights[a, s]`.

    The weights are probabilities or, in an eighth of the memory, bytes. They become the chain's.
    """

    def __init__(self, grid: StateGrid, weights: Array) -> None:
        self.grid, self.weights = grid, np.ascontiguousarray(weights)
        grid.outsource_at_the_top(self.weights)

    @classmethod
    def of_actions(cls, grid: StateGrid, actions: Array) -> "PolicyChain":
        return cls(grid, weights_of(grid, actions))

    def _costs(self, *prices: tuple[float, float]) -> Floats:
        """A job's expected cost by state, for each pair of prices: of outsourcing and a refund."""
        grid, weights = self.grid, self.weights
        costs = np.zeros((len(prices), grid.size))
        for row, (outsourcing, refund) in zip(costs, prices, strict=True):
            row += outsourcing * weights[0]
            for k, risks in enumerate(grid.misses if refund else ()):
                grid.by_level(row, k)[...] += refund * risks * grid.by_level(weights[k + 1], k)
        costs /= weights.sum(axis=0, dtype=weights.dtype)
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
        estimates = iterate(operator, tolerance, budget)
        unfinished = any(estimate.width > tolerance for estimate in estimates)
        if unfinished and np.isfinite(_elimination.work(self.grid)):
            return None
        return [estimate.certified(tolerance, "policy evaluation") for estimate in estimates]

    def _eliminating(self, times: int) -> AbstractContextManager[Progress]:
        seconds = times * _elimination.work(self.grid) * _SECONDS_PER_PRODUCT
        return task(f"eliminating {self.grid.size:,} states", seconds)

    def values(self, discount: float, tolerance: float, start: Floats | float = 0.0) -> Floats:
        """The policy's costs to go, up to a constant."""
        costs = self._costs((self.grid.instance.outsourcing_cost, 1.0))
        estimates = self._iterate(costs, discount, tolerance, start)
        if estimates is None:
            with self._eliminating(2):
                return _elimination.values(self.grid, self.weights, costs[0], discount)
        return estimates[0].values

    def _means(self, *prices: tuple[float, float]) -> list[float]:
        """The long-run cost per job at each pair of prices, from one pass."""
        costs = self._costs(*prices)
        estimates = self._iterate(costs, 1.0, TOLERANCE / 2)
        if estimates is None:
            return (costs * self.occupancy()).sum(axis=1).tolist()
        return [estimate.middle for estimate in estimates]

    def profit(self) -> float:
        return 1 - self._means((self.grid.instance.outsourcing_cost, 1.0))[0]

    def shares(self, profit: float | None = None) -> Shares:
        """If the `profit` is known, one share gives the other."""
        prices = (1.0, 0.0), (0.0, 1.0)
        if not any(risks[:-1].any() for risks in self.grid.misses):  # No job ever waits.
            means = [*self._means(prices[0]), 0.0]
        elif profit is not None:
            means = self._means(prices[0])
            means.append(1 - profit - self.grid.instance.outsourcing_cost * means[0])
        elif self.grid.size <= _MOST_TOGETHER:
            means = self._means(*prices)
        else:
            means = [self._means(pair)[0] for pair in prices]
        return Shares(*(min(max(mean, 0.0), 1.0) for mean in means))

    def occupancy(self) -> Floats:
        """The stationary distribution."""
        grid = self.grid
        if np.isfinite(_elimination.work(grid)):
            with self._eliminating(1):
                return _elimination.stationary_distribution(grid, self.weights)
        deaths = np.array([grid.spread(death, k) for k, death in enumerate(grid.deaths)])
        joins, mass = self.weights[1:] / self.weights.sum(axis=0), np.zeros(grid.size)
        mass[0] = 1
        label = f"finding how often each of {grid.size:,} states occurs"
        with task(label, 10 * expected_seconds(grid)) as progress:
            for _ in range(MAX_SWEEPS // 100):
                moved = _flow(mass, np.array(grid.strides), deaths, joins, grid.step)
                if moved < _SETTLED:
                    return mass / mass.sum()
                progress(int(1000 * np.log(moved) / np.log(_SETTLED)), 1000)
        raise ConvergenceError("the stationary distribution did not converge")


@lengthy
def _flow(mass: Floats, strides: Array, death: Floats, joins: Floats, step: float) -> float:
    """Move `mass` on by 100 ticks. Return the net amount that the last one moved."""
    change = np.empty(mass.size)
    for _ in range(100):
        change[:] = 0
        for k, stride in enumerate(strides):
            for s in range(mass.size - stride):
                upward = step * (mass[s] * joins[k, s] - mass[s + stride] * death[k, s + stride])
                change[s] -= upward
                change[s + stride] += upward
        mass += change
    return np.abs(change).sum()
