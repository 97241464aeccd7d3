"""Corrections from coarser grids, for a chain that takes many ticks to mix.

A sweep carries news one job further, so on a grid with hundreds of levels it soon removes the rough
part of the error, and the smooth part only very slowly. That part can be found on a grid with half
the levels at each node, and so on down to a grid that is small enough to solve directly.

A coarse state stands for two job counts at each node and has their mean rates. Its moves are twice
as long, so the same equation holds there with the residual doubled. Averaging the rates keeps the
drift, which is a small difference between large rates. Averaging the flows across the borders, as
aggregation does, loses that, and diverges for index policies. The regimes stay as they are, and
the rates between them are doubled too.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cloudroute_env.support import Array

from . import elimination
from .bellman import BellmanOperator, OptimalityOperator, PolicyOperator, Shifts, weights_of
from .states.box import Box
from .states.lattice import Lattice

_DIRECT = 600  # States that are solved by elimination.
_SWEEPS = 48  # On each coarse grid, after the correction from the next one. That is a V-cycle.


def _along(axis: int, start: int | None, stop: int | None, step: int = 1) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop, step))


def _halved(array: Array, dtype: type = np.float32) -> Array:
    """The mean of each pair of neighbours, along every axis but the first, that of the regimes.

    An odd one at the top stays alone.
    """
    for axis, length in enumerate(array.shape[1:], 1):
        pairs: Array = array[_along(axis, 0, None, 2)].astype(dtype)
        whole = pairs[_along(axis, 0, length // 2)]
        whole += array[_along(axis, 1, None, 2)]
        whole *= 0.5
        array = pairs
    return array


def _add_doubled(coarse: Array, target: Array, axis: int) -> None:
    """Add `coarse` to `target`, which has twice the levels along `axis`, by straight lines."""
    lower, upper = target[_along(axis, 0, None, 2)], target[_along(axis, 1, None, 2)]
    pairs = upper.shape[axis]
    lower += coarse
    upper += coarse[_along(axis, 0, pairs)]
    if coarse.shape[axis] > 1:
        slopes = np.diff(coarse, axis=axis) / 4
        lower[_along(axis, 1, pairs)] -= slopes[_along(axis, 0, pairs - 1)]
        lower[_along(axis, 0, 1)] -= slopes[_along(axis, 0, 1)]
        upper[_along(axis, 0, slopes.shape[axis])] += slopes
        if pairs == coarse.shape[axis]:
            upper[_along(axis, -1, None)] += slopes[_along(axis, -1, None)]


class _CoarseGrid:
    """The chain of the policy with `weights` on `fine`, with half the levels at each node."""

    def __init__(self, fine: Box, weights: Array) -> None:
        self._shape = fine.regimes, *fine.shape
        deaths = [_halved(death, np.float64) for death in fine.deaths]
        for death in deaths:
            death[:, 0] = 0
        self._grid = grid = Lattice(
            deaths, fine.regime_rates._replace(switching=2 * fine.switching)
        )
        halved = np.array([_halved(row.reshape(self._shape)).ravel() for row in weights])
        grid.outsource_at_the_top(halved)
        self._operator = PolicyOperator(grid, halved, np.zeros((1, grid.size), np.float32), 1.0)
        self._coarser = _CoarseGrid(grid, halved) if grid.size > _DIRECT else None

    def correct(self, values: Array, residual: Array) -> None:
        """Add to `values` the smooth vector that makes their `residual` flattest."""
        costs = _halved(residual.reshape(self._shape), residual.dtype.type)
        error = self._solve(2 * self._centred(costs.ravel()))
        part: Array = self._centred(error).astype(np.float32).reshape(costs.shape)
        for axis in range(len(self._shape) - 1, 1, -1):
            finer = np.zeros((*part.shape[:axis], *self._shape[axis:]), np.float32)
            _add_doubled(part, finer, axis)
            part = finer
        _add_doubled(part, values.reshape(self._shape), 1)

    def _centred(self, vector: Array) -> Array:
        rows = self._grid.by_regime(vector)
        return (rows - rows.mean(axis=1, keepdims=True)).ravel()

    def _solve(self, costs: Array) -> Array:
        operator = self._operator
        if self._coarser is None:
            return elimination.values(self._grid, operator.weights, costs.astype(float), 1.0)
        operator.costs[0], operator.values[0] = costs, 0
        self._coarser.correct(operator.values[0], costs)
        operator.sweep(_SWEEPS)
        return operator.values[0]


def corrected_sweeps(operator: BellmanOperator) -> Callable[[int, Shifts], None]:
    """A function like `operator.sweep`, which first adds a correction from coarser grids."""
    if isinstance(operator, OptimalityOperator):
        return partial(_for_the_best_actions, operator)
    assert isinstance(operator, PolicyOperator)
    coarse = _CoarseGrid(operator.grid, operator.weights)
    # A policy's equation is linear. So the sweeps can work on the error that is left, for which
    # single precision is enough, and is twice as fast.
    residuals = np.empty(operator.values.shape, np.float32)
    error = PolicyOperator(operator.grid, operator.weights, residuals, 1.0)

    def sweep(count: int, shifts: Shifts) -> None:
        found, kept = map(operator.grid.by_regime, (operator.residuals(), residuals))
        np.subtract(found, np.array(shifts)[..., None], kept, casting="same_kind")
        error.values[:] = 0
        for row, residual in zip(error.values, residuals, strict=True):
            coarse.correct(row, residual)
        error.sweep(count)
        operator.values += error.values

    return sweep


def _for_the_best_actions(operator: OptimalityOperator, count: int, shifts: Shifts) -> None:
    grid = operator.grid
    coarse = _CoarseGrid(grid, grid.over_classes(weights_of(grid, operator.actions())))
    coarse.correct(operator.values[0], operator.residuals()[0])
    operator.sweep(count, shifts)
