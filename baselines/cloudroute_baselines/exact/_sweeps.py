"""Relative value iteration, for the best policy or a fixed one, in the notation of `states`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Floats, Progress, no_progress, task, vectorised

from ._anderson import History
from ._coarse_grids import corrected_sweeps
from ._operators import BellmanOperator, OptimalityOperator, Shifts
from .states import Box, Lattice

_ROUND = 48  # Sweeps between two checks of the bounds.
_WINDOW = 4  # Rounds that a jump combines, if the vectors have at most `_ROOMY` entries.
_ROOMY = 4_000_000
_PATIENCE = 2000  # Rounds without progress that show rounding error to be the limit.
_LEAST_COARSENED = 30_000  # On fewer states, a coarse grid takes longer than the sweeps it saves.
_SLOW_TICKS = 150  # Coarse grids are used at once if a job stays for longer than this,
_PLAIN_SWEEPS = 720  # and otherwise only if so many sweeps were not enough.
_LEAST_ROUGH = 2000  # From so many states, the optimum starts in quicker single precision,
_ROUGH_WIDTH = 1e-4  # and goes on in double precision once the bounds are this close.
_COARSE_ROUND = 32
_COARSE_PATIENCE = 8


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
    by_regime: Floats | None = None  # The mean residuals. A pickle from 0.1.0 has none.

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


class _Spread(NamedTuple):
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


def _spread(grid: Box, residual: Floats) -> _Spread:
    means = np.empty(grid.regimes)
    return _Spread(*_measure(grid.by_regime(residual), grid.time_shares, means), means)


def check(operator: BellmanOperator, values: Floats, iterations: int) -> ValueEstimate:
    """The bounds that `values` certify."""
    operator.values[0], grid = values, operator.grid
    spread = _spread(grid, operator.residuals()[0])
    if math.isinf(spread.width):
        spread = spread._replace(least=-math.inf, most=math.inf)
    return spread.estimate(grid, values, iterations)


def _settling_ticks(grid: Box) -> float:
    """The ticks in the longest mean stay of a single job. Plain sweeps need about 8 times that."""
    rates = (grid.steps * death[:, 1] for death in grid.node_deaths)
    return 1 / min(float(rate @ grid.time_shares) for rate in rates)


def expected_seconds(grid: Box) -> float:
    """About how long `iterate` takes for one vector. It is good to a factor of two or three."""
    sweeps = min(200 + 8 * _settling_ticks(grid), 1500)
    return sweeps * grid.size * (len(grid.axes) + 1) * grid.seconds


def iterate(operator: BellmanOperator, tolerance: float, limit: int) -> list[ValueEstimate]:
    """Sweep until the bounds of every row are within `tolerance`, or `limit` times.

    The estimates hold views of the operator's vectors.
    """
    grid = operator.grid
    with task(
        f"solving {grid.size:,} states", len(operator.values) * expected_seconds(grid)
    ) as told:
        run = _Iteration(operator, tolerance, limit, told)
        size = grid.size if isinstance(grid, Lattice) else 0  # Both short cuts need a plain grid.
        if size > _LEAST_COARSENED and operator.discount == 1:
            run.plainly(_ROUND if _settling_ticks(grid) > _SLOW_TICKS else _PLAIN_SWEEPS)
            run.with_coarse_grids()
        elif size > _LEAST_ROUGH and isinstance(operator, OptimalityOperator):
            rough = OptimalityOperator(operator.grid, operator.discount, np.float32)
            start = _Iteration(
                rough, max(tolerance, _ROUGH_WIDTH * grid.unit), limit - 1, no_progress
            )
            start.plainly(_PLAIN_SWEEPS)
            operator.values[:], run.sweeps = rough.values, start.sweeps
        run.plainly(limit)
    rows = zip(operator.values, run.spreads, strict=True)
    return [row.estimate(grid, values, run.sweeps) for values, row in rows]


class _Iteration:
    """Rounds of sweeps, with an Anderson jump between them."""

    def __init__(
        self, operator: BellmanOperator, tolerance: float, limit: int, progress: Progress
    ) -> None:
        self._operator, self._tolerance, self._limit = operator, tolerance, limit
        self._progress, self._first_width = progress, 0.0
        unknown = _Spread(-math.inf, math.inf, math.inf, np.zeros(operator.grid.regimes))
        self.spreads = [unknown] * len(operator.values)
        self.sweeps = 0

    @property
    def _width(self) -> float:
        return max(row.width for row in self.spreads)

    def _goes_on(self, limit: int) -> bool:
        return not self._width <= self._tolerance and self.sweeps < min(limit, self._limit)

    def _round(self, sweep: Callable[[int, Shifts], None], length: int) -> Floats:
        """Sweep, and return the residuals."""
        count = min(length, self._limit - self.sweeps)
        sweep(count, [row.means for row in self.spreads])
        self.sweeps += count
        return self._operator.residuals()

    def _measured(self, residuals: Floats) -> list[_Spread]:
        return [_spread(self._operator.grid, row) for row in residuals]

    def _report(self) -> None:
        """The bounds close by about the same factor in each round, so count their digits."""
        width = self._width
        if self._tolerance < width < math.inf:
            self._first_width = max(self._first_width, width)
            digits, goal = (math.log(self._first_width / end) for end in (width, self._tolerance))
            self._progress(int(1000 * digits / goal), 1000)

    def plainly(self, limit: int) -> None:
        """Take back any jump that widens the bounds, so that they close as surely as without."""
        operator, stalled = self._operator, 0
        window = _WINDOW if operator.values.size <= _ROOMY else 2
        histories = [History(operator.grid.size, window) for _ in operator.values]
        while self._goes_on(limit) and stalled < _PATIENCE:
            residuals, fresh, stalled = self._round(operator.sweep, _ROUND), [], stalled + 1
            for k, found in enumerate(self._measured(residuals)):
                width, before = found.width, self.spreads[k].width
                if self._tolerance < before and width < before:
                    stalled = 0
                if histories[k].count > 1 and not width <= before:
                    histories[k].take_back(operator.values[k])
                else:
                    self.spreads[k] = found
                    fresh.append(k)
            self._report()
            # The last vector must stay the one that the bounds belong to.
            for k in fresh if self._goes_on(limit) and stalled < _PATIENCE else ():
                histories[k].jump(operator.values[k], residuals[k], self.spreads[k].means)

    def with_coarse_grids(self) -> None:
        """Correct from coarser grids before each round, for as long as that makes headway.

        The bounds do not close steadily here. If they end up wider, all starts again from zero.
        """
        if not self._goes_on(self._limit):
            return
        operator, sweep = self._operator, corrected_sweeps(self._operator)
        histories = [History(operator.grid.size, 2) for _ in operator.values]
        start, best, stalled = self._width, self._width, 0
        while True:
            # Sweeps alone are sure to work, so a round that made no headway makes the next longer.
            residuals = self._round(sweep, _COARSE_ROUND * (1 + stalled))
            self.spreads = self._measured(residuals)
            best, stalled = (self._width, 0) if self._width < 0.7 * best else (best, stalled + 1)
            self._report()
            hopeful = stalled < _COARSE_PATIENCE and self._width < 100 * start
            if not (hopeful and self._goes_on(self._limit)):
                break
            for k, history in enumerate(histories):
                history.jump(operator.values[k], residuals[k], self.spreads[k].means)
        if not (self._width <= start and np.isfinite(operator.values.sum())):
            operator.values[:] = 0
            self.spreads = self._measured(operator.residuals())
