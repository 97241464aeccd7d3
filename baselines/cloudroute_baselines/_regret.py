"""Where a policy loses what it loses."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cloudroute_env import Instance, load_instance
from cloudroute_env._files import InstanceLike
from cloudroute_env._mdp import require_small

from ._agents import resolve
from ._evaluate import reachable_chain, tabulate
from ._grid import Floats, Grid
from ._oracle import solve


@dataclass(frozen=True, eq=False)
class RegretMap:
    """Arrays with an axis per node, indexed by job counts; `probabilities` adds one for actions.

    `occupancy` is the share of jobs that find each state. `regret` is that times what the policy's
    action there costs over the best one. It sums to the optimum less the policy's profit.
    """

    probabilities: Floats
    occupancy: Floats
    regret: Floats


@lru_cache(maxsize=1)
def action_regrets(instance: Instance) -> Floats:
    """What each action costs over the best one, (states, actions)."""
    values = solve(instance).action_values
    return values.max(axis=1, keepdims=True) - values


def regret_map(instance: InstanceLike, agent: Any, *, deterministic: bool = True) -> RegretMap:
    """Split a policy's loss against the optimum over the states. Arguments are as in `evaluate`."""
    instance = load_instance(instance)
    require_small(instance)
    agent, grid = resolve(instance, agent), Grid(instance)
    table = tabulate(grid, agent, deterministic).T
    chain, occupancy = reachable_chain(instance, agent, deterministic), np.zeros(grid.shape)
    occupancy[*map(slice, chain.grid.shape)] = chain.occupancy().reshape(chain.grid.shape)
    costs = (table * action_regrets(instance)).sum(axis=1).reshape(grid.shape)
    return RegretMap(table.reshape(*grid.shape, -1), occupancy, occupancy * costs)


def served_shares(instance: Instance, maps: RegretMap) -> list[float]:
    """The share of all jobs that each node serves in time."""
    grid = Grid(instance)
    joins = maps.probabilities.reshape(grid.size, -1)[:, 1:].T
    return ((joins * np.maximum(1 - grid.toll, 0)) @ maps.occupancy.ravel()).tolist()
