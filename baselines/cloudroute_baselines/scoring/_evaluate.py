"""The exact long-run profit of any policy."""

from dataclasses import dataclass

import numpy as np

from cloudroute_baselines.agents import Actor, AgentLike, examine
from cloudroute_baselines.exact import TOLERANCE, PolicyChain, StateGrid, optimal_profit
from cloudroute_baselines.policies import IndexPolicy
from cloudroute_env.model import Instance, InstanceLike, load_instance, require_small
from cloudroute_env.support import Floats

_BATCH = 16_384


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        profit: The long-run profit per job.
        gap_percent: 100·(optimum − profit) / optimum.
        outsourced: The share of the jobs that are outsourced.
        abandoned: The share of the jobs that miss their deadline at a node.
    """

    profit: float
    gap_percent: float
    outsourced: float
    abandoned: float


def gap_percent(best: float, profit: float) -> float:
    """The gap; 0 where the two are closer than the solvers can tell."""
    return 0.0 if abs(best - profit) <= TOLERANCE else 100 * (best - profit) / best


def tabulate(grid: StateGrid, actor: Actor) -> Floats:
    """The action probabilities in every state, (actions, states)."""
    rule = actor.require_exact().probabilities
    table = np.empty((len(grid.shape) + 1, grid.size))
    for start in range(0, grid.size, _BATCH):
        table[:, start : start + _BATCH] = rule(grid.states[start : start + _BATCH]).T
    return table


def reachable_chain(actor: Actor) -> PolicyChain:
    """The agent's chain, on the least box of states that it never leaves."""
    instance, agent = actor.instance, actor.agent
    if isinstance(agent, IndexPolicy):
        grid = StateGrid(instance, [max(top, 1) for top in agent._max_jobs()])
        return PolicyChain(grid, tabulate(grid, actor)[1:])
    full = StateGrid(instance)
    joins = PolicyChain(full, tabulate(full, actor)[1:]).joins.reshape(-1, *full.shape)
    tops, grown = [1] * len(full.shape), True
    while grown:
        grown = False
        for k in range(len(tops)):
            box = np.moveaxis(joins[k], k, 0)[:, *(slice(t + 1) for t in tops[:k] + tops[k + 1 :])]
            while box[tops[k]].any():
                tops[k], grown = tops[k] + 1, True
    inside = joins[:, *(slice(top + 1) for top in tops)]
    return PolicyChain(StateGrid(instance, tops), inside.reshape(len(tops), -1))


def exact_profit(instance: Instance, agent: AgentLike) -> float:
    """`evaluate(...).profit`, without the work that the other figures take."""
    chain = reachable_chain(examine(instance, agent))
    return 1 - chain.means(chain.costs)[0]


def evaluate(instance: InstanceLike, agent: AgentLike, *, deterministic: bool = True) -> Evaluation:
    """Find an agent's long-run profit and its gap to the optimum, exactly and without rollouts.

    The agent is asked for its action probabilities π(a | x) in every state x. They define a Markov
    chain with the stationary distribution p, and the profit is Σ_x p(x) Σ_a π(a | x)·r(x, a),
    where r is the job's expected profit. The result is good to 1e-9.

    A Stable-Baselines3 model is given its action masks, and sees the states through the wrappers
    of its own environment, such as `VecNormalize`.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: A policy or its name, a Stable-Baselines3 model, or a function; see `Agent`. A
            function that chooses at random must return its probabilities.
        deterministic: Whether a model takes its best action, or samples as it does in training.

    Returns:
        An `Evaluation`.

    Raises:
        TooLargeError: If the instance has too many states. `simulate` takes any size.
        ValueError: If the job counts alone do not decide what the agent does, as when it has
            memory. `estimate_gap` takes such agents.

    Examples:
        >>> from cloudroute_baselines import evaluate
        >>> round(evaluate("base1-dbs", "pi").gap_percent, 4)
        0.1192
    """
    instance = load_instance(instance)
    require_small(instance)
    return evaluate_actor(examine(instance, agent, deterministic))


def evaluate_actor(actor: Actor) -> Evaluation:
    instance, chain = actor.instance, reachable_chain(actor)
    outsourced, abandoned = (
        min(max(share, 0.0), 1.0) for share in chain.means(chain.outsourced, chain.refunded)
    )
    profit = 1 - instance.outsourcing_cost * outsourced - abandoned
    return Evaluation(profit, gap_percent(optimal_profit(instance), profit), outsourced, abandoned)
