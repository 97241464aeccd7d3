"""Where a policy loses what it loses."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agents import Actor, AgentLike, examine
from cloudroute_baselines.exact import PolicyChain, ReplicaCounts, StateGrid, StateSpace
from cloudroute_baselines.policies import solve
from cloudroute_env.model import (
    Instance,
    InstanceLike,
    Node,
    count_shape,
    group_name,
    grouped,
    load_instance,
    require_small,
    require_solvable,
    state_shape,
)
from cloudroute_env.support import Array, Floats

from ._tables import reachable_chain, tabulate

_TIE = 1e-6  # Of a price. It is well above the error in the action values, and too small to print.
_UNSEEN = 1e-12  # A share of the jobs.
_FAINT = 0.05  # An action with a smaller share is not drawn.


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


def regrets_on(space: StateSpace) -> Floats:
    """The same for the states and the actions of `space`."""
    if isinstance(space, StateGrid):
        return action_regrets(space.instance)
    return _below_the_best(solve(space.instance)._action_values(space))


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
    table, occupancy, regret = _by_state(
        examine(instance, agent, deterministic), StateGrid(instance)
    )
    shape = state_shape(instance)
    return RegretMap(table.T.reshape(*shape, -1), occupancy.reshape(shape), regret.reshape(shape))


def _by_state(actor: Actor, space: StateSpace) -> tuple[Floats, Floats, Floats]:
    """The arrays of a `RegretMap`, flat, and with the actions first."""
    table, times = tabulate(space, actor), np.zeros((space.regimes, *space.shape))
    is_grid = isinstance(space, StateGrid)
    chain = reachable_chain(actor, table) if is_grid else PolicyChain(space, table.copy())
    times[:, *map(slice, chain.grid.shape)] = chain.occupancy().reshape(-1, *chain.grid.shape)
    rates = np.outer(space.arrivals, space.arrays.shares)
    occupancy = (rates[..., None] * times.reshape(space.regimes, 1, -1)).ravel()
    return table, occupancy, occupancy * (table.T * regrets_on(space)).sum(axis=1)


class Sketch(NamedTuple):
    """What pictures show of an agent. On counted states, identical nodes are drawn as one.

    In `maps`, a job that is sent to a full node counts as outsourced.
    """

    instance: Instance  # As it is drawn.
    maps: RegretMap
    served: dict[int, float]  # The share of all jobs that is served in time, by first node.


def sketch(actor: Actor, with_ties: bool) -> Sketch:
    """`with_ties`, a state in which the agent does what is best is shared by all best actions."""
    instance = actor.instance
    (require_solvable if actor.is_counted else require_small)(instance)
    space = (ReplicaCounts if actor.is_counted else StateGrid)(instance)
    shares, occupancy, regret = _by_state(actor, space)
    space.outsource_where_closed(shares)
    served = dict.fromkeys(sorted(space.target_nodes), 0.0)
    for k, (risks, node) in enumerate(zip(space.misses, space.target_nodes, strict=True)):
        in_time = space.for_each_class(space.spread(1 - risks, k))
        served[node] += float((shares[k + 1] * in_time) @ occupancy)
    if with_ties:
        marks = (regrets_on(space) < _TIE * space.unit).T.astype(float, order="C")
        space.outsource_where_closed(marks)
        best = marks > 0
        shares = np.where((best | (shares == 0)).all(axis=0), best / best.sum(axis=0), shares)
    if actor.is_counted:
        instance, shares, occupancy, regret = _by_group(space, shares, occupancy, regret)
    shape = state_shape(instance)
    maps = RegretMap(shares.T.reshape(*shape, -1), occupancy.reshape(shape), regret.reshape(shape))
    return Sketch(instance, maps, served)


def _by_group(
    space: StateSpace, shares: Floats, occupancy: Floats, regret: Floats
) -> tuple[Instance, Array, Array, Array]:
    """The same over each group's total of jobs. The shares are the means over the jobs there.

    Where hardly any job arrives, they are those of the state in which the jobs are spread evenly.
    """
    instance, groups = space.instance, sorted(space.groups, key=min)
    parts, nodes = grouped(instance, groups), []
    for group, node in zip(groups, parts.nodes, strict=True):
        size, top = len(group), instance.capacities[group[0]]
        name = group_name(instance, group, 16)
        nodes.append(Node(size * node.servers, node.service_rate, size * top, name))
    drawn = replace(instance, nodes=nodes, classes=parts.classes, regimes=parts.regimes)
    order = [groups.index(space.groups[axis]) for axis in space.axes]
    shape, levels = count_shape(drawn), [np.arange(d.shape[1]) for d in space.node_deaths]
    cells, squares = np.zeros(space.cells, np.int64), np.zeros(space.cells)
    for k, jobs in enumerate(space.by_target(levels, summed=True)):
        cells += space.spread(jobs, k) * math.prod(shape[order[k] + 1 :])
    for k, jobs in enumerate(space.by_target([each**2 for each in levels], summed=True)):
        squares += space.spread(jobs, k)
    least = np.full(math.prod(shape), np.inf)
    np.minimum.at(least, cells, squares)
    contexts = space.states // space.cells
    places = (np.arange(contexts)[:, None] * len(least) + cells).ravel()
    weights = occupancy + _UNSEEN * np.tile(squares == least[cells], contexts)
    merged = np.zeros((len(groups) + 1, contexts * len(least)))
    for action, row in zip([0, *np.add(order, 1)], shares, strict=True):
        merged[action] += np.bincount(places, weights * row)
    merged /= merged.sum(axis=0)
    merged *= merged > _FAINT
    return drawn, merged, np.bincount(places, occupancy), np.bincount(places, regret)
