"""Value iteration, policy iteration and the linear program. `states` has the notation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_env.model import Instance, is_counted, solved_states, worth_joining
from cloudroute_env.support import Array, task

from ._linear_program import solve_lp
from ._operators import OptimalityOperator
from ._policy_chain import MAX_SWEEPS, TOLERANCE, PolicyChain, sweep_budget
from ._sweeps import ConvergenceError, ValueEstimate, check, expected_seconds, iterate
from .states import StateSpace, state_space

METHODS = ("value-iteration", "policy-iteration", "lp")
_MAX_IMPROVEMENTS = 500
_STARTING_SWEEPS = 20_000
_LP_AGREEMENT = 1e-6  # HiGHS works to about 1e-7.
_USUAL = (None, 1.0, TOLERANCE, None)  # The method, discount, tolerance and limit by default.
_WORTH_KEEPING = 100_000  # States from which the last solution is kept for whoever asks next.


class Optimum(NamedTuple):
    method: str  # The one that finished the work.
    estimate: ValueEstimate
    actions: Array


_last: dict[tuple[Instance, bool], Optimum] = {}


def _key(instance: Instance) -> tuple[Instance, bool]:
    """Replicas equal their nodes written out, but their states may be numbered otherwise."""
    return instance, is_counted(instance)


def find_optimum(
    instance: Instance,
    method: str | None = None,
    discount: float = 1.0,
    tolerance: float = TOLERANCE,
    limit: int | None = None,
) -> Optimum:
    """Solve on all states. Its policy, its profit and its regrets are often asked for in turn."""
    usual = (method, discount, tolerance, limit) == _USUAL
    if not usual or solved_states(instance) < _WORTH_KEEPING:
        return _solve(state_space(instance), method, discount, tolerance, limit)
    if (found := _last.get(_key(instance))) is None:
        _last.clear()
        _last[_key(instance)] = found = _solve(state_space(instance), *_USUAL)
    return found


def _solve(
    grid: StateSpace, method: str | None, discount: float, tolerance: float, limit: int | None
) -> Optimum:
    operator, tolerance = OptimalityOperator(grid, discount), tolerance * grid.unit
    if method == "lp":
        estimate = _linear_program(operator, tolerance, limit)
    elif method == "policy-iteration":
        estimate = _policy_iteration(operator, operator.actions(), tolerance, limit)
    else:
        may_hand_over = method is None and limit is None and sweep_budget(grid) < MAX_SWEEPS
        budget = min(20 * sweep_budget(grid) + 1000, MAX_SWEEPS) if may_hand_over else MAX_SWEEPS
        method, [estimate] = "value-iteration", iterate(operator, tolerance, limit or budget)
        if estimate.width > tolerance and may_hand_over:
            method = "policy-iteration"
            estimate = _policy_iteration(operator, operator.actions(), tolerance, limit)
        estimate.certified(tolerance, "value iteration")
    return Optimum(method, estimate._replace(values=estimate.values.copy()), operator.actions())


def _policy_iteration(
    operator: OptimalityOperator, actions: Array, tolerance: float, limit: int | None
) -> ValueEstimate:
    grid, discount = operator.grid, operator.discount
    values = np.zeros(grid.size)
    with task(f"policy iteration on {grid.size:,} states", 5 * expected_seconds(grid)):
        for iteration in range(1, (limit or _MAX_IMPROVEMENTS) + 1):
            values = PolicyChain.of_actions(grid, actions).values(discount, tolerance / 4, values)
            estimate = check(operator, values, iteration)
            costs = grid.action_costs(values, discount)
            improves = costs[actions, np.arange(grid.states)] > costs.min(axis=0) + tolerance / 4
            if estimate.width <= tolerance or not improves.any():
                break
            actions = np.where(improves, operator.actions(), actions)
    return estimate.certified(tolerance, "policy iteration")


def _linear_program(
    operator: OptimalityOperator, tolerance: float, limit: int | None
) -> ValueEstimate:
    """Some sweeps give the program its start. Policy iteration then finds the bias and bounds."""
    iterate(operator, tolerance, limit or _STARTING_SWEEPS)
    with task(f"the linear program on {operator.grid.size:,} states"):
        profit, actions = solve_lp(operator.grid, operator.actions(), limit)
    estimate = _policy_iteration(operator, actions, tolerance, None)
    if abs(estimate.profit - profit) > _LP_AGREEMENT * estimate.mean_price + tolerance:
        raise ConvergenceError(
            f"the linear program did not converge: its profit, {profit:.9f}, is outside the bounds",
            estimate.bounds,
        )
    return estimate


def _useful_grid(instance: Instance) -> StateSpace:
    """The states without the levels that no optimal policy uses."""
    return state_space(instance, worth_joining(instance).max(axis=(0, 1), initial=1).tolist())


@lru_cache(maxsize=256)
def optimal_profit(instance: Instance) -> float:
    """The optimum alone."""
    grid = _useful_grid(instance)
    whole = _key(instance) in _last or grid.states == solved_states(instance)
    return (find_optimum(instance) if whole else _solve(grid, *_USUAL)).estimate.profit


def known_profit(instance: Instance, actions: Array) -> float | None:
    """The profit of the policy with these `actions`, if it is the optimal one that was kept."""
    found = _last.get(_key(instance))
    return found.estimate.profit if found and np.array_equal(found.actions, actions) else None


def solving_seconds(instance: Instance) -> float:
    """About how long the optimum, or one policy's profit, takes to find."""
    return expected_seconds(_useful_grid(instance))
