"""Where a policy loses what it loses."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cloudroute_baselines.agents import Actor, AgentLike, examine
from cloudroute_baselines.exact import NO_ROOM, StateGrid
from cloudroute_baselines.policies import solve
from cloudroute_env.model import Instance, InstanceLike, load_instance, require_small, state_shape
from cloudroute_env.support import Floats

from ._tables import reachable_chain, tabulate

_TIE = 1e-6  # Of a price. It is well above the error in the action values, and too small to print.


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


@lru_cache(maxsize=1)
def action_regrets(instance: Instance) -> Floats:
    """What each action costs over the best one, (states, actions)."""
    values = solve(instance).action_values
    return np.ascontiguousarray(values.max(axis=1, keepdims=True) - values)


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
    return map_actor(examine(instance, agent, deterministic))


def map_actor(actor: Actor) -> RegretMap:
    instance, grid = actor.instance, StateGrid(actor.instance)
    table, shape = tabulate(grid, actor).T, state_shape(instance)
    chain, times = reachable_chain(actor, table.T), np.zeros((grid.regimes, *grid.shape))
    times[:, *map(slice, chain.grid.shape)] = chain.occupancy().reshape(-1, *chain.grid.shape)
    rates = np.outer(grid.arrivals, grid.arrays.shares)
    occupancy = (rates[..., None] * times.reshape(grid.regimes, 1, -1)).reshape(shape)
    costs = (table * action_regrets(instance)).sum(axis=1).reshape(shape)
    return RegretMap(table.reshape(*shape, -1), occupancy, occupancy * costs)


def shown_actions(instance: Instance, maps: RegretMap, with_ties: bool) -> Floats:
    """The share of the jobs that goes each way. What is sent to a full node counts as outsourced.

    `with_ties`, a state in which the agent does what is best is shared by all the best actions.
    """
    grid = StateGrid(instance)
    shares = maps.probabilities.reshape(grid.states, -1).T.copy()
    grid.outsource_where_closed(shares)
    if with_ties:
        marks = (action_regrets(instance) < _TIE * grid.arrays.unit).T.astype(float, order="C")
        grid.outsource_where_closed(marks)
        best = marks > 0
        shares = np.where((best | (shares == 0)).all(axis=0), best / best.sum(axis=0), shares)
    return shares.T.reshape(maps.probabilities.shape)


def served_shares(instance: Instance, maps: RegretMap) -> list[float]:
    """The share of all jobs that each node serves in time."""
    grid = StateGrid(instance)
    joins = maps.probabilities.reshape(grid.states, -1)[:, 1:].T
    in_time = [
        grid.spread((1 - risks[:, None]) * (costs < NO_ROOM), k)
        for k, (risks, costs) in enumerate(zip(grid.misses, grid.costs, strict=True))
    ]
    return ((joins * in_time) @ maps.occupancy.ravel()).tolist()
