"""The sweeps, compiled, in `_state_grid`'s notation and on the tables of `_lattice`.

One sweep sets out = keep·h + step·(residual − shift). `pair[turn % 2]` holds h and the other half
of `pair` gets the result, so the sweeps go back and forth. Each kernel does the blocks from `first`
up to `last`, and a block's result does not depend on how the blocks are shared among threads.
A sweep computes in the precision of `pair`, which all its real arguments must have.

The strides are a tuple, so each number of nodes gets its own code with the node loop unrolled.
Unsigned subscripts spare numba's test for negative ones, which would stop vectorisation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from cloudroute_env.support import Array, Floats, Ints, vectorised

from ._lattice import BLOCK

Strides = tuple[int, ...]


def _as_tuple(row: Ints, like: Strides) -> Strides:
    """`row` in registers. In memory, the compiler would have to read it again for every state."""
    return tuple(row)


@overload(_as_tuple, strict=False)
def _compiled_as_tuple(row: Any, like: Any) -> Callable[..., Any]:
    length = len(like)
    return lambda row, like: to_fixed_tuple(row, length)


@vectorised
def best_sweeps(
    first: int,
    last: int,
    turns: tuple[int, int],
    pair: Floats,
    keep: float,
    step: float,
    shifts: Floats,
    strides: Strides,
    padding: int,
    windows: Ints,
    death: Floats,
    discount: float,
    miss: Floats,
    cost: float,
    size: int,
) -> None:
    shift, zero = shifts[0], pair.dtype.type(0)
    for turn in range(*turns):
        h, out = pair[turn % 2, 0], pair[1 - turn % 2, 0]
        for block in range(first, last):
            window, start = _as_tuple(windows[block], strides), padding + block * BLOCK
            for j in range(min(BLOCK, size - block * BLOCK)):
                here = h[np.uint64(start + j)]
                best, drift = cost + discount * here, zero
                for k in range(len(strides)):
                    entry = np.uint64(window[k] + j)
                    best = min(best, miss[entry] + discount * h[np.uint64(start + j + strides[k])])
                    drift += death[entry] * (h[np.uint64(start + j - strides[k])] - here)
                out[np.uint64(start + j)] = keep * here + step * (best - here + drift - shift)


@vectorised
def fixed_sweeps(
    first: int,
    last: int,
    turns: tuple[int, int],
    pair: Floats,
    keep: float,
    step: float,
    shifts: Floats,
    strides: Strides,
    padding: int,
    windows: Ints,
    death: Floats,
    discount: float,
    weights: Array,
    costs: Floats,
) -> None:
    """For the policy that takes each action in proportion to its weight, and each row of costs."""
    real = pair.dtype.type
    for turn in range(*turns):
        for block in range(first, last):
            window, start = _as_tuple(windows[block], strides), padding + block * BLOCK
            for row in range(len(costs)):
                h, out, shift = pair[turn % 2, row], pair[1 - turn % 2, row], shifts[row]
                for j in range(min(BLOCK, costs.shape[1] - block * BLOCK)):
                    s, here = np.uint64(block * BLOCK + j), h[np.uint64(start + j)]
                    residual = costs[row, s] + (discount - real(1)) * here
                    rise, total = real(0), real(weights[0, s])
                    for k in range(len(strides)):
                        weight = real(weights[k + 1, s])
                        total += weight
                        rise += weight * (h[np.uint64(start + j + strides[k])] - here)
                        below = h[np.uint64(start + j - strides[k])]
                        residual += death[np.uint64(window[k] + j)] * (below - here)
                    residual += rise * discount / total
                    out[np.uint64(start + j)] = keep * here + step * (residual - shift)


@vectorised
def best_actions(
    first: int,
    last: int,
    h: Floats,
    strides: Strides,
    padding: int,
    windows: Ints,
    discount: float,
    miss: Floats,
    cost: float,
    actions: Array,
) -> None:
    """Write the first action that attains the minimum in each state."""
    for block in range(first, last):
        window, start = _as_tuple(windows[block], strides), padding + block * BLOCK
        for j in range(min(BLOCK, actions.size - block * BLOCK)):
            best, action = cost + discount * h[np.uint64(start + j)], 0
            for k in range(len(strides)):
                above = h[np.uint64(start + j + strides[k])]
                joining = miss[np.uint64(window[k] + j)] + discount * above
                action = k + 1 if joining < best else action
                best = min(best, joining)
            actions[np.uint64(block * BLOCK + j)] = action
