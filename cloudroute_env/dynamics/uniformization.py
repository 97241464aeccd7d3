"""The uniformized chain: its compiled kernels, and copies of it as a `Batch`.

A step routes one job, and `ticks.py` then runs the nodes on to the next arrival. `contexts.py` adds
what classes and regimes need.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.spaces import checked_states, is_realized
from cloudroute_env.support import (
    Array,
    Bools,
    Counts,
    Floats32,
    Info,
    Ints,
    Streams,
    in_place,
    inlined,
    kernel,
)

from .batch import (
    Batch,
    Transition,
    Transitions,
    empty_transitions,
    make_info,
    picked,
    write_observations,
)
from .chain_tables import ChainTables, ContextTables, build_tables, remembered_jobs
from .contexts import (
    Context,
    close_nodes,
    context_in,
    draw_uniforms,
    end_stretch,
    one_price,
    refunds,
    remember,
    remembers_classes,
    terms_at,
)
from .random_streams import next_key, uniform
from .ticks import Gap, entry_of, run_on, ticks_together


class _Placed(NamedTuple):
    outsourced: bool
    risk: float  # The job's chance of abandoning a node.
    earned: (
        float  # Its price less its fee or the cost of outsourcing, and less any expected refund.
    )


@inlined
def route(tables: ChainTables, row: Any, context: Context, state: Counts, action: int) -> _Placed:
    k = np.uint64(max(action - 1, 0))
    node, terms = tables.nodes[context.regime, k], terms_at(tables, tables.contexts, context, k)
    outsourced = (action == 0) | (state[k] == node.capacity) | (not terms.is_open)
    risk = tables.levels[node.first + np.uint64(state[k])].miss * (not outsourced)
    remember(tables.contexts, row, tables.nodes[0, k].first + np.uint64(state[k]), context)
    state[k] += not outsourced
    earned = terms.price - (terms.outsourcing_cost if outsourced else terms.fee)
    return _Placed(outsourced, risk, earned - terms.price * risk * (not tables.system[0].realized))


@inlined
def transition(tables: ChainTables, row: Any, state: Counts, action: int, key: Any) -> Transition:
    """Route one job of the copy `row` and run to the next arrival, changing `state` in place.

    Draw 0 of `key` is left to the policy.
    """
    context = context_in(tables.contexts, state)
    outsourced, risk, reward = route(tables, row, context, state, action)
    gap, goes_on = Gap(0.0, 0, 0), True
    while goes_on:
        gap = run_on(tables, context.regime, state, key, gap)
        goes_on, context, key = end_stretch(tables.contexts, context, state, key)
    if tables.system[0].realized:
        reward -= refunds(tables, tables.contexts, row, state, key, gap)
    return Transition(reward, gap.elapsed, gap.abandoned, outsourced, gap.departed, risk)


@kernel
def _room_for_contexts(contexts: Any, rows: int) -> Any:
    """For the regime and the class of each row."""
    if contexts is None:
        return None, None
    return np.zeros(rows, np.uint64), np.zeros(rows, np.uint64)


@inlined
def _keep(values: Any, row: Any, value: Any) -> None:
    if values is not None:
        values[row] = value


@in_place
def _route_together(
    tables: ChainTables, found: Any, jobs: Counts, actions: Ints, rows: Any, result: Transitions
) -> None:
    for row in rows:
        context = context_in(tables.contexts, jobs[row])
        _keep(found[0], row, context.regime)
        _keep(found[1], row, context.job_class)
        placed = route(tables, row, context, jobs[row], actions[row])
        result.outsourced[row], result.rewards[row] = placed.outsourced, placed.earned


@in_place
def _end_together(contexts: Any, found: Any, jobs: Counts, keys: Any, rows: Any) -> int:
    """Move the rows whose next job is still to come to the front, and return their number."""
    count = 0
    for row in rows:
        context = Context(entry_of(found[0], row), entry_of(found[1], row))
        goes_on, context, keys[row] = end_stretch(contexts, context, jobs[row], keys[row])
        _keep(found[0], row, context.regime)
        rows[np.uint64(count)] = row
        count += goes_on
    return count


# Python calls the next two kernels on every step. They take and return plain tuples, because
# passing a named one between Python and numba takes longer than a whole step.


@in_place
def step_one(
    system: Array,
    nodes: Array,
    levels: Array,
    departures: NDArray[np.uint32],
    contexts: Any,
    jobs: Counts,
    streams: Streams,
    action: int,
    observation: Floats32,
    mask: NDArray[np.int8],
) -> tuple[Any, ...]:
    """One `transition`, as the first four fields of a `Transition`."""
    tables = ChainTables(system, nodes, levels, departures, contexts)
    outcome = transition(tables, 0, jobs[0], action, next_key(streams, 0))
    for k in range(observation.size):
        observation[k] = jobs[0, k]
    mask[0] = 1
    for k in range(nodes.shape[1]):
        mask[k + 1] = jobs[0, k] < nodes[0, k].capacity
    close_nodes(contexts, jobs[0], mask)
    return outcome[:4]


@kernel
def step_many(
    system: Array,
    nodes: Array,
    levels: Array,
    departures: NDArray[np.uint32],
    contexts: Any,
    jobs: Counts,
    streams: Streams,
    actions: Ints,
    paused: Bools,
) -> tuple[Any, ...]:
    """A `transition` for each row that is not `paused`, as the fields of `Transitions`."""
    tables = ChainTables(system, nodes, levels, departures, contexts)
    result = empty_transitions(len(jobs), jobs.shape[1], nodes.shape[1])
    observations, rewards, elapsed, abandoned, outsourced, masks = result
    rows, keys = np.flatnonzero(~paused).view(np.uint64), np.empty_like(streams)
    for row in rows:
        keys[row] = next_key(streams, row)
    if system["drain"].any() or remembers_classes(contexts):
        for row in rows:
            step = transition(tables, row, jobs[row], actions[row], keys[row])
            rewards[row], elapsed[row], abandoned[row], outsourced[row] = step[:4]
    else:  # The same, a stage at a time for all rows, which is quicker.
        found = _room_for_contexts(contexts, len(jobs))
        _route_together(tables, found, jobs, actions, rows, result)
        running, count = rows.copy(), len(rows)
        while count:
            ticks_together(tables, found[0], jobs, keys, running[:count], elapsed, abandoned)
            count = _end_together(contexts, found, jobs, keys, running[:count])
        for row in rows[: len(rows) * system[0].realized]:
            rewards[row] -= one_price(contexts) * abandoned[row]
    write_observations(nodes[0], jobs, observations, masks)
    if contexts is not None and not ContextTables(*contexts).routes["is_open"].all():
        for row in rows:
            close_nodes(contexts, jobs[row], masks[row])
    return result[:]


@kernel
def draw_random_states(
    nodes: Array, jobs: Counts, streams: Streams, rows: NDArray[np.intp]
) -> None:
    """Put `rows` in random states: half uniform over all states, half scaled towards empty."""
    for row in rows:
        key = next_key(streams, row)
        fill = min(1.0, 2 * uniform(key, 0))
        for k in range(nodes.size):
            jobs[row, k] = int(fill * uniform(key, k + 1) * (nodes[k].capacity + 1))


class UniformizedBatch(Batch):
    """Copies of the uniformized chain."""

    def __init__(self, instance: Instance, copies: int, reward: str, start: str) -> None:
        realized = is_realized(reward)
        super().__init__(instance, copies, start, remembered_jobs(instance, realized))
        self.tables: ChainTables = build_tables(instance, realized, len(self.jobs))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.tables.nodes.ndim == 1:  # A pickle may have this earlier form.
            self.tables = build_tables(self.instance, bool(self.tables.system[0]["realized"]))

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        state, given = (options or {}).get("state"), len(self.instance.nodes)
        if state is not None:
            states = checked_states(self.instance, state, or_counts=True)
            if states.ndim == 2 and len(states) != len(self.jobs):
                raise ValueError(f"state must have 1 or {len(self.jobs)} rows, not {len(states)}")
            given = states.shape[-1]
            self.jobs[rows, :given] = states[rows] if states.ndim == 2 else states
        else:
            self._draw_counts(rows)
        if given < self.jobs.shape[1]:
            self._draw_contexts(rows)
        if self.tables.contexts and (held := ContextTables(*self.tables.contexts).held).size:
            held[rows] = self._classes_at_the_start(rows, held.shape[1])

    def _draw_counts(self, rows: NDArray[np.intp]) -> None:
        if self.random_start:
            draw_random_states(self.tables.nodes[0], self.jobs, self.streams, rows)
        else:
            self.jobs[rows] = 0

    def _classes_at_the_start(self, rows: NDArray[np.intp], places: int) -> Array:
        """The jobs that an episode starts with get classes by the shares of those a node takes."""
        arrays, firsts = context_arrays(self.instance), self.tables.nodes["first"][0, 1:].tolist()
        draws = np.split(draw_uniforms(self.streams, rows, places), firsts, axis=1)
        weights = arrays.shares * arrays.allowed.T
        return np.hstack(list(map(picked, weights, draws)))

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        step = Transitions(*step_many(*self.tables, self.jobs, self.streams, actions, paused))
        infos = make_info(step.elapsed, step.abandoned, step.outsourced, step.masks)
        return step.observations, step.rewards, infos

    def reward_kind(self) -> str:
        return "realized" if self.tables.system[0]["realized"] else "expected"
