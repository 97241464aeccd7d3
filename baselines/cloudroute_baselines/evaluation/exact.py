"""The exact long-run profit of any policy, from the Markov chain that its actions make."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle.independent_nodes import (
    chances_of_full,
    outcomes_of_cycle,
    outcomes_of_split,
)
from cloudroute_baselines.oracle.policy_evaluation import TOLERANCE, Outcomes, PolicyChain
from cloudroute_baselines.oracle.solve import (
    LumpedPolicy,
    TablePolicy,
    known_profit,
    optimal_profit,
)
from cloudroute_baselines.oracle.states.lumped import LumpedStates
from cloudroute_baselines.oracle.states.space import StateGrid, StateSpace
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_baselines.policies.common_rules import RoundRobin
from cloudroute_baselines.policies.index_policy import IndexPolicy
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.labels import class_names
from cloudroute_env.model.states import (
    MAX_SOLVED_STATES,
    is_lumped,
    require_small,
    require_solvable,
)
from cloudroute_env.support import Array, Floats, in_place, task

from .adapter.adapter import AgentAdapter, adapt
from .adapter.unlimited import OutOfRoomError

_RARELY_FULL = 1e-6  # So small a share of the jobs changes no profit in its sixth digit.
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
        wrappers: The names of the wrappers that were applied to observations or actions.
    """

    profit: float
    gap_percent: float
    outsourced: float
    abandoned: float
    excess_cost_percent: float | None = None
    classes: tuple[ClassOutcome, ...] = field(default=(), repr=False)
    wrappers: tuple[str, ...] = field(default=(), compare=False)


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


def require_room(adapter: AgentAdapter, chain: PolicyChain) -> PolicyChain:
    """`AgentAdapter.require_room`, for all but the rarest states of the agent's `chain`."""
    if adapter.unlimited:
        counts = chain.grid.job_counts(0, chain.grid.size)
        is_full = np.asarray(adapter.unlimited.is_full(adapter.instance, counts).any(axis=1))
        if is_full.any() and chain.share_finding(is_full, _RARELY_FULL) > _RARELY_FULL:
            raise OutOfRoomError
    return chain


def _require_room_for_split(adapter: AgentAdapter, split: Floats) -> None:
    if adapter.unlimited:
        is_full = chances_of_full(adapter.instance, split) > _RARELY_FULL / 10
        adapter.require_room(is_full * adapter.instance.capacities)


def _outcomes(adapter: AgentAdapter) -> Outcomes:
    if isinstance(adapter.rule, StaticPolicy):
        _require_room_for_split(adapter, adapter.rule.shares)
        return outcomes_of_split(adapter.instance, adapter.rule.shares)
    if isinstance(adapter.rule, RoundRobin):  # Turns fill a node less often than draws do.
        weights = adapter.rule.weights
        _require_room_for_split(adapter, np.append(0, weights / weights.sum()))
        return outcomes_of_cycle(adapter.instance, adapter.rule.cycle)
    profit = None
    if isinstance(adapter.rule, LumpedPolicy) and adapter.is_lumped:
        profit = known_profit(adapter.instance, adapter.rule.table)
    elif isinstance(adapter.rule, TablePolicy) and not is_lumped(adapter.instance):
        profit = known_profit(adapter.instance, adapter.rule.actions)
    return _chain(adapter).outcomes(profit)


def _chain(adapter: AgentAdapter) -> PolicyChain:
    if not adapter.is_lumped:
        what = "an agent that may tell replicas apart"
        require_small(adapter.instance, MAX_SOLVED_STATES, what, "estimate_gap")
    return require_room(adapter, reachable_chain(adapter))


def profit_of(instance: Instance, outcomes: Outcomes) -> float:
    arrays = context_arrays(instance)
    return arrays.mean_price - float((arrays.shares * outcomes.costs).sum())


def exact_profit(instance: Instance, agent: AgentLike) -> float:
    """`evaluate(...).profit`, without the work that the other figures take."""
    return profit_adapted(adapt(instance, agent))


def profit_adapted(adapter: AgentAdapter) -> float:
    if isinstance(adapter.rule, StaticPolicy | RoundRobin):
        return profit_of(adapter.instance, _outcomes(adapter))
    return _chain(adapter).profit()


