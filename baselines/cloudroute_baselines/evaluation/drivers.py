"""A policy driving a batch of systems, in compiled code wherever the policy allows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_baselines.policies.common_rules import RoundRobin, TwoChoices, WeightedDraw
from cloudroute_baselines.policies.connection_rules import LeastConn, RandomTwo
from cloudroute_baselines.policies.generalist.policy import Generalist
from cloudroute_baselines.policies.index_policy import IndexPolicy
from cloudroute_env.dynamics.batch import Batch
from cloudroute_env.dynamics.stale import StaleBatch
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import count_states, state_strides
from cloudroute_env.support import Array, Floats

from .adapter.adapter import AgentAdapter
from .adapter.calls import Dependence, RecurrentCall
from .adapter.fit import sees_rates
from .adapter.systems import FIRST_CLASS, empty_totals
from .exact import tabulate
from .regret import LumpedRegrets, RegretTable
from .routing import (
    Runs,
    empty_tree,
    route_one_each,
    run_by_network,
    run_by_table,
    run_by_tree,
    run_by_two_choices,
    run_in_turn,
    run_to_refresh,
)

_MAX_TABLE = 1_000_000  # Up to this many states, an agent is asked once per state, not per job.
_QUICK_TABLE = 20_000  # Up to this many, a table is quicker even than an index policy's tree.


def driver(
    batch: Batch, adapter: AgentAdapter, regrets: RegretTable | None = None
) -> Callable[[int], Floats]:
    """A function that routes so many more jobs in every row of `batch`.

    It returns the totals of `empty_totals`. The regret is 0 without `regrets`.
    However the agent is run, a seed gives it the same jobs.
    """
    run = _compiled(batch, adapter, regrets) or _asking(batch, adapter, regrets)
    peaks = np.zeros(len(batch.instance.nodes) + 1, np.int32)

    def drive(length: int) -> Floats:
        totals = empty_totals(batch.instance, len(batch.jobs))
        while length:
            steps = min(length, batch.refill())
            run((batch.tables, batch.jobs, batch.streams, totals, peaks), steps)
            adapter.require_room(peaks[1:] + 1)
            length -= steps
        totals[:, 3:FIRST_CLASS] = batch.take_tallies()
        return totals

    return drive


def is_tabulated(instance: Instance) -> bool:
    return count_states(instance) <= _MAX_TABLE


def _by_state(adapter: AgentAdapter, regrets: Floats) -> Callable[..., None]:
    grid = StateGrid(adapter.instance)
    table = np.ascontiguousarray(tabulate(grid, adapter).cumsum(axis=0).T)
    return partial(run_by_table, table, regrets, np.array(state_strides(adapter.instance)))


def _by_snapshot(
    batch: StaleBatch, adapter: AgentAdapter, regrets: Floats
) -> Callable[..., None] | None:
    """One of our policies is asked once for each refresh, if nothing else that it sees changes."""
    has_flags = context_arrays(batch.instance).flag_values.size
    if not adapter.rule or isinstance(adapter.rule, RoundRobin) or adapter.sees_age or has_flags:
        return None
    strides = np.array(state_strides(batch.instance) if regrets.size else [], np.int64)

    def run(runs: Runs, length: int) -> None:
        left = np.full(len(batch.jobs), length)
        while left.any():
            cumulative = adapter.probabilities(adapter.view(batch.seen)).cumsum(axis=1)
            run_to_refresh(cumulative, regrets, strides, *batch.polling, runs, left)

    return run


def _compiled(
    batch: Batch, adapter: AgentAdapter, regrets: RegretTable | None
) -> Callable[..., None] | None:
    """The quickest kernel that holds the agent, if any does."""
    instance, agent = batch.instance, adapter.rule
    if isinstance(regrets, LumpedRegrets):
        return None
    no_strides, no_regrets = np.zeros(0, np.int64), np.zeros((0, 0))
    losses = regrets.values.reshape(-1, len(instance.nodes) + 1) if regrets else no_regrets
    if isinstance(agent, RoundRobin) and not regrets:
        return partial(run_in_turn, agent.cycle, np.zeros(len(batch.jobs), np.int64))
    if isinstance(batch, StaleBatch):
        return _by_snapshot(batch, adapter, losses)
    if regrets:
        return _by_state(adapter, losses)
    if isinstance(agent, IndexPolicy) and count_states(instance) > _QUICK_TABLE:
        return partial(
            run_by_tree, agent._by_context(), agent._first, empty_tree(len(instance.nodes))
        )
    if isinstance(agent, Generalist) and count_states(instance) > _QUICK_TABLE:
        return partial(run_by_network, *agent.for_kernels())
    if isinstance(agent, StaticPolicy):
        flags = context_arrays(instance).flag_values.astype(np.int64)
        strides = np.pad(flags, (len(instance.nodes), 0)) if flags.size else no_strides
        return partial(run_by_table, agent._by_context().cumsum(axis=1), no_regrets, strides)
    if isinstance(agent, TwoChoices):
        ranks, first = agent.ranking._by_context(), agent.ranking._first
        redraws = isinstance(agent, RandomTwo)
        return partial(run_by_two_choices, ranks, first, agent.shares.cumsum(axis=1), redraws)
    if isinstance(agent, LeastConn):
        ranks, first = agent.ranking._by_context(), agent.ranking._first
        return partial(run_by_tree, ranks, first, empty_tree(len(first), agent.weights))
    if isinstance(agent, WeightedDraw):
        tree = np.zeros(len(empty_tree(len(instance.nodes))))
        return partial(run_by_tree, agent.odds, agent.ranking._first, tree)
    if is_tabulated(instance) and not sees_rates(adapter.agent) and not adapter.obstacle:
        return _by_state(adapter, no_regrets)
    return None


def _answers(adapter: AgentAdapter, runs: int) -> Callable[[Array], Floats]:
    """A function from raw observations to the probabilities of the actions."""
    if adapter.dependence is not Dependence.STATE:
        return adapter.probabilities
    call = RecurrentCall(adapter.agent, adapter.deterministic, runs)

    def ask(seen: Array) -> Floats:
        output = call(adapter.wrappers.observe(seen.copy()), adapter.masks(seen))
        call.starts = np.zeros(runs, bool)
        return adapter.read(output, runs)

    return ask


def _asking(
    batch: Batch, adapter: AgentAdapter, regrets: RegretTable | None
) -> Callable[..., None]:
    """The agent is asked about every job, in all rows at once."""
    rows = len(batch.jobs)
    ask, infos = _answers(adapter, rows), batch.observe()[1]
    actions, paused = np.zeros(rows, np.int64), np.zeros(rows, bool)
    results = actions, infos["outsourced"], infos["elapsed"]

    def run(runs: Runs, length: int) -> None:
        _, jobs, _, totals, _ = runs
        for _ in range(length):
            cumulative = ask(adapter.view(batch.observations())).cumsum(axis=1)
            before = jobs if regrets is None else jobs.copy()
            route_one_each(cumulative, runs, *results)
            if regrets is not None:
                totals[:, 2] += regrets.of(before, actions)
            batch.follow(actions, paused, infos)

    return run
