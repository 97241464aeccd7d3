"""A policy's exact expected return, discounted per job or over so many jobs.

Let G be the generator of what happens between two arrivals, and Λ the diagonal matrix of each
state's arrival rate. Then (Λ − G)⁻¹ has the expected time in each state before the next arrival,
and (Λ − G)⁻¹Λ has the distribution of the state which that arrival finds.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.exact import tabulate
from cloudroute_baselines.oracle.certificate import ConvergenceError
from cloudroute_baselines.oracle.policy_evaluation import TOLERANCE
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays, queues
from cloudroute_env.model.mdp import FiniteMDP
from cloudroute_env.model.queue import loss_rate
from cloudroute_env.model.spaces import action_masks
from cloudroute_env.model.states import count_shape, require_small, state_strides
from cloudroute_env.support import Floats, checks

_MOST_STATES = 1_000_000
_MOST_JOBS = 1_000_000  # That are summed one by one, before the state has to be forgotten.


def checked_reward(instance: Instance, reward: str) -> str:
    """Refuse what has no exact return."""
    require_small(instance, _MOST_STATES)
    reward = checks.choice("reward", reward, ("expected", "realized"))
    if reward == "realized" and np.ptp(context_arrays(instance).prices):
        raise ValueError(
            "a realized reward depends on the classes of the waiting jobs, which the state does "
            'not hold, so with unequal prices it has no exact return; use the reward "expected"'
        )
    return reward


@lru_cache(maxsize=1)
def _until_the_next_arrival(instance: Instance) -> tuple[FiniteMDP, Callable[[Floats], Floats]]:
    """The function multiplies by (Λ − G)⁻¹, and then averages over the class of the next job."""
    from scipy.sparse import diags
    from scipy.sparse.linalg import splu

    mdp, arrays = FiniteMDP(instance), context_arrays(instance)
    rates = instance.arrival_rate * arrays.arrivals[mdp._regimes_and_classes()[0]]
    matrix = (diags(rates) - mdp._between_arrivals()).tocsr()
    # Jobs only leave. With the regime varying fastest, the matrix is triangular in small blocks.
    order = np.arange(mdp.num_states).reshape(arrays.flows.size, -1).T.ravel()
    factors = splu(matrix[order][:, order].tocsc(), "NATURAL", diag_pivot_thresh=0)

    def accrued(per_time: Floats) -> Floats:
        by_cell = factors.solve(per_time[order]).reshape(-1, *arrays.shape) @ arrays.shares
        return np.repeat(by_cell.T, arrays.shape[1], axis=0).ravel()

    return mdp, accrued


def _returns(
    instance: Instance, chances: Floats, discount: float, horizon: float, realized: bool
) -> Floats:
    """From every state, for the policy that has these `chances` by state and action."""
    (mdp, accrued), arrays = _until_the_next_arrival(instance), context_arrays(instance)
    z, j = mdp._regimes_and_classes()
    count, rates = len(instance.nodes), instance.arrival_rate * arrays.arrivals[z]
    joins = action_masks(instance, mdp.states) * (np.arange(count + 1) > 0)
    routed = np.arange(mdp.num_states)[:, None] + joins * (0, *state_strides(instance)[:count])
    if realized:
        losses = sum(map(loss_rate, queues(instance), mdp.states.T))
        fees = np.pad(arrays.fees, [(0, 0), (1, 0)])[j]
        costs = np.where(joins, fees, arrays.outsourcing[z, j][:, None])
        rewards = arrays.mean_price * (1 - accrued(np.asarray(losses, float))[routed]) - costs
    else:
        rewards = mdp._profits()
    reward, total, weight = (chances * rewards).sum(axis=1), np.zeros(mdp.num_states), 1.0
    for done in range(_MOST_JOBS):
        left = horizon - done
        rest = weight * (left if discount == 1 else (1 - discount**left) / (1 - discount))
        # The mean reward of every later job lies between the least and the greatest of `reward`.
        if np.ptp(reward) * min(rest, 1000) <= TOLERANCE * arrays.unit:
            return total + rest * reward
        total += weight * reward
        reward = np.einsum("sa,sa->s", chances, accrued(rates * reward)[routed])
        weight *= discount
    raise ConvergenceError(
        f"the system still remembers its start after {_MOST_JOBS:,} jobs; "
        "give a lower discount or horizon"
    )


def expected_return(
    instance: InstanceLike,
    agent: AgentLike,
    discount: float = 1.0,
    horizon: int | None = None,
    *,
    reward: str = "expected",
    states: ArrayLike | None = None,
) -> Any:
    """Find the exact mean of r₀ + γ·r₁ + γ²·r₂ + … in `CloudRoute-v0`, under an agent's actions.

    This is the truth against which to check an off-policy estimator or a learned value function.
    The long-run average reward is the `profit` of `evaluate`.

    Args:
        instance: A name, a file, a dict or an `Instance`, with up to a million states.
        agent: As in `evaluate`.
        discount: γ, per job.
        horizon: How many rewards to add up. Without one, the discount must be below 1.
        reward: As in `CloudRouteEnv`. Unequal prices leave only "expected".
        states: An observation or a batch of them to start from. By default the system is empty.

    Returns:
        A number, or an array for a batch of states.

    Examples:
        >>> from cloudroute_baselines import expected_return
        >>> round(expected_return("tiny", lambda seen: [0] * len(seen), discount=0.9), 6)
        5.0
    """
    instance, discount = load_instance(instance), checks.number("discount", discount, 0, 1)
    realized = checked_reward(instance, reward) == "realized"
    if horizon is None and discount == 1:
        raise ValueError("give a horizon, or a discount below 1")
    jobs = math.inf if horizon is None else checks.whole("horizon", horizon, 1)
    starts = None if states is None else FiniteMDP(instance).state_number(states)
    chances = np.ascontiguousarray(tabulate(StateGrid(instance), adapt(instance, agent)).T)
    values = _returns(instance, chances, discount, jobs, realized)
    if starts is None:
        empty = values[:: math.prod(count_shape(instance))]
        return float(empty @ context_arrays(instance).flows.ravel())
    return values[starts] if np.ndim(starts) else float(values[starts])
