"""Policy iteration, in the notation of `states`."""

import numpy as np

from cloudroute_env.support import Array, task

from .bellman import OptimalityOperator
from .certificate import ValueEstimate, bounds_of
from .policy_evaluation import PolicyChain
from .value_iteration import expected_seconds

_MAX_IMPROVEMENTS = 500


def policy_iteration(
    operator: OptimalityOperator, actions: Array, tolerance: float, limit: int | None = None
) -> ValueEstimate:
    """Evaluate the policy that takes `actions`, improve it, and repeat until no state improves."""
    grid, discount = operator.grid, operator.discount
    values, margin = np.zeros(grid.size), tolerance / 4
    with task(f"policy iteration on {grid.size:,} states", 5 * expected_seconds(grid)):
        for iteration in range(1, (limit or _MAX_IMPROVEMENTS) + 1):
            # Policy evaluation: solve the policy's linear equations for h.
            values = PolicyChain.of_actions(grid, actions).values(discount, margin, values)
            estimate = bounds_of(operator, values, iteration)
            # Policy improvement: be greedy for h. A tie keeps its action, or this could cycle.
            costs = grid.action_costs(values, discount)
            improves = costs[actions, np.arange(grid.states)] > costs.min(axis=0) + margin
            if estimate.width <= tolerance or not improves.any():
                break
            actions = np.where(improves, costs.argmin(axis=0), actions)
    return estimate.certified(tolerance, "policy iteration")
