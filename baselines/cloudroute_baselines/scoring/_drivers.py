"""A policy driving a batch of systems, in compiled code wherever the policy allows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba.extending import overload

from cloudroute_baselines.agents import Actor, empty_totals, sees_rates
from cloudroute_baselines.exact import StateGrid
from cloudroute_baselines.policies import CLOSED, IndexPolicy, RoundRobin, StaticPolicy, TwoChoices
from cloudroute_env.dynamics import (
    Batch,
    ChainTables,
    departed_from,
    job_transition,
    next_key,
    numbered_context,
    scramble,
    transition,
    uniform,
)
from cloudroute_env.model import Instance, count_states, scenario_of, state_strides
from cloudroute_env.support import Counts, Floats, Ints, Streams, in_place, inlined

from ._tables import tabulate
from ._tournament import choose, empty_tree, set_rank

_MAX_TABLE = 1_000_000  # Up to this many states, an agent is asked once per state, not per job.
_QUICK_TABLE = 20_000  # Up to this many, a table is quicker even than an index policy's tree.


def driver(batch: Batch, actor: Actor, regrets: Floats | None = None) -> Callable[[int], Floats]:
    """A function that routes so many more jobs in every row of `batch`.

    It returns the totals of `empty_totals`. The regret is 0 without `regrets` by state and action,
    and only on a workload are jobs counted that were outsourced while a node was full. However the
    agent is run, a seed gives it the same jobs.
    """
    run = _fastest(batch, actor) if regrets is None else _by_state(actor, regrets)

    def drive(length: int) -> Floats:
        totals = empty_totals(batch.instance, len(batch.jobs))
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
    return partial(_run_by_table, table, regrets, np.array(state_strides(actor.instance)), 0)


def _fastest(batch: Batch, actor: Actor) -> Callable[..., None]:
    instance, agent = batch.instance, actor.agent
    no_strides, no_regrets = np.zeros(0, np.int64), np.zeros((0, 0))
    if isinstance(agent, IndexPolicy) and count_states(instance) > _QUICK_TABLE:
        return partial(
            _run_by_rank, agent._by_context(), agent._first, empty_tree(len(instance.nodes))
        )
    if isinstance(agent, StaticPolicy):
        flags = scenario_of(instance).flag_values.astype(np.int64)
        strides = np.pad(flags, (len(instance.nodes), 0)) if flags.size else no_strides
        return partial(_run_by_table, agent._by_context().cumsum(axis=1), no_regrets, strides, 0)
    if isinstance(agent, RoundRobin):
        return partial(_run_in_turn, agent.cycle, np.zeros(len(batch.jobs), np.int64))
    if isinstance(agent, TwoChoices):
        ranks, first = agent.ranking._by_context(), agent.ranking._first
        return partial(_run_by_two_choices, ranks, first, agent.shares.cumsum(axis=1))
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
        return lambda tables, run, jobs, action, key: transition(tables, run, jobs, action, key)
    return lambda tables, run, jobs, action, key: job_transition(tables, run, jobs, action)


def _context(tables: Any, state: Counts) -> Any:
    """The `Context` of a state, and its number. Only for kernels."""


@overload(_context, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _choose_context(tables: Any, state: Any) -> Callable[..., Any]:
    if tables.instance_class is ChainTables:
        return lambda tables, state: numbered_context(tables.contexts, state)
    return lambda tables, state: numbered_context(None, state)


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
def draw(cumulative: Floats, key: Any) -> int:
    """Pick an entry from the summed probabilities, by halving."""
    point, entry, choices = uniform(key, 0) * cumulative[-1], 0, len(cumulative)
    while choices > 1:
        half = choices // 2
        entry += half * (cumulative[entry + half - 1] <= point)
        choices -= half
    return entry


@inlined
def route(tables: Any, state: Counts, totals: Floats, run: int, action: int, key: Any) -> Any:
    _note_full(tables, totals, run, state, action)
    column = 4 + 4 * np.int64(_context(tables, state)[0].job_class)
    step = _step(tables, run, state, action, key)
    totals[run, 0] += step.reward
    totals[run, 1] += step.outsourced
    if totals.shape[1] > 4:
        for offset, amount in enumerate((1.0, 1.0 * step.outsourced, step.risk, step.reward)):
            totals[run, column + offset] += amount
    return step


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
            route(tables, jobs[run], totals, run, cycle[places[run]], next_key(streams, run))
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
            key, state = next_key(streams, run), jobs[run]
            context = _context(tables, state)[1]
            own, chances = ranks[context], cumulative[context]
            one, other = draw(chances, key), draw(chances, scramble(~key))
            if own[first[other] + state[other]] < own[first[one] + state[one]]:
                one = other
            route(
                tables,
                state,
                totals,
                run,
                (one + 1) * (own[first[one] + state[one]] != CLOSED),
                key,
            )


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
        state, in_tree = jobs[run], -1
        for _ in range(length):
            context = _context(tables, state)[1]
            if context != in_tree:
                in_tree = context
                for k in range(first.size):
                    set_rank(tree, k, ranks[context, first[k] + state[k]])
            key = next_key(streams, run)
            action = choose(tree, uniform(key, 0))
            step = route(tables, state, totals, run, action, key)
            tables.departures[step.departed] = max(action - 1, 0)
            for entry in range(step.departed + 1):
                node = departed_from(tables, entry)
                set_rank(
                    tree, node, ranks[np.uint64(context), np.uint64(first[node] + state[node])]
                )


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
        state = jobs[run]
        for _ in range(length):
            key, row = next_key(streams, run), run * run_stride
            for k in range(strides.size):
                row += state[k] * strides[k]
            action = draw(cumulative[row], key)
            if regrets.size:
                totals[run, 2] += regrets[row, action]
            route(tables, state, totals, run, action, key)
