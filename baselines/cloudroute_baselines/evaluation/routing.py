"""The kernels that route jobs in a batch of systems, and the tournament tree that finds a node.

The tree is an array of 2·width rows. Row width + k is node k, row j is the parent of rows 2j and
2j + 1, and each row holds the lowest rank below it and the total weight of the nodes that have it.
A tree of odds holds the sum of those below.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from cloudroute_baselines.policies.connection_rules import DRAWS
from cloudroute_baselines.policies.generalist.policy import best_action, take_in
from cloudroute_baselines.policies.index_policy import CLOSED
from cloudroute_env.dynamics.chain_tables import ChainTables
from cloudroute_env.dynamics.contexts import numbered_context
from cloudroute_env.dynamics.random_streams import next_key, scramble, uniform
from cloudroute_env.dynamics.replay import job_transition
from cloudroute_env.dynamics.stale import age_one
from cloudroute_env.dynamics.ticks import departed_from
from cloudroute_env.dynamics.uniformization import transition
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

from .adapter.systems import FIRST_CLASS

# The tables of a batch, the states and the random streams of its rows, their totals so far, and
# for each action the most jobs that it has found at its node.
Runs = tuple[Any, Counts, Streams, Floats, Counts]


def empty_tree(nodes: int, weights: Ints | int = 1) -> Ints:
    """Tied nodes share the jobs by their `weights`."""
    width = 1
    while width < nodes:
        width *= 2
    tree = np.ones((2 * width, 2), np.int64)
    tree[:, 0], tree[width : width + nodes, 1] = CLOSED, weights
    return tree


@inlined
def _set_rank(tree: Ints, node: int, rank: int) -> None:
    row = np.uint64(len(tree) // 2 + node)
    tree[row, 0], count = rank, tree[row, 1]
    while row > 1:
        other = row ^ np.uint64(1)
        count = count * (rank <= tree[other, 0]) + tree[other, 1] * (tree[other, 0] <= rank)
        rank = min(rank, tree[other, 0])
        row >>= np.uint64(1)
        tree[row, 0], tree[row, 1] = rank, count


@inlined
def _choose(tree: Ints, draw: float) -> int:
    """The action for a `draw` from 0 to 1: tied nodes take their parts of that range, in order."""
    best, place, row = tree[1, 0], int(draw * tree[1, 1]), 1
    while row < len(tree) // 2:
        left = np.uint64(2 * row)
        on_left = tree[left, 1] * (tree[left, 0] == best)
        go_right = place >= on_left
        place -= on_left * go_right
        row = 2 * row + go_right
    return (row - len(tree) // 2 + 1) * (best != CLOSED)


@inlined
def _set_odds(tree: Floats, node: int, odds: float) -> None:
    row = len(tree) // 2 + np.int64(node)
    tree[row] = odds
    while row > 1:
        row //= 2
        tree[row] = tree[2 * row] + tree[2 * row + 1]


@inlined
def _draw_node(tree: Floats, draw: float) -> int:
    """The action for a `draw` from 0 to 1. It is to outsource if no node has any odds."""
    point, row = draw * tree[1], 1
    while row < len(tree) // 2:
        go_right = point >= tree[2 * row] and tree[2 * row + 1] > 0
        point -= tree[2 * row] * go_right
        row = 2 * row + go_right
    return (row - len(tree) // 2 + 1) * (tree[1] > 0)


@inlined
def set_leaf(tree: Array, node: int, value: Any) -> None:
    """Numba keeps only the branch for the tree's shape, here and in `pick`."""
    if tree.ndim == 1:
        _set_odds(tree, node, value)
    else:
        _set_rank(tree, node, value)


@inlined
def pick(tree: Array, draw: float) -> int:
    if tree.ndim == 1:
        return _draw_node(tree, draw)
    return _choose(tree, draw)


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
def _route(
    tables: Any, state: Counts, totals: Floats, peaks: Counts, run: int, action: int, key: Any
) -> Any:
    peaks[action] = max(peaks[action], state[max(action - 1, 0)])
    column = FIRST_CLASS + 4 * np.int64(numbered_context(tables.contexts, state)[0].job_class)
    step = _step(tables, run, state, action, key)
    totals[run, 0] += step.reward
    totals[run, 1] += step.outsourced
    if totals.shape[1] > FIRST_CLASS:
        for offset, amount in enumerate((1.0, 1.0 * step.outsourced, step.risk, step.reward)):
            totals[run, column + offset] += amount
    return step


@in_place
def run_in_turn(cycle: Ints, places: Ints, runs: Runs, length: int) -> None:
    tables, jobs, streams, totals, peaks = runs
    for run in range(len(jobs)):
        for _ in range(length):
            _route(
                tables, jobs[run], totals, peaks, run, cycle[places[run]], next_key(streams, run)
            )
            places[run] = (places[run] + 1) % len(cycle)


