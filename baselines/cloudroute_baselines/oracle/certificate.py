"""The bounds min(Th − h) ≤ g ≤ max(Th − h), which certify the result of every solver."""

import math
from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Floats, vectorised

from .bellman import BellmanOperator
from .states.box import Box


class ConvergenceError(RuntimeError):
    """A solver stopped before its bounds met, or a training run diverged.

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
    """A vector h, with the bounds on the cost per job that its residuals give."""

    values: Floats
    low: float
    high: float
    iterations: int
    mean_price: float = 1.0
    by_regime: Floats | None = None  # The mean residuals. A pickle may lack them.

    @property
    def profit(self) -> float:
        return self.mean_price - self.middle

    @property
    def bounds(self) -> tuple[float, float]:
        return self.mean_price - self.high, self.mean_price - self.low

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
                self.bounds,
            )
        return self


class ResidualSpan(NamedTuple):
    """Of the residuals. The first two are the means over time of those in each regime."""

    least: float
    most: float
    widest: float  # In any regime, since a rare one must be solved as well as the others.
    means: Floats

    @property
    def width(self) -> float:
        return self.widest if math.isfinite(self.means.sum()) else math.inf

    def estimate(self, grid: Box, values: Floats, iterations: int) -> ValueEstimate:
        return ValueEstimate(values, self.least, self.most, iterations, grid.mean_price, self.means)


@vectorised
def _measure(residuals: Floats, time_shares: Floats, means: Floats) -> tuple[float, float, float]:
    low = high = widest = 0.0
    for z, share in enumerate(time_shares):
        vector = residuals[z]
        least, most, total = vector[0], vector[0], 0.0
        for s in range(vector.size):
            least, most, total = min(least, vector[s]), max(most, vector[s]), total + vector[s]
        low, high, widest = low + share * least, high + share * most, max(widest, most - least)
        means[z] = total / vector.size
    return low, high, widest


def span_of(grid: Box, residual: Floats) -> ResidualSpan:
    means = np.empty(grid.regimes)
    return ResidualSpan(*_measure(grid.by_regime(residual), grid.time_shares, means), means)


def bounds_of(operator: BellmanOperator, values: Floats, iterations: int) -> ValueEstimate:
    """The bounds that `values` certify."""
    operator.values[0], grid = values, operator.grid
    span = span_of(grid, operator.residuals()[0])
    if math.isinf(span.width):
        span = span._replace(least=-math.inf, most=math.inf)
    return span.estimate(grid, values, iterations)
