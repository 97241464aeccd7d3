"""A box with an axis for each node, and its compiled Bellman backups.

A rate depends on one node's job count alone. An array of it over all states would be as large as
the vector that is swept, and a sweep would then wait on memory. So a sweep takes `BLOCK` states at
a time, and reads each node's rates for them as one window of a small table.

One sweep sets out = keep·h + step·(residual − shift). `pair[turn % 2]` holds h and the other half
of `pair` gets the result, so the sweeps go back and forth. Each kernel does the blocks from `first`
up to `last`, and a block's result does not depend on how the blocks are shared among threads.
A sweep computes in the precision of `pair`, which all its real arguments must have.

A block lies within one regime. Its first pass does the departures and the first class, which is all
that the paper's model has. Each further class, and each regime that can follow, adds a pass.

The strides are a tuple, so each number of nodes gets its own code with the node loop unrolled.
Unsigned subscripts spare numba's test for negative ones, which would stop vectorisation.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from cloudroute_env.support import Array, Floats, Ints, fused, vectorised

from .box import BLOCK, Backups, Box, RegimeRates, Sweep, add_switches, place_of

Strides = tuple[int, ...]


class Lattice(Box):
    """`deaths[k][z, i]` is the rate at which node k + 1 loses one of i jobs in the regime z.

    The kernels take vectors with padding, so that they can read every neighbour without a test.
    """

    seconds = 3e-10

    def __init__(self, deaths: Sequence[Floats], regime_rates: RegimeRates) -> None:
        self.deaths, self.reach = deaths, [1] * len(deaths)
        Box.__init__(self, [1] * len(deaths), deaths, regime_rates)
        self.padding = -(-self.strides[0] // 16) * 16

    def moves(self, k: int) -> tuple[Ints, Ints]:
        jobs = np.arange(self.shape[k])
        return np.sign(jobs[::-1]), -np.sign(jobs)

    @cached_property
    def backups(self) -> Backups:
        layout = self.strides, self.padding, self.cells, self.windows
        return Backups(optimal_backups, policy_backups, layout, self.table(self.deaths))

    @cached_property
    def _repeats(self) -> Ints:
        """How often a table repeats each value. A block cannot see a longer run than its length."""
        return np.minimum(self.strides, BLOCK)

    def table(self, by_jobs: Sequence[Floats]) -> Floats:
        """The values `by_jobs[k][z, i]`, laid out for `windows`."""
        nodes = list(zip(by_jobs, self._repeats, strict=True))
        runs = (np.repeat(node[z], times) for z in range(self.regimes) for node, times in nodes)
        return np.concatenate([np.resize(run, len(run) + BLOCK) for run in runs])

    @cached_property
    def windows(self) -> Ints:
        """Node k + 1's value in state j of the block b is entry `windows[b, k]` + j of a table."""
        repeats, lengths = self._repeats, self._repeats * self.shape + BLOCK
        runs, passed = np.divmod(np.arange(0, self.cells, BLOCK)[:, None], self.strides)
        place = runs % self.shape * repeats + np.maximum(passed + repeats - self.strides, 0)
        starts = lengths.cumsum() - lengths + lengths.sum() * np.arange(self.regimes)[:, None, None]
        return (place + starts).reshape(self.blocks, -1)


def _as_tuple(row: Ints, like: Strides) -> Strides:
    """`row` in registers. In memory, the compiler would have to read it again for every state."""
    return tuple(row)


@overload(_as_tuple, strict=False)
def _compiled_as_tuple(row: Any, like: Any) -> Callable[..., Any]:
    length = len(like)
    return lambda row, like: to_fixed_tuple(row, length)


@fused
def _least(
    h: Floats,
    at: int,
    j: int,
    strides: Strides,
    window: Strides,
    discount: float,
    joining: Floats,
    cost: float,
) -> float:
    best = cost + discount * h[np.uint64(at)]
    for k in range(len(strides)):
        best = min(
            best, joining[np.uint64(window[k] + j)] + discount * h[np.uint64(at + strides[k])]
        )
    return best


