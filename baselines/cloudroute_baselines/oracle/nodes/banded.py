"""The linear equations of a Markov chain, solved by banded elimination without subtraction.

The rate from the state s to s + d is `band[s, width + d]`, and the solution uses the band up.
The pivots are sums of rates (Grassmann, Taksar and Heyman, 1985), so the result is accurate
however unlikely some states are and however far apart the rates lie.
"""

import numpy as np

from cloudroute_env.support import Floats, kernel, lengthy, vectorised


def band_distribution(band: Floats) -> Floats:
    weights = _weights(band, _eliminate(band, np.zeros(len(band)), np.zeros(len(band))))
    return weights / weights.sum()


def relative_values(band: Floats, distribution: Floats, costs: Floats, killing: Floats) -> Floats:
    """A vector whose residual is the same in all states of a regime.

    The chain's `distribution` and the `costs` have the regimes along their last axis, like the
    result and like `killing`, the rate at which discounting ends the process.
    """
    costs = (costs - (distribution * costs).sum(axis=0) / distribution.sum(axis=0)).ravel()
    ending = np.tile(killing, len(distribution))
    # Ending the process in its likeliest state pins h there. The empty state would not do: it
    # may take 1e20 jobs to reach.
    ending[distribution.argmax()] += not killing.any()
    return _substitute(band, _eliminate(band, ending, costs), costs).reshape(distribution.shape)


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
