"""A policy's exact expected return, discounted per job or over so many jobs."""

import math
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
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.mdp import FiniteMDP, JobSteps, require_one_price
from cloudroute_env.model.spaces import is_realized
from cloudroute_env.model.states import count_shape, require_small
from cloudroute_env.support import Floats, checks

_MOST_STATES = 1_000_000
_MOST_JOBS = 1_000_000  # That are summed one by one, before the state has to be forgotten.


def checked_reward(instance: Instance, reward: str) -> str:
    """Refuse what has no exact return."""
    require_small(instance, _MOST_STATES)
    if not is_realized(reward):
        return "expected"
    require_one_price(instance)
    return "realized"


@lru_cache(maxsize=1)
def _job_steps(instance: Instance) -> JobSteps:
    return JobSteps(FiniteMDP(instance))


def _returns(
    instance: Instance, chances: Floats, discount: float, horizon: float, kind: str
) -> Floats:
    """From every state, for the policy that has these `chances` by state and action."""
    steps, arrays = _job_steps(instance), context_arrays(instance)
    reward, total, weight = (chances * steps.rewards(kind)).sum(axis=1), np.zeros(len(chances)), 1.0
    for done in range(_MOST_JOBS):
        left = horizon - done
        rest = weight * (left if discount == 1 else (1 - discount**left) / (1 - discount))
        # The mean reward of every later job lies between the least and the greatest of `reward`.
        if np.ptp(reward) * min(rest, 1000) <= TOLERANCE * arrays.unit:
            return total + rest * reward
        total += weight * reward
        reward = np.einsum("sa,sa->s", chances, steps.expected(reward)[steps.routed])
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

    This is the truth against which to check an off-policy estimator. `policy_values` has the values
    of all states and actions without a horizon, and `evaluate` the long-run average reward.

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
    reward = checked_reward(instance, reward)
    if horizon is None and discount == 1:
        raise ValueError("give a horizon, or a discount below 1")
    jobs = math.inf if horizon is None else checks.whole("horizon", horizon, 1)
    starts = None if states is None else FiniteMDP(instance).state_number(states)
    chances = np.ascontiguousarray(tabulate(StateGrid(instance), adapt(instance, agent)).T)
    values = _returns(instance, chances, discount, jobs, reward)
    if starts is None:
        empty = values[:: math.prod(count_shape(instance))]
        return float(empty @ context_arrays(instance).flows.ravel())
    return values[starts] if np.ndim(starts) else float(values[starts])