@inlined
def _better_of_any_two(
    ranks: Ints, first: Ints, cumulative: Floats, state: Counts, key: Any
) -> int:
    """The two draws are alike, so a tie can go to the first."""
    one, other = _draw(cumulative, key), _draw(cumulative, scramble(~key))
    if ranks[first[other] + state[other]] < ranks[first[one] + state[one]]:
        one = other
    return (one + 1) * (ranks[first[one] + state[one]] != CLOSED)


@inlined
def _better_of_open_two(
    ranks: Ints, first: Ints, cumulative: Floats, state: Counts, key: Any
) -> int:
    """The action of `RandomTwo`."""
    one, lowest = -1, CLOSED
    for _ in range(DRAWS):
        other = _draw(cumulative, key)
        rank, key = ranks[first[other] + state[other]], scramble(~key)
        if other != one and rank != CLOSED:
            if one >= 0:
                return 1 + (one if lowest < rank else other)
            one, lowest = other, rank
    action, room, before = 0, 0.0, 0.0
    for k in range(first.size):
        share, before = cumulative[k] - before, cumulative[k]
        if ranks[first[k] + state[k]] != CLOSED:
            room += share
            action = k + 1 if uniform(key, k) * room < share else action
    return action


@in_place
def run_by_two_choices(
    ranks: Ints, first: Ints, cumulative: Floats, redraws: bool, runs: Runs, length: int
) -> None:
    tables, jobs, streams, totals, peaks = runs
    for run in range(len(jobs)):
        for _ in range(length):
            key, state = next_key(streams, run), jobs[run]
            context = numbered_context(tables.contexts, state)[1]
            if redraws:
                action = _better_of_open_two(ranks[context], first, cumulative[context], state, key)
            else:
                action = _better_of_any_two(ranks[context], first, cumulative[context], state, key)
            _route(tables, state, totals, peaks, run, action, key)


@in_place
def run_by_tree(leaves: Array, first: Ints, tree: Array, runs: Runs, length: int) -> None:
    """The `leaves` are ranks or odds, to go with the `tree`."""
    tables, jobs, streams, totals, peaks = runs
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
            step = _route(tables, state, totals, peaks, run, action, key)
            tables.departures[step.departed] = max(action - 1, 0)
            for entry in range(step.departed + 1):
                node = departed_from(tables, entry)
                set_leaf(
                    tree, node, leaves[np.uint64(context), np.uint64(first[node] + state[node])]
                )


@in_place
def run_by_network(network: Any, layout: Any, last: Any, runs: Runs, length: int) -> None:
    tables, jobs, streams, totals, peaks = runs
    for run in range(len(jobs)):
        state, taken_in = jobs[run], -1
        for _ in range(length):
            context = numbered_context(tables.contexts, state)[1]
            for k in range(len(last.rows) * (context != taken_in)):
                take_in(network, layout, last, context, state, k)
            action, taken_in = best_action(network, layout, last, context), context
            step = _route(tables, state, totals, peaks, run, action, next_key(streams, run))
            tables.departures[step.departed] = max(action - 1, 0)
            for entry in range(step.departed + 1):
                take_in(network, layout, last, context, state, departed_from(tables, entry))


@in_place
def run_by_table(
    cumulative: Floats, regrets: Floats, strides: Ints, runs: Runs, length: int
) -> None:
    """Draw actions from row `state·strides` of the summed probabilities."""
    tables, jobs, streams, totals, peaks = runs
    for run in range(len(jobs)):
        state = jobs[run]
        for _ in range(length):
            key, row = next_key(streams, run), _row_of(state, strides)
            action = _draw(cumulative[row], key)
            if regrets.size:
                totals[run, 2] += regrets[row, action]
            _route(tables, state, totals, peaks, run, action, key)


@in_place
def route_one_each(
    cumulative: Floats, runs: Runs, actions: Ints, outsourced: Bools, elapsed: Floats
) -> None:
    tables, jobs, streams, totals, peaks = runs
    for run in range(len(jobs)):
        key = next_key(streams, run)
        actions[run] = _draw(cumulative[run], key)
        step = _route(tables, jobs[run], totals, peaks, run, actions[run], key)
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
    runs: Runs,
    left: Ints,
) -> None:
    """Each run keeps its row of probabilities, until its counts are refreshed or no job is left."""
    tables, jobs, streams, totals, peaks = runs
    for run in range(len(jobs)):
        state = jobs[run]
        while left[run]:
            key = next_key(streams, run)
            action = _draw(cumulative[run], key)
            if regrets.size:
                totals[run, 2] += regrets[_row_of(state, strides), action]
            step = _route(tables, state, totals, peaks, run, action, key)
            joined, age = action * (not step.outsourced), ages[run] + step.elapsed
            ages[run] = age_one(len(state), state, seen[run], age, refresh, most, joined)
            left[run] -= 1
            if age >= refresh:
                break
