"""The uniformized chain, compiled. Both environments and the simulator run on these kernels.

Ticks come at the rate Λ = λ + Σ_k D_k(capacity_k). A tick is an arrival or belongs to one node,
picked from an alias table, so it costs the same at any number of nodes. The node then completes
a job, loses one, or does nothing. Where arrivals are so rare that most ticks would do nothing,
the time to the next arrival is drawn instead and each busy node is drained over it. The two ways
have the same law.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model import Instance, death_rate, loss_rate, miss, queues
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
    kernel,
)

from ._random import next_key, scramble, uniform
from ._results import Transition, empty_transitions, write_observations

_SYSTEM = np.dtype(
    [
        ("arrival_rate", "f8"),
        ("tick_rate", "f8"),
        ("arrival_share", "f8"),
        ("columns", "f8"),
        ("cost", "f8"),
        ("drain", "?"),
        ("realized", "?"),
    ]
)
_NODE = np.dtype(
    [("capacity", "i8"), ("first", "u8"), ("alias", "u8"), ("keep", "f8"), ("top_rate", "f8")]
)
_LEVEL = np.dtype([("death", "f8"), ("loss", "f8"), ("miss", "f8")])


class ChainTables(NamedTuple):
    """An instance as kernels read it. Node k with i jobs is `levels[nodes[k].first + i]`."""

    system: Array
    nodes: Array
    levels: Array
    departures: NDArray[np.uint32]  # Scratch: the nodes that jobs left in the last transition.


class _Gap(NamedTuple):
    """The time up to the next arrival, and the jobs that left in it."""

    elapsed: float
    abandoned: int
    departed: int


class _Event(NamedTuple):
    """What one tick did at the node that it fell on."""

    node: Any
    departed: bool
    abandoned: bool


def build_tables(instance: Instance, realized: bool = False) -> ChainTables:
    sizes = np.array(instance.capacities) + 1
    nodes, levels = np.zeros(len(sizes), _NODE), np.zeros(sizes.sum(), _LEVEL)
    nodes["capacity"], nodes["first"] = sizes - 1, np.cumsum(sizes) - sizes
    for queue, rows in zip(queues(instance), np.split(levels, np.cumsum(sizes)[:-1]), strict=True):
        jobs = np.arange(len(rows))
        rows["death"], rows["loss"] = death_rate(queue, jobs), loss_rate(queue, jobs)
        rows["miss"] = miss(queue, jobs)
    nodes["top_rate"] = levels["death"][np.cumsum(sizes) - 1]
    nodes["keep"], nodes["alias"] = _alias_table(nodes["top_rate"])
    rate = instance.arrival_rate
    tick_rate = rate + nodes["top_rate"].sum()
    drain = tick_rate / rate > 12 + len(nodes) / 4  # About where the two ways cost the same.
    share = rate / tick_rate
    columns = len(nodes) / max(1 - share, 1e-300)
    system = np.array(
        [(rate, tick_rate, share, columns, instance.outsourcing_cost, drain, realized)], _SYSTEM
    )
    return ChainTables(system, nodes, levels, np.zeros(len(levels), np.uint32))


def _alias_table(weights: Floats) -> tuple[list[float], list[int]]:
    """Walker's table: column k stands for k with probability keep[k], and else for alias[k]."""
    keep = (weights / weights.mean()).tolist()
    alias = list(range(len(keep)))
    short = [k for k in alias if keep[k] < 1]
    tall = [k for k in alias if keep[k] >= 1]
    while short and tall:
        filled, donor = short.pop(), tall[-1]
        alias[filled] = donor
        keep[donor] -= 1 - keep[filled]
        if keep[donor] < 1:
            short.append(tall.pop())
    return keep, alias


@inlined
def _add_tick_time(key: Any, tick: int, product: float, logs: float) -> tuple[float, float]:
    """Add a tick's exponential time to −log(product) − logs. That takes one logarithm a step."""
    product *= uniform(key, 3 * tick + 1)
    return (1.0, logs + math.log(product)) if product < 1e-280 else (product, logs)


@inlined
def _alias_position(tables: ChainTables, key: Any, tick: int) -> float:
    """Where in the alias table a tick falls; below 0 if it is an arrival."""
    return (uniform(key, 3 * tick + 2) - tables.system[0].arrival_share) * tables.system[0].columns


@inlined
def _node_tick(tables: ChainTables, jobs: Counts, key: Any, tick: int, position: float) -> _Event:
    """Play a tick that is no arrival. There is no branch, as the processor could not predict it."""
    nodes = tables.nodes
    column = np.uint64(min(int(position), nodes.size - 1))
    alias = nodes[column].alias
    k = alias ^ ((alias ^ column) * np.uint64(position - int(position) < nodes[column].keep))
    level = tables.levels[nodes[k].first + np.uint64(jobs[k])]
    event = uniform(key, 3 * tick + 3) * nodes[k].top_rate
    jobs[k] -= event < level.death
    return _Event(k, event < level.death, event < level.loss)


@inlined
def _ticks(tables: ChainTables, jobs: Counts, key: Any) -> _Gap:
    abandoned = departed = tick = 0
    product, logs = 1.0, 0.0
    while True:
        product, logs = _add_tick_time(key, tick, product, logs)
        position = _alias_position(tables, key, tick)
        if position < 0:
            elapsed = -(logs + math.log(product)) / tables.system[0].tick_rate
            return _Gap(elapsed, abandoned, departed)
        event = _node_tick(tables, jobs, key, tick, position)
        tables.departures[np.uint64(departed)] = event.node
        departed += event.departed
        abandoned += event.abandoned
        tick += 1


