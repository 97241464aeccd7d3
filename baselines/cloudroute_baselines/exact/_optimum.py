"""Value iteration, policy iteration and the linear program. `_state_grid` has the notation."""

from functools import lru_cache

import numpy as np

from cloudroute_env.model import Instance, lossless_capacity, queues
from cloudroute_env.support import Ints

from ._linear_program import solve_lp
from ._policy_chain import MAX_SWEEPS, TOLERANCE, PolicyChain, sweep_budget
from ._state_grid import StateGrid
from ._sweeps import BellmanOperator, ConvergenceError, ValueEstimate

METHODS = ("value-iteration", "policy-iteration", "lp")
_MAX_IMPROVEMENTS = 500
_LP_AGREEMENT = 1e-6  # HiGHS works to about 1e-7.


def find_optimum(
    grid: StateGrid, method: str | None, discount: float, tolerance: float, limit: int | None
) -> tuple[str, ValueEstimate]:
    operator, start = BellmanOperator.best(grid, discount), np.zeros(grid.size)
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
    operator: BellmanOperator,
    actions: Ints,
    discount: float,
    tolerance: float,
    limit: int | None,
) -> ValueEstimate:
    grid = operator.grid
    values = np.zeros(grid.size)
    for iteration in range(1, (limit or _MAX_IMPROVEMENTS) + 1):
        values = PolicyChain.of_actions(grid, actions).values(discount, tolerance / 4, values)
        estimate = operator.check(values, iteration)
        costs = grid.action_costs(values, discount)
        improves = costs[actions, np.arange(grid.size)] > costs.min(axis=0) + tolerance / 4
        if estimate.width <= tolerance or not improves.any():
            break
        actions = np.where(improves, costs.argmin(axis=0), actions)
    return estimate.certified(tolerance, "policy iteration")


def _linear_program(
    operator: BellmanOperator, tolerance: float, limit: int | None
) -> ValueEstimate:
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
    max_jobs = [
        min(capacity, max(1, lossless_capacity(queue, instance.outsourcing_cost)))
        for queue, capacity in zip(queues(instance), instance.capacities, strict=True)
    ]
    return 1 - find_optimum(StateGrid(instance, max_jobs), None, 1.0, TOLERANCE, None)[1].middle