def evaluate(instance: InstanceLike, agent: AgentLike, *, deterministic: bool = True) -> Evaluation:
    """Find an agent's long-run profit and its gap to the optimum, exactly and without rollouts.

    The agent is asked for its action probabilities π(a | x) in every state x. They define a Markov
    chain with the stationary distribution p, and the profit is Σ_x p(x) Σ_a π(a | x)·r(x, a),
    where r is the job's expected profit. The result is good to 1e-9.

    The chain is that of `CloudRoute-v0`, whose default capacities are part of the problem. For a
    rule that never outsources, `compare` gives the profit without them.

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
            Replicas are lumped only for a policy that is known to treat them alike, and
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
    return evaluate_adapted(adapt(instance, agent, deterministic))


def evaluate_adapted(adapter: AgentAdapter, best: float | None = None) -> Evaluation:
    found = _outcomes(adapter)
    return evaluation(adapter, found, optimal_profit(adapter.instance) if best is None else best)


def evaluation(adapter: AgentAdapter, found: Outcomes, best: float) -> Evaluation:
    instance = adapter.instance
    arrays, profit = context_arrays(instance), profit_of(instance, found)
    return Evaluation(
        profit,
        gap_percent(instance, best, profit),
        float((arrays.shares * found.outsourced).sum()),
        float((arrays.shares * found.abandoned).sum()),
        excess_percent(instance, best, profit),
        by_class(instance, arrays.prices - found.costs, found.outsourced, found.abandoned),
        adapter.wrapper_names,
    )


@in_place
def _mark_choices(chances: Floats, marks: Array, start: int) -> bool:
    """Mark the actions that are taken. False if those of some state are not equally likely."""
    for row in range(len(chances)):
        common = 0.0
        for action, chance in enumerate(chances[row]):
            marks[action, start + row] = chance > 0
            if chance > 0 and common > 0 and chance != common:
                return False
            common = max(common, chance)
    return True


def _weights(grid: StateSpace, adapter: AgentAdapter) -> Array:
    """The weights that a `PolicyChain` takes: bytes, for as long as the agent's choices allow."""
    rule = adapter.require_exact().probabilities
    table: Array = np.empty((len(grid.axes) + 1, grid.states), np.uint8)
    with task(f"asking for its action in {grid.states:,} states") as progress:
        for rows, states in grid.batches():
            chances = np.ascontiguousarray(grid.for_targets(states, rule(states)), float)
            if table.dtype == np.uint8 and not _mark_choices(chances, table, rows.start):
                table = table.astype(float)
            if table.dtype != np.uint8:
                table[:, rows] = chances.T
            progress(rows.stop, grid.states)
    return table


def tabulate(grid: StateSpace, adapter: AgentAdapter) -> Floats:
    """The action probabilities in every state, (actions, states)."""
    weights = _weights(grid, adapter)
    return weights / weights.sum(axis=0)


def on_its_box(grid: StateGrid, weights: Array) -> PolicyChain:
    """The chain of the policy with `weights`, without the states that it never reaches."""
    chain = PolicyChain(grid, weights)
    box = StateGrid(grid.instance, grid.reached(chain.by_class))
    return PolicyChain(box, grid.cut(chain.by_class, box))


def reachable_chain(adapter: AgentAdapter, table: Floats | None = None) -> PolicyChain:
    """The agent's chain, on the least box of states that it never leaves.

    If the `table` for the whole grid is at hand, the agent is not asked again.
    """
    instance, agent = adapter.instance, adapter.rule
    is_lumped = adapter.is_lumped and table is None
    if is_lumped or isinstance(agent, IndexPolicy):
        most = (
            [max(top, 1) for top in agent._max_jobs()] if isinstance(agent, IndexPolicy) else None
        )
        grid = (LumpedStates if is_lumped else StateGrid)(instance, most)
        return PolicyChain(grid, _weights(grid, adapter))
    full = StateGrid(instance)
    return on_its_box(full, _weights(full, adapter) if table is None else table.copy())


def job_occupancy(adapter: AgentAdapter, space: StateSpace, table: Floats) -> Floats:
    """The share of the jobs that find each state, from the agent's `table` on that `space`."""
    if not isinstance(space, StateGrid):
        return space.by_arrival(PolicyChain(space, table.copy()).occupancy())
    chain = reachable_chain(adapter, table)
    return space.by_arrival(space.padded(chain.occupancy(), chain.grid))
