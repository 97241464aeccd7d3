"""The exact long-run profit of any policy."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agents import Actor, AgentLike, examine
from cloudroute_baselines.exact import (
    TOLERANCE,
    Outcomes,
    PolicyChain,
    known_profit,
    optimal_profit,
    outcomes_of_cycle,
    outcomes_of_split,
)
from cloudroute_baselines.policies import CountedPolicy, RoundRobin, StaticPolicy, TablePolicy
from cloudroute_env.model import (
    MAX_SOLVED_STATES,
    Instance,
    InstanceLike,
    class_names,
    context_arrays,
    is_counted,
    load_instance,
    require_small,
    require_solvable,
)
from cloudroute_env.support import Floats

from ._tables import reachable_chain

_LEAST_COST = 1000 * TOLERANCE  # A smaller optimal cost is not known well enough to divide by.


class ClassOutcome(NamedTuple):
    """The figures of one class, over its own jobs."""

    name: str
    profit: float
    outsourced: float
    abandoned: float


def by_class(instance: Instance, *figures: Floats) -> tuple[ClassOutcome, ...]:
    """From the profits and the two shares. An instance without classes has none."""
    rows = zip(class_names(instance), np.transpose(figures).tolist(), strict=False)
    return tuple(ClassOutcome(name, *row) for name, row in rows)


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        profit: The long-run profit per job.
        gap_percent: How many percent the profit lies below the optimum.
        outsourced: The share of the jobs that are outsourced.
        abandoned: The share of the jobs that miss their deadline at a node.
        excess_cost_percent: How many percent more the agent pays in refunds and fees than the
            optimal policy does. It is None if that policy pays under a millionth per job.
        classes: For each class of the instance, its `name`, its `profit` per job, and the shares of
            its jobs that are `outsourced` and `abandoned`.
    """

    profit: float
    gap_percent: float
    outsourced: float
    abandoned: float
    excess_cost_percent: float | None = None
    classes: tuple[ClassOutcome, ...] = field(default=(), repr=False)


def percent_of(instance: Instance, best: float) -> float:
    """What turns a loss per job into a gap. Fees and outsourcing can make the `best` negative."""
    if abs(best) <= TOLERANCE * context_arrays(instance).unit:
        raise ValueError("the best profit is 0, so there is no gap in percent of it")
    return 100 / abs(best)


def _shortfall(instance: Instance, best: float, profit: float) -> float:
    """0 where the two are closer than the solvers can tell."""
    return 0.0 if abs(best - profit) <= TOLERANCE * context_arrays(instance).unit else best - profit


def gap_percent(instance: Instance, best: float, profit: float) -> float:
    shortfall = _shortfall(instance, best, profit)
    return shortfall and shortfall * percent_of(instance, best)


def excess_percent(instance: Instance, best: float, profit: float) -> float | None:
    """How much more than need be goes on refunds and fees. None if next to nothing need be."""
    arrays = context_arrays(instance)
    if arrays.mean_price - best < _LEAST_COST * arrays.unit:
        return None
    return 100 * _shortfall(instance, best, profit) / (arrays.mean_price - best)


def _outcomes(actor: Actor) -> Outcomes:
    if isinstance(actor.rule, StaticPolicy):
        return outcomes_of_split(actor.instance, actor.rule.shares)
    if isinstance(actor.rule, RoundRobin):
        return outcomes_of_cycle(actor.instance, actor.rule.cycle)
    profit = None
    if isinstance(actor.rule, CountedPolicy) and actor.is_counted:
        profit = known_profit(actor.instance, actor.rule.table)
    elif isinstance(actor.rule, TablePolicy) and not is_counted(actor.instance):
        profit = known_profit(actor.instance, actor.rule.actions)
    return _chain(actor).outcomes(profit)


def _chain(actor: Actor) -> PolicyChain:
    if not actor.is_counted:
        what = "an agent that may tell replicas apart"
        require_small(actor.instance, MAX_SOLVED_STATES, what, "estimate_gap")
    return reachable_chain(actor)


def profit_of(instance: Instance, outcomes: Outcomes) -> float:
    arrays = context_arrays(instance)
    return arrays.mean_price - float((arrays.shares * outcomes.costs).sum())


def exact_profit(instance: Instance, agent: AgentLike) -> float:
    """`evaluate(...).profit`, without the work that the other figures take."""
    actor = examine(instance, agent)
    if isinstance(actor.rule, StaticPolicy | RoundRobin):
        return profit_of(instance, _outcomes(actor))
    return _chain(actor).profit()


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
            Replicas are counted only for a policy that is known to treat them alike, and
            `estimate_gap` takes any other.
        ValueError: If the job counts alone do not decide what the agent does, as when it has
            memory. `estimate_gap` takes such agents.

    Examples:
        >>> from cloudroute_baselines import evaluate
        >>> round(evaluate("base1-dbs", "pi").gap_percent, 4)
        0.1192
    """
    instance = load_instance(instance)
    require_solvable(instance, MAX_SOLVED_STATES)
    return evaluate_actor(examine(instance, agent, deterministic))


def evaluate_actor(actor: Actor) -> Evaluation:
    return evaluation(actor.instance, _outcomes(actor), optimal_profit(actor.instance))


def evaluation(instance: Instance, found: Outcomes, best: float) -> Evaluation:
    arrays, profit = context_arrays(instance), profit_of(instance, found)
    return Evaluation(
        profit,
        gap_percent(instance, best, profit),
        float((arrays.shares * found.outsourced).sum()),
        float((arrays.shares * found.abandoned).sum()),
        excess_percent(instance, best, profit),
        by_class(instance, arrays.prices - found.costs, found.outsourced, found.abandoned),
    )
