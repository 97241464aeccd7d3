"""Direct solution of a policy's linear equations, with the states laid out as a band."""

import numpy as np

from cloudroute_env.support import Array, Floats

from .nodes.banded import band_distribution, relative_values
from .states.box import Box

_MAX_BAND_ENTRIES = 60_000_000
_MAX_WORK = 3e10


def _axes(grid: Box) -> Array:
    """In the order that makes the band narrowest. The regime comes after them all."""
    return np.argsort(np.divide(grid.shape, grid.reach), kind="stable")[::-1]


def _bandwidth(grid: Box) -> int:
    first = _axes(grid)[0]
    return grid.size // grid.shape[first] * grid.reach[first]


def work(grid: Box) -> float:
    """The multiplications of one elimination; infinite if it would take too long or too much."""
    width = _bandwidth(grid)
    count = grid.size * width * (width + 20)
    too_big = grid.size * (2 * width + 1) > _MAX_BAND_ENTRIES or count > _MAX_WORK
    return np.inf if too_big else count


def _band(grid: Box, weights: Array, discount: float = 1.0) -> tuple[Floats, Array]:
    """The band, and the grid's number of each of its states, with a column for each regime."""
    axes, width = _axes(grid), _bandwidth(grid)
    numbers = np.arange(grid.size).reshape(grid.regimes, *grid.shape)
    order = numbers.transpose(*(axes + 1), 0).ravel()
    band, rows = np.zeros((grid.size, 2 * width + 1)), np.empty(grid.size, np.int64)
    rows[order] = numbers.ravel()
    joins, entries = discount * grid.join_rates(weights), numbers.ravel()
    for k, deaths in enumerate(grid.deaths):
        for shift, rates in zip(grid.shifts(k), (joins[k], grid.spread(deaths, k)), strict=True):
            band[rows, width + rows[entries + shift] - rows] += rates
    for z, y in np.argwhere(grid.switching):
        band[z :: grid.regimes, width + y - z] = grid.switching[z, y]
    return band, order.reshape(-1, grid.regimes)


def stationary_distribution(grid: Box, weights: Array) -> Floats:
    """The long-run share of time in each state, under the policy with `weights`."""
    band, order = _band(grid, weights)
    result = np.empty(grid.size)
    result[order.ravel()] = band_distribution(band)
    return result


def values(grid: Box, weights: Array, costs: Floats, discount: float) -> Floats:
    """A vector whose residual under the policy is the same in all states of a regime."""
    distribution = stationary_distribution(grid, weights)
    band, order = _band(grid, weights, discount)
    result = np.empty(grid.size)
    result[order] = relative_values(
        band, distribution[order], costs[order], (1 - discount) * grid.arrivals
    )
    return result
