"""The departures between two arrivals, within one regime z.

Ticks come at the rate Λ = λ + Σ_k D_k(capacity_k). A tick is an arrival or belongs to one node,
picked from an alias table, so it costs the same at any number of nodes. The node then completes
a job, loses one, or does nothing. Where arrivals are so rare that most ticks would do nothing,
the time to the next arrival is drawn instead and each busy node is drained over it. The two ways
have the same distribution.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.support import Counts, inlined, kernel

from .chain_tables import ChainTables
from .random_streams import scramble, uniform

ABANDONED = np.uint32(2**31)  # It is added to the entry in `departures` of a job that was lost.


class Gap(NamedTuple):
    """The time that has passed since a job arrived, and the jobs that left in it."""

    elapsed: float
    abandoned: int
    departed: int


class _Event(NamedTuple):
    """What one tick did at the node that it fell on."""

    node: Any
    departed: bool
    abandoned: bool


@inlined
def _add_tick_time(key: Any, tick: int, product: float, logs: float) -> tuple[float, float]:
    """Add a tick's exponential time to −log(product) − logs. That takes one logarithm a step."""
    product *= uniform(key, 3 * tick + 1)
    return (1.0, logs + math.log(product)) if product < 1e-280 else (product, logs)


@inlined
def _alias_position(tables: ChainTables, z: Any, key: Any, tick: int) -> float:
    """Where in the alias table a tick falls; below 0 if it is an arrival."""
    return (uniform(key, 3 * tick + 2) - tables.system[z].arrival_share) * tables.system[z].columns


@inlined
def _node_tick(
    tables: ChainTables, z: Any, jobs: Counts, key: Any, tick: int, position: float
) -> _Event:
    """Play a tick that is no arrival. There is no branch, as the processor could not predict it."""
    nodes = tables.nodes
    column = np.uint64(min(int(position), nodes.shape[1] - 1))
    alias = nodes[z, column].alias
    k = alias ^ ((alias ^ column) * np.uint64(position - int(position) < nodes[z, column].keep))
    level = tables.levels[nodes[z, k].first + np.uint64(jobs[k])]
    event = uniform(key, 3 * tick + 3) * nodes[z, k].top_rate
    jobs[k] -= event < level.death
    return _Event(k, event < level.death, event < level.loss)


@inlined
def _ticks(tables: ChainTables, z: Any, jobs: Counts, key: Any, gap: Gap) -> Gap:
    abandoned, departed, tick = gap.abandoned, gap.departed, 0
    product, logs = 1.0, 0.0
    while True:
        product, logs = _add_tick_time(key, tick, product, logs)
        position = _alias_position(tables, z, key, tick)
        if position < 0:
            elapsed = -(logs + math.log(product)) / tables.system[z].tick_rate
            return Gap(gap.elapsed + elapsed, abandoned, departed)
        event = _node_tick(tables, z, jobs, key, tick, position)
        tables.departures[np.uint64(departed)] = event.node + ABANDONED * np.uint32(event.abandoned)
        departed += event.departed
        abandoned += event.abandoned
        tick += 1


@inlined
def entry_of(numbers: Any, row: Any) -> Any:
    """A row's regime or class. `numbers` is None for the paper's model."""
    if numbers is None:
        return np.uint64(0)
    return numbers[row]


@kernel
def ticks_together(
    tables: ChainTables,
    regimes: Any,
    jobs: Counts,
    keys: Any,
    rows: Any,
    elapsed: Any,
    abandoned: Any,
) -> None:
    """`ticks.py` for many rows, a tick at a time, so that no branch hangs on a random number."""
    products, logs, positions = np.empty(len(jobs)), np.empty(len(jobs)), np.empty(len(rows))
    for row in rows:
        products[row], logs[row] = 1.0, 0.0
    waiting, count, tick = rows.copy(), len(rows), 0
    while count:
        kept = np.uint64(0)
        for row in waiting[:count]:
            products[row], logs[row] = _add_tick_time(keys[row], tick, products[row], logs[row])
            waiting[kept] = row
            positions[kept] = _alias_position(tables, entry_of(regimes, row), keys[row], tick)
            kept += np.uint64(positions[kept] >= 0)
        count = int(np.int64(kept))
        for entry in range(count):
            row = waiting[entry]
            abandoned[row] += _node_tick(
                tables, entry_of(regimes, row), jobs[row], keys[row], tick, positions[entry]
            ).abandoned
        tick += 1
    for row in rows:
        tick_rate = tables.system[entry_of(regimes, row)].tick_rate
        elapsed[row] -= (logs[row] + math.log(products[row])) / tick_rate


@inlined
def _drain(tables: ChainTables, z: Any, jobs: Counts, key: Any, gap: Gap) -> Gap:
    elapsed = -math.log(uniform(key, 1)) / tables.system[z].arrival_rate
    abandoned, departed = gap.abandoned, gap.departed
    for k in range(tables.nodes.shape[1]):
        time, draw = 0.0, 0
        while jobs[k] > 0:
            node_key = scramble(key + np.uint64(k + 1))
            level = tables.levels[tables.nodes[z, k].first + np.uint64(jobs[k])]
            time -= math.log(uniform(node_key, draw)) / level.death
            if time > elapsed:
                break
            is_lost = uniform(node_key, draw + 1) * level.death < level.loss
            abandoned += is_lost
            jobs[k] -= 1
            tables.departures[departed] = k + ABANDONED * is_lost
            departed += 1
            draw += 2
    return Gap(gap.elapsed + elapsed, abandoned, departed)


@inlined
def run_on(tables: ChainTables, z: Any, jobs: Counts, key: Any, gap: Gap) -> Gap:
    """Carry `gap` on to the next arrival or change of regime. Draw 0 of `key` is not used."""
    if tables.system[z].drain:
        return _drain(tables, z, jobs, key, gap)
    return _ticks(tables, z, jobs, key, gap)


@inlined
def departed_from(tables: Any, entry: int) -> Any:
    return np.uint32(tables.departures[entry] & ~ABANDONED)
