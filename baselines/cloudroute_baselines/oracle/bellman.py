"""The Bellman operators, of the best action and of one policy, in the notation of `states`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cloudroute_env.support import LEAST_BLOCKS, Array, Floats, share_blocks

from .states.box import Box
from .states.space import StateSpace

Shifts = Sequence[Floats]  # For each row, a number for each regime.

_LINE = 64  # The bytes in a cache line. A vector that starts on one is read more quickly.


class BellmanOperator:
    """Holds the vectors h, a row of `values` for each cost, and sweeps them in one pass."""

    def __init__(
        self,
        grid: Box,
        discount: float,
        rows: int,
        real: Any,
        sweep: Callable[..., None],
        *data: Any,
    ) -> None:
        self.grid, self.discount, self._sweep, self._real = grid, discount, sweep, real
        layout, death = grid.backups.layout, grid.backups.death.astype(real, copy=False)
        self._data = (*layout, death, grid.switching.astype(real), real(discount)), data
        self._no_shifts = np.zeros((rows, grid.regimes), real)
        length = -(-grid.size // _LINE) * _LINE + 2 * grid.padding
        memory = np.zeros(2 * rows * length + _LINE, real)
        offset = -memory.ctypes.data % _LINE // memory.itemsize
        self._pair = memory[offset : offset + 2 * rows * length].reshape(2, rows, length)
        self.values, self._spare = self._pair[:, :, grid.padding : grid.padding + grid.size]

    def _run(self, count: int, keep: float, steps: Floats, shifts: Shifts | None) -> None:
        means = self._no_shifts if shifts is None else np.array(shifts, self._real)
        numbers = self._real(keep), steps.astype(self._real, copy=False), means
        # Threads have to meet after every sweep. A small grid does all its sweeps in one call.
        together = max(count, 1) if self.grid.blocks < 2 * LEAST_BLOCKS else 1
        for turn in range(0, count, together):
            how = (turn, turn + together), self._pair, *numbers
            share_blocks(self._sweep, self.grid.blocks, how, *self._data)

    def sweep(self, count: int, shifts: Shifts | None = None) -> None:
        """Move each row on by `count` ticks. `shifts`, a guess at the mean costs, keeps h small."""
        self._run(count, 1.0, self.grid.steps, shifts)
        if count % 2:
            self.values[:] = self._spare

    def residuals(self) -> Floats:
        """The residual of each row, in an array that the next sweep writes over."""
        self._run(1, 0.0, np.ones(self.grid.regimes), None)
        return self._spare


class PolicyOperator(BellmanOperator):
    """For the policy that takes action a in the state s in proportion to `weights[a, s]`.

    `costs` are rates, and it computes in their precision.
    """

    def __init__(self, grid: Box, weights: Array, costs: Array, discount: float) -> None:
        data = weights, costs, grid.arrivals.astype(costs.dtype)
        super().__init__(
            grid, discount, len(costs), costs.dtype.type, grid.backups.for_policy, *data
        )
        self.weights, self.costs = weights, costs


class OptimalityOperator(BellmanOperator):
    """For the best action in each state."""

    grid: StateSpace

    def __init__(self, grid: StateSpace, discount: float, real: Any = np.float64) -> None:
        arrays = grid.arrays
        costs = grid.cost_tables.astype(real, copy=False), arrays.outsourcing.astype(real)
        arrivals = np.outer(grid.arrivals, arrays.shares).astype(real)
        super().__init__(grid, discount, 1, real, grid.backups.optimal, *costs, arrivals)

    def actions(self) -> Array:
        """The best action in each state, as judged by the present vector."""
        return self.grid.best_actions(self._pair[0, 0], self.discount)


def weights_of(grid: Box, actions: Array) -> Array:
    """The weights of the policy that takes `actions`."""
    return (actions == np.arange(len(grid.axes) + 1, dtype=np.uint8)[:, None]).view(np.uint8)