@kernel
def _ticks_together(
    tables: ChainTables, jobs: Counts, keys: Any, rows: Any, elapsed: Any, abandoned: Any
) -> None:
    """`_ticks` for many rows, a tick at a time, so that no branch hangs on a random number."""
    products, positions = np.ones(len(jobs)), np.empty(len(rows))
    waiting, count, tick = rows.copy(), len(rows), 0
    while count:
        kept = np.uint64(0)
        for row in waiting[:count]:
            products[row], elapsed[row] = _add_tick_time(
                keys[row], tick, products[row], elapsed[row]
            )
            waiting[kept], positions[kept] = row, _alias_position(tables, keys[row], tick)
            kept += np.uint64(positions[kept] >= 0)
        count = int(np.int64(kept))
        for entry in range(count):
            row = waiting[entry]
            abandoned[row] += _node_tick(
                tables, jobs[row], keys[row], tick, positions[entry]
            ).abandoned
        tick += 1
    for row in rows:
        elapsed[row] = -(elapsed[row] + math.log(products[row])) / tables.system[0].tick_rate


@inlined
def _drain(tables: ChainTables, jobs: Counts, key: Any) -> _Gap:
    elapsed = -math.log(uniform(key, 1)) / tables.system[0].arrival_rate
    abandoned = departed = 0
    for k in range(jobs.size):
        time, draw = 0.0, 0
        while jobs[k] > 0:
            node_key = scramble(key + np.uint64(k + 1))
            level = tables.levels[tables.nodes[k].first + np.uint64(jobs[k])]
            time -= math.log(uniform(node_key, draw)) / level.death
            if time > elapsed:
                break
            abandoned += uniform(node_key, draw + 1) * level.death < level.loss
            jobs[k] -= 1
            tables.departures[departed] = k
            departed += 1
            draw += 2
    return _Gap(elapsed, abandoned, departed)


@inlined
def _route(tables: ChainTables, jobs: Counts, action: int) -> tuple[bool, float]:
    """Place the job. Return whether it is outsourced, and its chance of abandoning a node."""
    k = np.uint64(max(action - 1, 0))
    outsourced = (action == 0) | (jobs[k] == tables.nodes[k].capacity)
    risk = tables.levels[tables.nodes[k].first + np.uint64(jobs[k])].miss
    jobs[k] += not outsourced
    return outsourced, risk * (not outsourced)


@inlined
def _reward(tables: ChainTables, outsourced: bool, risk: float, abandoned: int) -> float:
    system = tables.system[0]
    return 1 - system.cost * outsourced - (abandoned if system.realized else risk)


@inlined
def transition(tables: ChainTables, jobs: Counts, action: int, key: Any) -> Transition:
    """Route one job and run to the next arrival, changing `jobs` in place.

    Draw 0 of `key` is left to the policy.
    """
    outsourced, risk = _route(tables, jobs, action)
    gap = _drain(tables, jobs, key) if tables.system[0].drain else _ticks(tables, jobs, key)
    reward = _reward(tables, outsourced, risk, gap.abandoned)
    return Transition(reward, gap.elapsed, gap.abandoned, outsourced, gap.departed)


# Python calls the next two kernels on every step. They take and return plain tuples, because
# passing a named one between Python and numba takes longer than a whole step.


@in_place
def step_one(
    system: Array,
    nodes: Array,
    levels: Array,
    departures: NDArray[np.uint32],
    jobs: Counts,
    streams: Streams,
    action: int,
    observation: Floats32,
    mask: NDArray[np.int8],
) -> tuple[Any, ...]:
    """One `transition`, as the fields of a `Transition`."""
    tables = ChainTables(system, nodes, levels, departures)
    outcome = transition(tables, jobs[0], action, next_key(streams, 0))
    mask[0] = 1
    for k in range(nodes.size):
        observation[k], mask[k + 1] = jobs[0, k], jobs[0, k] < nodes[k].capacity
    return outcome[:]


@kernel
def step_many(
    system: Array,
    nodes: Array,
    levels: Array,
    departures: NDArray[np.uint32],
    jobs: Counts,
    streams: Streams,
    actions: Ints,
    paused: Bools,
) -> tuple[Any, ...]:
    """A `transition` for each row that is not `paused`, as the fields of `Transitions`."""
    tables = ChainTables(system, nodes, levels, departures)
    result = empty_transitions(*jobs.shape)
    observations, rewards, elapsed, abandoned, outsourced, masks = result
    rows, keys = np.flatnonzero(~paused).view(np.uint64), np.empty_like(streams)
    for row in rows:
        keys[row] = next_key(streams, row)
        outsourced[row], rewards[row] = _route(tables, jobs[row], actions[row])
    if system[0].drain:
        for row in rows:
            elapsed[row], abandoned[row], _ = _drain(tables, jobs[row], keys[row])
    else:
        _ticks_together(tables, jobs, keys, rows, elapsed, abandoned)
    for row in rows:
        rewards[row] = _reward(tables, outsourced[row], rewards[row], abandoned[row])
    write_observations(nodes, jobs, observations, masks)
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
