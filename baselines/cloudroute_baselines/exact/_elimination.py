"""Direct solution of a policy's linear equations, by banded elimination without subtraction.

The pivots are sums of rates (Grassmann, Taksar and Heyman, 1985), so the result is accurate
however unlikely some states are and however far apart the rates lie.
"""

import numpy as np

from cloudroute_env.support import Array, Floats, kernel, lengthy, vectorised

from ._lattice import Lattice

_MAX_BAND_ENTRIES = 60_000_000
_MAX_WORK = 3e10


def _bandwidth(grid: Lattice) -> int:
    return grid.size // max(grid.shape)


def work(grid: Lattice) -> float:
    """The multiplications of one elimination; infinite if it would take too long or too much."""
    width = _bandwidth(grid)
    count = grid.size * width * (width + 20)
    too_big = grid.size * (2 * width + 1) > _MAX_BAND_ENTRIES or count > _MAX_WORK
    return np.inf if too_big else count


def _band(grid: Lattice, weights: Array, discount: float = 1.0) -> tuple[Floats, Array]:
    """The rates from state s to s + d at [s, width + d], and the grid's number of each state.

    The node with the most levels comes first here, which makes the band narrowest.
    """
    axes = np.argsort(grid.shape, kind="stable")[::-1]
    order = np.arange(grid.size).reshape(grid.shape).transpose(axes).ravel()
    width = _bandwidth(grid)
    band, stride = np.zeros((grid.size, 2 * width + 1)), grid.size
    joins = discount * (weights[1:] / weights.sum(axis=0, dtype=float))
    for k in axes:
        stride //= grid.shape[k]
        band[:, width - stride] += grid.spread(grid.deaths[k], k)[order]
        band[:, width + stride] += joins[k, order]
    return band, order


def stationary_distribution(grid: Lattice, weights: Array) -> Floats:
    """The long-run share of time in each state, under the policy with `weights`."""
    band, order = _band(grid, weights)
    result = np.empty(grid.size)
    result[order] = _weights(band, _eliminate(band, np.zeros(grid.size), np.zeros(grid.size)))
    return result / result.sum()


def values(grid: Lattice, weights: Array, costs: Floats, discount: float) -> Floats:
    """A vector whose residual under the policy is the same in every state."""
    band, order = _band(grid, weights, discount)
    killing, costs = np.full(grid.size, 1 - discount), costs[order]
    occupancy = stationary_distribution(grid, weights)[order]
    costs -= (occupancy * costs).sum()
    # Ending the process in its likeliest state pins h there. The empty state would not do: it
    # may take 1e20 jobs to reach.
    killing[occupancy.argmax()] += discount == 1
    pivots = _eliminate(band, killing, costs)
    result = np.empty(grid.size)
    result[order] = _substitute(band, pivots, costs)
    return result


@vectorised
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(source.size):
        target[i] += factor * source[i]


@lengthy
def _eliminate(band: Floats, killing: Floats, costs: Floats) -> Floats:
    """Take the states out from the top down, rerouting the rates into each. Return the pivots."""
    size, width = band.shape[0], band.shape[1] // 2
    pivots = np.empty(size)
    for s in range(size - 1, -1, -1):
        down = band[s, :width]
        pivots[s] = killing[s] + down.sum()
        for d in range(1, min(width, s) + 1):
            if band[s - d, width + d] > 0:
                share = band[s - d, width + d] / pivots[s]
                _add_multiple(band[s - d, d : width + d], share, down)
                killing[s - d] += share * killing[s]
                costs[s - d] += share * costs[s]
    return pivots


@kernel
def _weights(band: Floats, pivots: Floats) -> Floats:
    size, width = band.shape[0], band.shape[1] // 2
    weights = np.zeros(size)
    weights[0], start = 1.0, 0
    for s in range(1, size):
        inflow = 0.0
        for d in range(1, min(width, s) + 1):
            inflow += weights[s - d] * band[s - d, width + d]
        weights[s] = inflow / pivots[s]
        if weights[s] > 1e150:
            for t in range(start, s + 1):
                weights[t] *= 1e-150
            while weights[start] == 0:
                start += 1
    return weights


@kernel
def _substitute(band: Floats, pivots: Floats, costs: Floats) -> Floats:
    size, width = band.shape[0], band.shape[1] // 2
    result = np.empty(size)
    for s in range(size):
        total = costs[s]
        for d in range(1, min(width, s) + 1):
            total += band[s, width - d] * result[s - d]
        result[s] = total / pivots[s]
    return result