@fused
def _drift(h: Floats, at: int, j: int, strides: Strides, window: Strides, death: Floats) -> float:
    here, total = h[np.uint64(at)], h.dtype.type(0)
    for k in range(len(strides)):
        total += death[np.uint64(window[k] + j)] * (h[np.uint64(at - strides[k])] - here)
    return total


@vectorised
def optimal_backups(first: int, last: int, sweep: Sweep, layout: Any, terms: Any) -> None:
    """`joining` has a table for each class. The other two terms are by regime and class."""
    turns, pair, keep, steps, shifts = sweep
    strides, padding, cells, windows, death, switching, discount = layout
    joining, outsourcing, arrivals = terms
    for turn in range(*turns):
        h, out = pair[turn % 2, 0], pair[1 - turn % 2, 0]
        for block in range(first, last):
            z, cell, length = place_of(block, cells)
            window, start = _as_tuple(windows[block], strides), padding + z * cells + cell
            step, shift = steps[z], shifts[0, z]
            table, cost, rate = joining[0], outsourcing[z, 0], arrivals[z, 0]
            for j in range(length):
                here = h[np.uint64(start + j)]
                best = _least(h, start + j, j, strides, window, discount, table, cost)
                residual = rate * (best - here) + _drift(h, start + j, j, strides, window, death)
                out[np.uint64(start + j)] = keep * here + step * (residual - shift)
            for other in range(1, len(joining)):
                table, cost, rate = joining[other], outsourcing[z, other], step * arrivals[z, other]
                for j in range(length):
                    best = _least(h, start + j, j, strides, window, discount, table, cost)
                    out[np.uint64(start + j)] += rate * (best - h[np.uint64(start + j)])
            add_switches(h, out, start, length, z, cells, step, switching)


@vectorised
def policy_backups(first: int, last: int, sweep: Sweep, layout: Any, terms: Any) -> None:
    """For the policy that takes each action in proportion to its weight, and each row of costs."""
    turns, pair, keep, steps, shifts = sweep
    strides, padding, cells, windows, death, switching, discount = layout
    weights, costs, arrivals = terms
    real = pair.dtype.type
    for turn in range(*turns):
        for block in range(first, last):
            z, cell, length = place_of(block, cells)
            window, start = _as_tuple(windows[block], strides), padding + z * cells + cell
            step = steps[z]
            fading = arrivals[z] * (discount - real(1))
            rate = arrivals[z] * discount
            for row in range(len(costs)):
                h, out, shift = pair[turn % 2, row], pair[1 - turn % 2, row], shifts[row, z]
                for j in range(length):
                    s, here = np.uint64(start - padding + j), h[np.uint64(start + j)]
                    rise, total = real(0), real(weights[0, s])
                    for k in range(len(strides)):
                        weight = real(weights[k + 1, s])
                        total += weight
                        rise += weight * (h[np.uint64(start + j + strides[k])] - here)
                    residual = costs[row, s] + fading * here + rise * rate / total
                    residual += _drift(h, start + j, j, strides, window, death)
                    out[np.uint64(start + j)] = keep * here + step * (residual - shift)
                add_switches(h, out, start, length, z, cells, step, switching)


@vectorised
def best_actions(
    first: int,
    last: int,
    h: Floats,
    strides: Strides,
    padding: int,
    windows: Ints,
    discount: float,
    joining: Floats,
    outsourcing: Floats,
    tie: float,
    actions: Array,
) -> None:
    """Write the first action within `tie` of the minimum, by regime, class and cell."""
    cells = actions.shape[2]
    for block in range(first, last):
        z, cell, length = place_of(block, cells)
        window, start = _as_tuple(windows[block], strides), padding + z * cells + cell
        for kind in range(len(joining)):
            table, cost, chosen = joining[kind], outsourcing[z, kind], actions[z, kind]
            for j in range(length):
                least = _least(h, start + j, j, strides, window, discount, table, cost) + tie
                action = 0
                for k in range(len(strides) - 1, -1, -1):
                    above = h[np.uint64(start + j + strides[k])]
                    is_tied = table[np.uint64(window[k] + j)] + discount * above <= least
                    action = k + 1 if is_tied else action
                is_tied = cost + discount * h[np.uint64(start + j)] <= least
                chosen[np.uint64(cell + j)] = 0 if is_tied else action
