"""The exact long-run profit of any policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudroute_env import Instance, load_instance
from cloudroute_env._files import InstanceLike
from cloudroute_env._mdp import require_small

from ._agents import as_rule, resolve
from ._chain import TOLERANCE, Chain
from ._grid import Floats, Grid
from ._oracle import optimal_profit
from ._policies import IndexPolicy

_BATCH = 16_384


@dataclass(frozen=True)
class Evaluation:
    """Per job: the `profit`, the share `outsourced`, and the share `abandoned` at the nodes.

    `gap_percent` is 100·(optimum − profit) / optimum.
    """

    profit: float
    gap_percent: float
    outsourced: float
    abandoned: float


def gap_percent(best: float, profit: float) -> float:
    """The gap; 0 where the two are closer than the solvers can tell."""
    return 0.0 if abs(best - profit) <= TOLERANCE else 100 * (best - profit) / best


def tabulate(grid: Grid, agent: Any, deterministic: bool = True) -> Floats:
    """A resolved agent's action probabilities in every state, (actions, states)."""
    rule = as_rule(grid.instance, agent, deterministic)
    table = np.empty((len(grid.shape) + 1, grid.size))
    for start in range(0, grid.size, _BATCH):
        table[:, start : start + _BATCH] = rule(grid.states[start : start + _BATCH]).T
    return table


def reachable_chain(instance: Instance, agent: Any, deterministic: bool = True) -> Chain:
    """A resolved agent's chain, on the least box of states that it never leaves."""
    if isinstance(agent, IndexPolicy):
        grid = Grid(instance, [max(top, 1) for top in agent._ceilings()])
        return Chain(grid, tabulate(grid, agent)[1:])
    full = Grid(instance)
    joins = Chain(full, tabulate(full, agent, deterministic)[1:]).joins.reshape(-1, *full.shape)
    tops, grown = [1] * len(full.shape), True
    while grown:
        grown = False
        for k in range(len(tops)):
            box = np.moveaxis(joins[k], k, 0)[:, *(slice(t + 1) for t in tops[:k] + tops[k + 1 :])]
            while box[tops[k]].any():
                tops[k], grown = tops[k] + 1, True
    inside = joins[:, *(slice(top + 1) for top in tops)]
    return Chain(Grid(instance, tops), inside.reshape(len(tops), -1))


def exact_profit(instance: Instance, agent: Any) -> float:
    """`evaluate(...).profit`, without the work that the other figures take."""
    chain = reachable_chain(instance, resolve(instance, agent))
    return 1 - chain.means(chain.costs)[0]


def evaluate(instance: InstanceLike, agent: Any, *, deterministic: bool = True) -> Evaluation:
    """Value a policy exactly, to 1e-9, from its action probabilities in every state.

    `agent` is one of our policies or its name, a Stable-Baselines3 model, or a function from a
    batch of observations to actions or to action probabilities. A model acts greedily unless
    `deterministic` is False. A function that draws lots must return its probabilities.
    """
    instance = load_instance(instance)
    require_small(instance)
    chain = reachable_chain(instance, resolve(instance, agent), deterministic)
    outsourced, abandoned = (
        min(max(share, 0.0), 1.0) for share in chain.means(chain.outsourced, chain.refunded)
    )
    profit = 1 - instance.outsourcing_cost * outsourced - abandoned
    return Evaluation(profit, gap_percent(optimal_profit(instance), profit), outsourced, abandoned)
