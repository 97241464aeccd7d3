"""The Markov chain of one policy, solved by whichever method is quicker."""

import numpy as np

from cloudroute_env.support import Array, Floats, kernel

from . import _elimination
from ._state_grid import NO_ROOM, StateGrid
from ._sweeps import BellmanOperator, ConvergenceError, ValueEstimate

TOLERANCE = 1e-9
MAX_SWEEPS = 2_000_000
_TYPICAL_SWEEPS = 500


def sweep_budget(grid: StateGrid) -> int:
    """How many sweeps take about as long as one elimination."""
    return int(min(_elimination.work(grid) / (grid.size * len(grid.shape)), MAX_SWEEPS))


class PolicyChain:
    """`joins[k, s]` is the chance that a job arriving in state s is sent to node k + 1."""

    def __init__(self, grid: StateGrid, joins: Floats) -> None:
        self.grid = grid
        self.joins = np.ascontiguousarray(joins * (grid.miss < NO_ROOM))
        self.outsourced = 1 - self.joins.sum(axis=0)
        self.refunded = (self.joins * grid.miss).sum(axis=0)
        self.costs = grid.instance.outsourcing_cost * self.outsourced + self.refunded

    @classmethod
    def of_actions(cls, grid: StateGrid, actions: Array) -> "PolicyChain":
        return cls(grid, (actions == np.arange(1, len(grid.shape) + 1)[:, None]).astype(float))

    def _iterate(
        self, costs: Floats, discount: float, tolerance: float, start: Floats | float = 0.0
    ) -> ValueEstimate | None:
        """Value iteration, or None where elimination is, or has turned out to be, quicker."""
        budget = sweep_budget(self.grid)
        if budget < _TYPICAL_SWEEPS:
            return None
        operator = BellmanOperator.fixed(self.grid, self.joins, costs, discount)
        estimate = operator.iterate(start, tolerance, budget)
        if estimate.width > tolerance and np.isfinite(_elimination.work(self.grid)):
            return None
        return estimate.certified(tolerance, "policy evaluation")

    def values(self, discount: float, tolerance: float, start: Floats | float = 0.0) -> Floats:
        """The policy's costs to go, up to a constant."""
        estimate = self._iterate(self.costs, discount, tolerance, start)
        if estimate is None:
            return _elimination.values(self.grid, self.joins, self.costs, discount)
        return estimate.values

    def means(self, *vectors: Floats) -> list[float]:
        """The long-run mean of each vector over the states that arriving jobs find."""
        means = []
        for vector in vectors:
            estimate = self._iterate(vector, 1.0, TOLERANCE / 2)
            if estimate is None:
                occupancy = _elimination.stationary_distribution(self.grid, self.joins)
                return [float((occupancy * each).sum()) for each in vectors]
            means.append(estimate.middle)
        return means

    def occupancy(self) -> Floats:
        """The stationary distribution."""
        grid = self.grid
        if np.isfinite(_elimination.work(grid)):
            return _elimination.stationary_distribution(grid, self.joins)
        mass = np.zeros(grid.size)
        mass[0] = 1
        for _ in range(MAX_SWEEPS // 100):
            if _flow(mass, np.array(grid.strides), grid.death, self.joins, grid.step) < 1e-14:
                return mass / mass.sum()
        raise ConvergenceError("the stationary distribution did not converge")


@kernel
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
