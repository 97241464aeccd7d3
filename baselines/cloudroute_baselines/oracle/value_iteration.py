"""Relative value iteration, for the best policy or a fixed one, in the notation of `states`.

A sweep is one Bellman backup of every state, h ← Th. `bellman.py` has the operators T.
"""

import math
from collections.abc import Callable

import numpy as np

from cloudroute_env.support import Floats, Progress, no_progress, task

from .anderson import History
from .bellman import BellmanOperator, OptimalityOperator, Shifts
from .certificate import ResidualSpan, ValueEstimate, span_of
from .multigrid import corrected_sweeps
from .states.box import Box
from .states.lattice import Lattice

_ROUND = 48  # Sweeps between two checks of the bounds.
_WINDOW = 4  # Rounds that a jump combines, if the vectors have at most `_ROOMY` entries.
_ROOMY = 4_000_000
_PATIENCE = 2000  # Rounds without progress that show rounding error to be the limit.
_LEAST_COARSENED = 30_000  # On fewer states, a coarse grid takes longer than the sweeps it saves.
_SLOW_TICKS = 150  # Coarse grids are used at once if a job stays for longer than this,
_PLAIN_SWEEPS = 720  # and otherwise only if so many sweeps were not enough.
_LEAST_ROUGH = 2000  # From so many states, the optimum starts in quicker single precision,
_ROUGH_WIDTH = 1e-4  # and goes on in double precision once the bounds are this close.
_COARSE_ROUND = 24
_COARSE_PATIENCE = 8


def value_iteration(operator: BellmanOperator, tolerance: float, limit: int) -> list[ValueEstimate]:
    """Repeat h ← Th until the bounds on the cost g are within `tolerance`, or `limit` times.

    There is an estimate for each of the operator's vectors, which holds a view of it.
    """
    grid, rows = operator.grid, operator.values
    with task(f"solving {grid.size:,} states", len(rows) * expected_seconds(grid)) as progress:
        run = _Iteration(operator, tolerance, limit, progress)
        _warm_start(run)
        _iterate(run, limit)
    return [span.estimate(grid, h, run.sweeps) for h, span in zip(rows, run.spans, strict=True)]


def _iterate(run: "_Iteration", limit: int) -> None:
    run.begin()
    while run.goes_on(limit):
        residuals = run.sweep(run.operator.sweep, _ROUND)  # h ← Th a few times, and then Th − h.
        run.update_bounds(residuals)  # min(Th − h) ≤ g ≤ max(Th − h)
        if run.goes_on(limit):  # The last vector must stay the one that the bounds belong to.
            run.extrapolate(residuals)


def _warm_start(run: "_Iteration") -> None:
    """Any h will do to start from. On a plain grid, there are two quick ways to a good one."""
    operator, grid = run.operator, run.operator.grid
    size = grid.size if isinstance(grid, Lattice) else 0
    if size > _LEAST_COARSENED and operator.discount == 1:
        _iterate(run, _ROUND if _settling_ticks(grid) > _SLOW_TICKS else _PLAIN_SWEEPS)
        run.with_coarse_grids()
    elif size > _LEAST_ROUGH and isinstance(operator, OptimalityOperator):
        rough = OptimalityOperator(operator.grid, operator.discount, np.float32)
        tolerance = max(run.tolerance, _ROUGH_WIDTH * grid.unit)
        _iterate(start := _Iteration(rough, tolerance, run.limit - 1, no_progress), _PLAIN_SWEEPS)
        operator.values[:], run.sweeps = rough.values, start.sweeps


def _settling_ticks(grid: Box) -> float:
    """The ticks in the longest mean stay of a single job. Plain sweeps need about 8 times that."""
    rates = (grid.steps * death[:, 1] for death in grid.node_deaths)
    return 1 / min(float(rate @ grid.time_shares) for rate in rates)


def expected_seconds(grid: Box) -> float:
    """How long `value_iteration` takes for one vector, within a factor of two or three."""
    sweeps = min(200 + 8 * _settling_ticks(grid), 1500)
    return sweeps * grid.size * (len(grid.axes) + 1) * grid.seconds


class _Iteration:
    """The bounds so far, and the history that Anderson acceleration extrapolates from."""

    def __init__(
        self, operator: BellmanOperator, tolerance: float, limit: int, progress: Progress
    ) -> None:
        self.operator, self.tolerance, self.limit = operator, tolerance, limit
        self._progress, self._first_width = progress, 0.0
        unknown = ResidualSpan(-math.inf, math.inf, math.inf, np.zeros(operator.grid.regimes))
        self.spans = [unknown] * len(operator.values)
        self.sweeps = self._stalled = 0

    @property
    def _width(self) -> float:
        return max(row.width for row in self.spans)

    def goes_on(self, limit: int) -> bool:
        is_open = not self._width <= self.tolerance
        return is_open and self.sweeps < min(limit, self.limit) and self._stalled < _PATIENCE

    def sweep(self, sweep: Callable[[int, Shifts], None], length: int) -> Floats:
        """Sweep, and return the residuals."""
        count = min(length, self.limit - self.sweeps)
        sweep(count, [row.means for row in self.spans])
        self.sweeps += count
        return self.operator.residuals()

    def _measured(self, residuals: Floats) -> list[ResidualSpan]:
        return [span_of(self.operator.grid, row) for row in residuals]

    def _report(self) -> None:
        """The bounds close by about the same factor in each round, so count their digits."""
        width = self._width
        if self.tolerance < width < math.inf:
            self._first_width = max(self._first_width, width)
            digits, goal = (math.log(self._first_width / end) for end in (width, self.tolerance))
            self._progress(int(1000 * digits / goal), 1000)

    def begin(self) -> None:
        window = _WINDOW if self.operator.values.size <= _ROOMY else 2
        self._histories = [History(self.operator.grid.size, window) for _ in self.spans]

    def update_bounds(self, residuals: Floats) -> None:
        """Take back any jump that has widened them, so that they close as surely as without."""
        self._stalled, self._kept = self._stalled + 1, []
        for k, found in enumerate(self._measured(residuals)):
            width, before = found.width, self.spans[k].width
            if self.tolerance < before and width < before:
                self._stalled = 0
            if self._histories[k].count > 1 and not width <= before:
                self._histories[k].take_back(self.operator.values[k])
            else:
                self.spans[k] = found
                self._kept.append(k)
        self._report()

    def extrapolate(self, residuals: Floats) -> None:
        for k in self._kept:
            self._histories[k].jump(self.operator.values[k], residuals[k], self.spans[k].means)

    def with_coarse_grids(self) -> None:
        """Correct from coarser grids before each round, for as long as that makes headway.

        The bounds do not close steadily here. If they end up wider, all starts again from zero.
        """
        if not self.goes_on(self.limit):
            return
        self.begin()
        operator, sweep = self.operator, corrected_sweeps(self.operator)
        start, best, stalled = self._width, self._width, 0
        while True:
            # Sweeps alone are sure to work, so a round that made no headway makes the next longer.
            residuals = self.sweep(sweep, _COARSE_ROUND * (1 + stalled))
            self.spans = self._measured(residuals)
            best, stalled = (self._width, 0) if self._width < 0.7 * best else (best, stalled + 1)
            self._report()
            hopeful = stalled < _COARSE_PATIENCE and self._width < 100 * start
            if not (hopeful and self.goes_on(self.limit)):
                break
            for k, history in enumerate(self._histories):
                history.jump(operator.values[k], residuals[k], self.spans[k].means)
        if not (self._width <= start and np.isfinite(operator.values.sum())):
            operator.values[:] = 0
            self.spans = self._measured(operator.residuals())
