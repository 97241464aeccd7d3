"""The optimal policy, with bounds that certify its profit. `_grid` has the notation."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from cloudroute_env import Instance, _checks, load_instance
from cloudroute_env._files import InstanceLike
from cloudroute_env._instance import queues
from cloudroute_env._mdp import require_small
from cloudroute_env._queue import lossless_capacity

from ._chain import MAX_SWEEPS, TOLERANCE, Chain, sweep_budget
from ._grid import FULL, Floats, Grid
from ._indices import io_index
from ._lp import MAX_LP_STATES, solve_lp
from ._policies import TablePolicy
from ._sweeps import ConvergenceError, Estimate, Operator

METHODS = ("value-iteration", "policy-iteration", "lp")
_MAX_IMPROVEMENTS = 500
_LP_AGREEMENT = 1e-6  # HiGHS works to about 1e-7.


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found. Arrays are in the order of `FiniteMDP.states`.

    `profit` is the long-run profit per job of `policy`, and lies within `bounds`. Without a
    discount, so does the optimum. `iterations` counts sweeps, or else policy improvements.
    """

    instance: Instance
    profit: float
    bounds: tuple[float, float]
    policy: TablePolicy
    method: str
    iterations: int
    discount: float | None
    _estimate: Estimate = field(repr=False)

    @cached_property
    def bias(self) -> Floats:
        """h(x): the refunds and fees to expect from state x on, over those from the empty state.

        Without a discount, a job goes to the node with the least h(x + e_k) − h(x), if that is
        below C.
        """
        grid, values = Grid(self.instance), self._estimate.values
        risks = list(map(io_index, queues(self.instance), self.instance.capacities))
        return values - values[0] + grid.additive(risks)

    @cached_property
    def action_values(self) -> Floats:
        """Q(x, a), (states, actions): the profit of taking action a and then following `policy`.

        With a discount this is the discounted sum. Without one it is relative, and 0 for the best
        action in the empty state.
        """
        discount, estimate = self.discount or 1.0, self._estimate
        costs = Grid(self.instance).action_costs(estimate.values, discount)
        costs = np.where(costs < FULL / 2, costs, costs[0]).T
        if self.discount is None:
            return costs[0].min() - costs
        return (1 - discount * estimate.middle) / (1 - discount) - costs


def solve(
    instance: InstanceLike,
    method: str | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    discount: float | None = None,
) -> Solution:
    """Find the optimal policy, and bounds on its profit that are within `tolerance`.

    `method` is "value-iteration", "policy-iteration" or "lp". By default value iteration runs,
    and hands over to policy iteration if the chain mixes too slowly for it.

    With `discount`, the policy is the one that maximises the expected rewards discounted by that
    factor per job. `profit` is still its undiscounted profit, so it shows what discounting costs.

    Raises `ConvergenceError` if `max_iterations` is not enough, and `TooLargeError` at once for
    an instance with too many states.
    """
    instance = load_instance(instance)
    method = None if method is None else _checks.choice("method", method, METHODS)
    tolerance = _checks.positive("tolerance", tolerance)
    if max_iterations is not None:
        max_iterations = _checks.whole("max_iterations", max_iterations, 1)
    gamma = 1.0 if discount is None else _checks.number("discount", discount, 0, 1)
    if gamma == 0:
        raise ValueError("discount must be above 0")
    require_small(instance)
    if method == "lp":
        if gamma < 1:
            raise ValueError("method 'lp' takes no discount; use one of the other two")
        require_small(instance, MAX_LP_STATES, "the linear program", "method='value-iteration'")
    grid = Grid(instance)
    method, estimate = _run(grid, method, gamma, tolerance, max_iterations)
    actions = grid.action_costs(estimate.values, gamma).argmin(axis=0)
    profit, bounds = 1 - estimate.middle, (1 - estimate.high, 1 - estimate.low)
    if gamma < 1:
        chain = Chain.of_actions(grid, actions)
        profit = 1 - chain.means(chain.costs)[0]
        bounds = (profit - TOLERANCE / 2, profit + TOLERANCE / 2)
    policy = TablePolicy("optimal" if gamma == 1 else "discounted", instance, actions)
    discount = None if gamma == 1 else gamma
    return Solution(
        instance, profit, bounds, policy, method, estimate.iterations, discount, estimate
    )


def _run(
    grid: Grid, method: str | None, discount: float, tolerance: float, limit: int | None
) -> tuple[str, Estimate]:
    operator, start = Operator.best(grid, discount), np.zeros(grid.size)
    if method == "lp":
        return method, _linear_program(operator, tolerance, limit)
    if method != "policy-iteration":
        may_hand_over = method is None and limit is None
        budget = 20 * sweep_budget(grid) + 1000 if may_hand_over else MAX_SWEEPS
        estimate = operator.iterate(start, tolerance, limit or min(budget, MAX_SWEEPS))
        if estimate.width <= tolerance or not may_hand_over or sweep_budget(grid) == MAX_SWEEPS:
            return "value-iteration", estimate.certified(tolerance, "value iteration")
        start = estimate.values
    actions = grid.action_costs(start, discount).argmin(axis=0)
    return "policy-iteration", _policy_iteration(operator, actions, discount, tolerance, limit)


def _policy_iteration(
    operator: Operator,
    actions: NDArray[np.int64],
    discount: float,
    tolerance: float,
    limit: int | None,
) -> Estimate:
    grid = operator.grid
    values = np.zeros(grid.size)
    for iteration in range(1, (limit or _MAX_IMPROVEMENTS) + 1):
        values = Chain.of_actions(grid, actions).values(discount, tolerance / 4, values)
        estimate = operator.check(values, iteration)
        costs = grid.action_costs(values, discount)
        improves = costs[actions, np.arange(grid.size)] > costs.min(axis=0) + tolerance / 4
        if estimate.width <= tolerance or not improves.any():
            break
        actions = np.where(improves, costs.argmin(axis=0), actions)
    return estimate.certified(tolerance, "policy iteration")


def _linear_program(operator: Operator, tolerance: float, limit: int | None) -> Estimate:
    """The program says nothing of states that it never visits; policy iteration completes it."""
    grid = operator.grid
    profit, actions = solve_lp(grid.instance, limit)
    myopic = grid.action_costs(np.zeros(grid.size), 1.0).argmin(axis=0)
    actions = np.where(actions < 0, myopic, actions)
    estimate = _policy_iteration(operator, actions, 1.0, tolerance, None)
    if abs(1 - estimate.middle - profit) > _LP_AGREEMENT + tolerance:
        raise ConvergenceError(
            f"the linear program did not converge: its profit, {profit:.9f}, is outside the bounds",
            (1 - estimate.high, 1 - estimate.low),
        )
    return estimate


@lru_cache(maxsize=256)
def optimal_profit(instance: Instance) -> float:
    """The optimum alone, found without the levels that no optimal policy uses."""
    ceilings = [
        min(capacity, max(1, lossless_capacity(queue, instance.outsourcing_cost)))
        for queue, capacity in zip(queues(instance), instance.capacities, strict=True)
    ]
    return 1 - _run(Grid(instance, ceilings), None, 1.0, TOLERANCE, None)[1].middle
