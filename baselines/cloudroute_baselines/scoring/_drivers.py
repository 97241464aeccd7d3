"""A policy driving a batch of systems, in compiled code wherever the policy allows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba.extending import overload

from cloudroute_baselines.agents import Actor, sees_rates
from cloudroute_baselines.exact import StateGrid
from cloudroute_baselines.policies import IndexPolicy, RoundRobin, StaticPolicy, TwoChoices
from cloudroute_env.dynamics import (
    Batch,
    ChainTables,
    job_transition,
    next_key,
    scramble,
    transition,
    uniform,
)
from cloudroute_env.model import Instance, count_states
from cloudroute_env.support import Counts, Floats, Ints, Streams, in_place, inlined

from ._tables import tabulate
from ._tournament import choose, empty_tree, set_rank

_MAX_TABLE = 1_000_000  # Up to this many states, an agent is asked once per state, not per job.
_QUICK_TABLE = 20_000  # Up to this many, a table is quicker even than an index policy's tree.


def driver(batch: Batch, actor: Actor, regrets: Floats | None = None) -> Callable[[int], Floats]:
    """A function that routes so many more jobs in every row of `batch`.

    It returns four totals for each row: the profit; the outsourced jobs; the regret, which is 0
    without `regrets` by state and action; and, on a workload, the jobs that were outsourced while a
    node was full. However the agent is run, a seed gives it the same jobs.
    """
    run = _fastest(batch, actor) if regrets is None else _by_state(actor, regrets)

    def drive(length: int) -> Floats:
        totals = np.zeros((len(batch.jobs), 4))
        while length:
            steps = min(length, batch.refill())
            run(batch.tables, batch.jobs, batch.streams, totals, steps)
            length -= steps
        return totals

    return drive


def is_tabulated(instance: Instance) -> bool:
    return count_states(instance) <= _MAX_TABLE


def _by_state(actor: Actor, regrets: Floats) -> Callable[..., None]:
    grid = StateGrid(actor.instance)
    table = np.ascontiguousarray(tabulate(grid, actor).cumsum(axis=0).T)
    return partial(_run_by_table, table, regrets, np.array(grid.strides), 0)


def _fastest(batch: Batch, actor: Actor) -> Callable[..., None]:
    instance, agent = batch.instance, actor.agent
    no_strides, no_regrets = np.zeros(0, np.int64), np.zeros((0, 0))
    if isinstance(agent, IndexPolicy) and count_states(instance) > _QUICK_TABLE:
        return partial(_run_by_rank, agent._ranks, agent._first, empty_tree(len(instance.nodes)))
    if isinstance(agent, StaticPolicy):
        shares = agent.shares.cumsum()[None]
        return partial(_run_by_table, shares, no_regrets, no_strides, 0)
    if isinstance(agent, RoundRobin):
        return partial(_run_in_turn, agent.cycle, np.zeros(len(batch.jobs), np.int64))
    if isinstance(agent, TwoChoices):
        return partial(
            _run_by_two_choices, agent.ranking._ranks, agent.ranking._first, agent.shares.cumsum()
        )
    if is_tabulated(instance) and not sees_rates(agent) and not actor.obstacle:
        return _by_state(actor, no_regrets)

    def ask(tables: Any, jobs: Counts, streams: Streams, totals: Floats, length: int) -> None:
        for _ in range(length):
            cumulative = actor.probabilities(batch.with_rates(jobs)).cumsum(axis=1)
            _run_by_table(cumulative, no_regrets, no_strides, 1, tables, jobs, streams, totals, 1)

    return ask


def _step(tables: Any, run: int, jobs: Counts, action: int, key: Any) -> Any:
    """One job, in the chain or at the job level as the type of `tables` says. Only for kernels."""


@overload(_step, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _choose_step(tables: Any, run: Any, jobs: Any, action: Any, key: Any) -> Callable[..., Any]:
    if tables.instance_class is ChainTables:
        return lambda tables, run, jobs, action, key: transition(tables, jobs, action, key)
    return lambda tables, run, jobs, action, key: job_transition(tables, run, jobs, action)


def _note_full(tables: Any, totals: Floats, run: int, jobs: Counts, action: int) -> None:
    """Count a job of a workload that is about to be turned away. Only for kernels."""


@overload(_note_full, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _choose_note(tables: Any, totals: Any, run: Any, jobs: Any, action: Any) -> Callable[..., Any]:
    if tables.instance_class is ChainTables:
        return lambda tables, totals, run, jobs, action: None

    def note(tables: Any, totals: Any, run: Any, jobs: Any, action: Any) -> None:
        for k in range(max(action - 1, 0), action if action else len(jobs)):
            if jobs[k] == tables.nodes[k].capacity:
                totals[run, 3] += 1
                break

    return note


@inlined
def _draw(cumulative: Floats, key: Any) -> int:
    """Pick an entry from the summed probabilities, by halving."""
    draw, entry, choices = uniform(key, 0) * cumulative[-1], 0, len(cumulative)
    while choices > 1:
        half = choices // 2
        entry += half * (cumulative[entry + half - 1] <= draw)
        choices -= half
    return entry


@inlined
def _route(tables: Any, jobs: Counts, totals: Floats, run: int, action: int, key: Any) -> None:
    _note_full(tables, totals, run, jobs[run], action)
    step = _step(tables, run, jobs[run], action, key)
    totals[run, 0] += step.reward
    totals[run, 1] += step.outsourced


@in_place
def _run_in_turn(
    cycle: Ints,
    places: Ints,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
) -> None:
    for run in range(len(jobs)):
        for _ in range(length):
            _route(tables, jobs, totals, run, cycle[places[run]], next_key(streams, run))
            places[run] = (places[run] + 1) % len(cycle)


@in_place
def _run_by_two_choices(
    ranks: Ints,
    first: Ints,
    cumulative: Floats,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
) -> None:
    """The two draws are alike, so a tie can go to the first."""
    for run in range(len(jobs)):
        for _ in range(length):
            key = next_key(streams, run)
            one, other = _draw(cumulative, key), _draw(cumulative, scramble(~key))
            if ranks[first[other] + jobs[run, other]] < ranks[first[one] + jobs[run, one]]:
                one = other
            _route(tables, jobs, totals, run, one + 1, key)


@in_place
def _run_by_rank(
    ranks: Ints,
    first: Ints,
    tree: Ints,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
) -> None:
    for run in range(len(jobs)):
        state, profit, outsourced = jobs[run], 0.0, 0
        for k in range(state.size):
            set_rank(tree, k, ranks[first[k] + state[k]])
        for _ in range(length):
            key = next_key(streams, run)
            action = choose(tree, uniform(key, 0))
            _note_full(tables, totals, run, state, action)
            step = _step(tables, run, state, action, key)
            profit += step.reward
            outsourced += step.outsourced
            tables.departures[step.departed] = max(action - 1, 0)
            for entry in range(step.departed + 1):
                node = tables.departures[entry]
                set_rank(tree, node, ranks[np.uint64(first[node] + state[node])])
        totals[run, 0] += profit
        totals[run, 1] += outsourced


@in_place
def _run_by_table(
    cumulative: Floats,
    regrets: Floats,
    strides: Ints,
    run_stride: int,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
) -> None:
    """Draw actions from row `state·strides + run·run_stride` of the summed probabilities."""
    for run in range(len(jobs)):
        state, profit, outsourced = jobs[run], 0.0, 0
        for _ in range(length):
            key, row = next_key(streams, run), run * run_stride
            for k in range(strides.size):
                row += state[k] * strides[k]
            action = _draw(cumulative[row], key)
            if regrets.size:
                totals[run, 2] += regrets[row, action]
            _note_full(tables, totals, run, state, action)
            step = _step(tables, run, state, action, key)
            profit += step.reward
            outsourced += step.outsourced
        totals[run, 0] += profit
        totals[run, 1] += outsourced
