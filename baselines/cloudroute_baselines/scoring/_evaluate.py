"""The exact long-run profit of any policy."""

from dataclasses import dataclass

from cloudroute_baselines.agents import Actor, AgentLike, examine
from cloudroute_baselines.exact import (
    TOLERANCE,
    Shares,
    known_profit,
    optimal_profit,
    shares_of_cycle,
    shares_of_split,
)
from cloudroute_baselines.policies import RoundRobin, StaticPolicy, TablePolicy
from cloudroute_env.model import (
    MAX_SOLVED_STATES,
    Instance,
    InstanceLike,
    load_instance,
    require_small,
)

from ._tables import reachable_chain

_LEAST_COST = 1000 * TOLERANCE  # A smaller optimal cost is not known well enough to divide by.


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        profit: The long-run profit per job.
        gap_percent: 100·(optimum − profit) / optimum.
        outsourced: The share of the jobs that are outsourced.
        abandoned: The share of the jobs that miss their deadline at a node.
        excess_cost_percent: How many percent more the agent pays in refunds and fees than the
            optimal policy does. It is None if that policy pays under a millionth per job.
    """

    profit: float
    gap_percent: float
    outsourced: float
    abandoned: float
    excess_cost_percent: float | None = None


def gap_percent(best: float, profit: float) -> float:
    """The gap; 0 where the two are closer than the solvers can tell."""
    return 0.0 if abs(best - profit) <= TOLERANCE else 100 * (best - profit) / best


def excess_percent(best: float, profit: float) -> float | None:
    """How much more than need be goes on refunds and fees. None if next to nothing need be."""
    if 1 - best < _LEAST_COST:
        return None
    return gap_percent(best, profit) * best / (1 - best)


def _shares(actor: Actor) -> Shares:
    if isinstance(actor.agent, StaticPolicy):
        return shares_of_split(actor.instance, actor.agent.shares)
    if isinstance(actor.agent, RoundRobin):
        return shares_of_cycle(actor.instance, actor.agent.cycle)
    if isinstance(actor.agent, TablePolicy):
        return reachable_chain(actor).shares(known_profit(actor.instance, actor.agent.actions))
    return reachable_chain(actor).shares()


def _profit(instance: Instance, shares: Shares) -> float:
    return 1 - instance.outsourcing_cost * shares.outsourced - shares.abandoned


def exact_profit(instance: Instance, agent: AgentLike) -> float:
    """`evaluate(...).profit`, without the work that the other figures take."""
    actor = examine(instance, agent)
    if isinstance(actor.agent, StaticPolicy | RoundRobin):
        return _profit(instance, _shares(actor))
    return reachable_chain(actor).profit()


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
        TooLargeError: If the instance has over 50 million states. `simulate` takes any size.
        ValueError: If the job counts alone do not decide what the agent does, as when it has
            memory. `estimate_gap` takes such agents.

    Examples:
        >>> from cloudroute_baselines import evaluate
        >>> round(evaluate("base1-dbs", "pi").gap_percent, 4)
        0.1192
    """
    instance = load_instance(instance)
    require_small(instance, MAX_SOLVED_STATES)
    return evaluate_actor(examine(instance, agent, deterministic))


def evaluate_actor(actor: Actor) -> Evaluation:
    shares = _shares(actor)
    best, profit = optimal_profit(actor.instance), _profit(actor.instance, shares)
    return Evaluation(profit, gap_percent(best, profit), *shares, excess_percent(best, profit))
