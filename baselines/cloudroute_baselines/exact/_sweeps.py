"""Relative value iteration, for the best policy or a fixed one, in `_state_grid`'s notation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.support import Floats, kernel, vectorised

from ._state_grid import StateGrid

Strides = tuple[int, ...]

_ROUND = 48  # Sweeps between two checks of the bounds.
_WINDOW = 4  # Rounds that an extrapolation combines.
_PATIENCE = 2000  # Rounds without progress that show rounding error to be the limit.


class ConvergenceError(RuntimeError):
    """A solver stopped before its bounds met.

    Args:
        message: What stopped, and how far apart the bounds were.
        bounds: A lower and an upper limit that still hold the profit between them.

    Examples:
        >>> from cloudroute_baselines import ConvergenceError, solve
        >>> try:
        ...     solve("tiny", max_iterations=2)
        ... except ConvergenceError as error:
        ...     print(error.bounds[0] < solve("tiny").profit < error.bounds[1])
        True
    """

    def __init__(self, message: str, bounds: tuple[float, float] = (0.0, 1.0)) -> None:
        super().__init__(message)
        self.bounds = bounds


class ValueEstimate(NamedTuple):
    """A vector h, with the least and the greatest of its residuals."""

    values: Floats
    low: float
    high: float
    iterations: int

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def certified(self, tolerance: float, what: str) -> "ValueEstimate":
        if not self.width <= tolerance:
            raise ConvergenceError(
                f"{what} did not converge: after {self.iterations:,} iterations its bounds are "
                f"{self.width:.2g} apart, and the tolerance is {tolerance:g}",
                (1 - self.high, 1 - self.low),
            )
        return self


class BellmanOperator:
    """A Bellman operator: of the best action in each state, or of one policy."""

    def __init__(self, grid: StateGrid, sweep: Callable[..., None], *arguments: Any) -> None:
        self.grid = grid
        self._sweep = sweep
        self._arguments = (grid.strides, grid.padding, grid.death, *arguments)
        self._pair = np.zeros((2, grid.size + 2 * grid.padding))
        self._values, self._spare = self._pair[:, grid.inner]

    @classmethod
    def best(cls, grid: StateGrid, discount: float) -> "BellmanOperator":
        return cls(grid, _best_sweeps, grid.miss, grid.instance.outsourcing_cost, discount)

    @classmethod
    def fixed(
        cls, grid: StateGrid, joins: Floats, costs: Floats, discount: float
    ) -> "BellmanOperator":
        """For the policy that joins node k + 1 with probability `joins[k]` and pays `costs`."""
        return cls(grid, _fixed_sweeps, joins, costs, discount)

    def _residual(self) -> Floats:
        self._sweep(self._pair, 1, 0.0, 1.0, 0.0, *self._arguments)
        return self._spare

    def check(self, values: Floats, iterations: int) -> ValueEstimate:
        """The bounds that `values` certify."""
        self._values[:] = values
        residual = self._residual()
        return ValueEstimate(values, float(residual.min()), float(residual.max()), iterations)

    def iterate(self, start: Floats | float, tolerance: float, limit: int) -> ValueEstimate:
        """Sweep until the bounds are within `tolerance`, or `limit` times.

        After each round, the vector jumps to the mix of recent ones that has the flattest
        residual (Anderson acceleration). A jump that widens the bounds is taken back, so they
        close at least as surely as in the plain method.
        """
        grid, values = self.grid, self._values
        values[:] = start
        vectors, residuals = np.empty((2, _WINDOW, grid.size))
        sweeps = stored = stalled = 0
        low, high, shift = -np.inf, np.inf, 0.0
        while high - low > tolerance and sweeps < limit and stalled < _PATIENCE:
            if stored > 1:
                _extrapolate(vectors, residuals, min(stored, _WINDOW), values)
            count = min(_ROUND, limit - sweeps)
            self._sweep(self._pair, count, 1.0, grid.step, shift, *self._arguments)
            if count % 2:
                values[:] = self._spare
            sweeps += count
            residual = self._residual()
            least, most, mean = _spread(residual)
            stalled = 0 if most - least < high - low else stalled + 1
            if stored > 1 and not most - least <= high - low:
                values[:] = vectors[(stored - 1) % _WINDOW]
                stored = 0
                continue
            low, high, shift = least, most, mean
            vectors[stored % _WINDOW] = values
            np.subtract(residual, shift, out=residuals[stored % _WINDOW])
            stored += 1
        return ValueEstimate(values.copy(), low, high, sweeps)


class _Spread(NamedTuple):
    least: float
    most: float
    mean: float


@vectorised
def _spread(vector: Floats) -> _Spread:
    least, most, total = vector[0], vector[0], 0.0
    for s in range(vector.size):
        least, most, total = min(least, vector[s]), max(most, vector[s]), total + vector[s]
    return _Spread(least, most, total / vector.size)


@vectorised
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for s in range(a.size):
        total += a[s] * b[s]
    return total


@kernel
def _extrapolate(vectors: Floats, residuals: Floats, count: int, out: Floats) -> None:
    """Mix the first `count` vectors, with weights that sum to 1, for the least squared residual.

    No BLAS call: its result would depend on the number of threads.
    """
    gram, weights = np.empty((count, count)), np.ones(count)
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot(residuals[i], residuals[j])
        gram[i, i] *= 1 + 1e-12
    for i in range(count):
        for j in range(count):
            if j != i:
                factor = gram[j, i] / gram[i, i]
                weights[j] -= factor * weights[i]
                for k in range(count):
                    gram[j, k] -= factor * gram[i, k]
    total = 0.0
    for i in range(count):
        weights[i] /= gram[i, i]
        total += weights[i]
    if np.isfinite(total) and total > 0:
        for i in range(count):
            share = weights[i] / total
            for s in range(out.size):
                out[s] = (out[s] if i else 0.0) + share * vectors[i, s]


# One sweep sets out = keep·h + step·(residual − shift), and `count` sweeps go back and forth
# between the two vectors. The strides are a tuple, so each number of nodes gets its own code with
# the node loop unrolled. Unsigned subscripts spare numba's test for negative ones, which would
# stop vectorisation.


@vectorised
def _best_sweeps(
    pair: Floats,
    count: int,
    keep: float,
    step: float,
    shift: float,
    strides: Strides,
    padding: int,
    death: Floats,
    miss: Floats,
    cost: float,
    discount: float,
) -> None:
    for turn in range(count):
        h, out = pair[turn % 2], pair[1 - turn % 2]
        for s in range(death.shape[1]):
            here = h[np.uint64(padding + s)]
            best, drift = cost + discount * here, 0.0
            for k in range(len(strides)):
                best = min(best, miss[k, s] + discount * h[np.uint64(padding + s + strides[k])])
                drift += death[k, s] * (h[np.uint64(padding + s - strides[k])] - here)
            out[np.uint64(padding + s)] = keep * here + step * (best - here + drift - shift)


@vectorised
def _fixed_sweeps(
    pair: Floats,
    count: int,
    keep: float,
    step: float,
    shift: float,
    strides: Strides,
    padding: int,
    death: Floats,
    joins: Floats,
    costs: Floats,
    discount: float,
) -> None:
    for turn in range(count):
        h, out = pair[turn % 2], pair[1 - turn % 2]
        for s in range(death.shape[1]):
            here = h[np.uint64(padding + s)]
            residual = costs[s] + (discount - 1) * here
            for k in range(len(strides)):
                residual += discount * joins[k, s] * (h[np.uint64(padding + s + strides[k])] - here)
                residual += death[k, s] * (h[np.uint64(padding + s - strides[k])] - here)
            out[np.uint64(padding + s)] = keep * here + step * (residual - shift)
