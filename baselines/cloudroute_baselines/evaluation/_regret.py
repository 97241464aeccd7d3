"""Where a policy loses what it loses."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle import PolicyChain, solve
from cloudroute_baselines.oracle.states import LumpedStates, StateGrid, StateSpace
from cloudroute_env.model import Instance, InstanceLike, load_instance, require_small, state_shape
from cloudroute_env.support import Floats

from ._exact import reachable_chain, tabulate
from .adapter import AgentAdapter, adapt


@dataclass(frozen=True, eq=False)
class RegretMap:
    """What `regret_map` found. Each array has an axis per node, indexed by its job count.

    If there are several regimes or classes, an axis for each of those comes first, in that order.

    Attributes:
        probabilities: The agent's action probabilities, along one more axis.
        occupancy: The share of the jobs that arrive in each state.
        regret: That share, times the profit lost there by not taking the best action.
    """

    probabilities: Floats
    occupancy: Floats
    regret: Floats


def _below_the_best(values: Floats) -> Floats:
    return np.ascontiguousarray(values.max(axis=1, keepdims=True) - values)


@lru_cache(maxsize=1)
def action_regrets(instance: Instance) -> Floats:
    """What each action costs over the best one, (states, actions), on the grid."""
    return _below_the_best(solve(instance).action_values)


@lru_cache(maxsize=1)
def lumped_regrets(instance: Instance) -> Floats:
    """The same on the counted states of an instance that is solved on those."""
    return _below_the_best(solve(instance)._action_values(LumpedStates(instance)))


def regrets_on(space: StateSpace) -> Floats:
    return (action_regrets if isinstance(space, StateGrid) else lumped_regrets)(space.instance)


def regret_map(
    instance: InstanceLike, agent: AgentLike, *, deterministic: bool = True
) -> RegretMap:
    """Show in which states an agent loses against the optimum.

    Let Q be the optimal action values, π the agent's policy and p its stationary distribution. The
    regret of the state x is p(x)·Σ_a π(a | x)·(max_b Q(x, b) − Q(x, a)). Over all states the
    regrets add up to the optimum less the agent's profit.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`.
        deterministic: As in `evaluate`.

    Returns:
        A `RegretMap`.

    Examples:
        >>> from cloudroute_baselines import evaluate, regret_map, solve
        >>> loss = solve("tiny").profit - evaluate("tiny", "io").profit
        >>> bool(abs(regret_map("tiny", "io").regret.sum() - loss) < 1e-8)
        True
    """
    instance = load_instance(instance)
    require_small(instance)
    table, occupancy, regret = maps_by_state(
        adapt(instance, agent, deterministic), StateGrid(instance)
    )
    shape = state_shape(instance)
    return RegretMap(table.T.reshape(*shape, -1), occupancy.reshape(shape), regret.reshape(shape))


def maps_by_state(adapter: AgentAdapter, space: StateSpace) -> tuple[Floats, Floats, Floats]:
    """The arrays of a `RegretMap`, flat, and with the actions first."""
    table, times = tabulate(space, adapter), np.zeros((space.regimes, *space.shape))
    is_grid = isinstance(space, StateGrid)
    chain = reachable_chain(adapter, table) if is_grid else PolicyChain(space, table.copy())
    times[:, *map(slice, chain.grid.shape)] = chain.occupancy().reshape(-1, *chain.grid.shape)
    rates = np.outer(space.arrivals, space.arrays.shares)
    occupancy = (rates[..., None] * times.reshape(space.regimes, 1, -1)).ravel()
    return table, occupancy, occupancy * (table.T * regrets_on(space)).sum(axis=1)
