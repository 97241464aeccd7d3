"""The kernels that route jobs by each kind of policy, on either simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from cloudroute_baselines.policies import CLOSED
from cloudroute_env.dynamics import (
    ChainTables,
    age_one,
    departed_from,
    job_transition,
    next_key,
    numbered_context,
    scramble,
    transition,
    uniform,
)
from cloudroute_env.support import (
    Array,
    Bools,
    Counts,
    Floats,
    Floats32,
    Ints,
    Streams,
    in_place,
    inlined,
)

from ._tournament import pick, set_leaf
from .adapter import FIRST_CLASS


def _step(tables: Any, run: int, jobs: Counts, action: int, key: Any) -> Any:
    """One job, in the chain or at the job level as the type of `tables` says. Only for kernels."""


@overload(_step, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _choose_step(tables: Any, run: Any, jobs: Any, action: Any, key: Any) -> Callable[..., Any]:
    if tables.instance_class is ChainTables:
        return lambda tables, run, jobs, action, key: transition(tables, run, jobs, action, key)
    return lambda tables, run, jobs, action, key: job_transition(tables, run, jobs, action, key)


@inlined
def _draw(cumulative: Floats, key: Any) -> int:
    """Pick an entry from the summed probabilities, by halving."""
    point, entry, choices = uniform(key, 0) * cumulative[-1], 0, len(cumulative)
    while choices > 1:
        half = choices // 2
        entry += half * (cumulative[entry + half - 1] <= point)
        choices -= half
    return entry


@inlined
def _row_of(state: Counts, strides: Ints) -> int:
    row = 0
    for k in range(strides.size):
        row += state[k] * strides[k]
    return row


@inlined
def _route(tables: Any, state: Counts, totals: Floats, run: int, action: int, key: Any) -> Any:
    column = FIRST_CLASS + 4 * np.int64(numbered_context(tables.contexts, state)[0].job_class)
    step = _step(tables, run, state, action, key)
    totals[run, 0] += step.reward
    totals[run, 1] += step.outsourced
    if totals.shape[1] > FIRST_CLASS:
        for offset, amount in enumerate((1.0, 1.0 * step.outsourced, step.risk, step.reward)):
            totals[run, column + offset] += amount
    return step


@in_place
def run_in_turn(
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
            _route(tables, jobs[run], totals, run, cycle[places[run]], next_key(streams, run))
            places[run] = (places[run] + 1) % len(cycle)


@in_place
def run_by_two_choices(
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
            context = numbered_context(tables.contexts, state)[1]
            own, chances = ranks[context], cumulative[context]
            one, other = _draw(chances, key), _draw(chances, scramble(~key))
            if own[first[other] + state[other]] < own[first[one] + state[one]]:
                one = other
            _route(
                tables,
                state,
                totals,
                run,
                (one + 1) * (own[first[one] + state[one]] != CLOSED),
                key,
            )


@in_place
def run_by_tree(
    leaves: Array,
    first: Ints,
    tree: Array,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
) -> None:
    """The `leaves` are ranks or odds, to go with the `tree`."""
    for run in range(len(jobs)):
        state, in_tree = jobs[run], -1
        for _ in range(length):
            context = numbered_context(tables.contexts, state)[1]
            if context != in_tree:
                in_tree = context
                for k in range(first.size):
                    set_leaf(tree, k, leaves[context, first[k] + state[k]])
            key = next_key(streams, run)
            action = pick(tree, uniform(key, 0))
            step = _route(tables, state, totals, run, action, key)
            tables.departures[step.departed] = max(action - 1, 0)
            for entry in range(step.departed + 1):
                node = departed_from(tables, entry)
                set_leaf(
                    tree, node, leaves[np.uint64(context), np.uint64(first[node] + state[node])]
                )


@in_place
def run_by_table(
    cumulative: Floats,
    regrets: Floats,
    strides: Ints,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
) -> None:
    """Draw actions from row `state·strides` of the summed probabilities."""
    for run in range(len(jobs)):
        state = jobs[run]
        for _ in range(length):
            key, row = next_key(streams, run), _row_of(state, strides)
            action = _draw(cumulative[row], key)
            if regrets.size:
                totals[run, 2] += regrets[row, action]
            _route(tables, state, totals, run, action, key)


@in_place
def route_one_each(
    cumulative: Floats,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    actions: Ints,
    outsourced: Bools,
    elapsed: Floats,
) -> None:
    for run in range(len(jobs)):
        key = next_key(streams, run)
        actions[run] = _draw(cumulative[run], key)
        step = _route(tables, jobs[run], totals, run, actions[run], key)
        outsourced[run], elapsed[run] = step.outsourced, step.elapsed


@in_place
def run_to_refresh(
    cumulative: Floats,
    regrets: Floats,
    strides: Ints,
    seen: Floats32,
    ages: Floats,
    refresh: float,
    most: float,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    left: Ints,
) -> None:
    """Each run keeps its row of probabilities, until its counts are refreshed or no job is left."""
    for run in range(len(jobs)):
        state = jobs[run]
        while left[run]:
            key = next_key(streams, run)
            action = _draw(cumulative[run], key)
            if regrets.size:
                totals[run, 2] += regrets[_row_of(state, strides), action]
            step = _route(tables, state, totals, run, action, key)
            joined, age = action * (not step.outsourced), ages[run] + step.elapsed
            ages[run] = age_one(len(state), state, seen[run], age, refresh, most, joined)
            left[run] -= 1
            if age >= refresh:
                break
