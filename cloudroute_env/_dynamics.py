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

from ._compile import in_place, inlined, kernel
from ._instance import Instance, queues
from ._queue import death_rate, loss_rate, miss
from ._random import next_key, scramble, uniform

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

Records = NDArray[Any]
Counts = NDArray[np.int32]


class Tables(NamedTuple):
    """An instance as kernels read it. Node k with i jobs is `levels[nodes[k].first + i]`."""

    system: Records
    nodes: Records
    levels: Records
    departures: NDArray[np.uint32]  # Scratch: the nodes that jobs left in the last transition.


def build_tables(instance: Instance, realized: bool = False) -> Tables:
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
    return Tables(system, nodes, levels, np.zeros(len(levels), np.uint32))


def _alias_table(weights: NDArray[np.float64]) -> tuple[list[float], list[int]]:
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
def _wait(key: Any, tick: int, product: float, logs: float) -> tuple[float, float]:
    """Add a tick's exponential time to −log(product) − logs. That takes one logarithm a step."""
    product *= uniform(key, 3 * tick + 1)
    return (1.0, logs + math.log(product)) if product < 1e-280 else (product, logs)


@inlined
def _place(tables: Tables, key: Any, tick: int) -> float:
    """Where in the alias table a tick falls; below 0 if it is an arrival."""
    return (uniform(key, 3 * tick + 2) - tables.system[0].arrival_share) * tables.system[0].columns


@inlined
def _node_tick(
    tables: Tables, jobs: Counts, key: Any, tick: int, place: float
) -> tuple[Any, bool, bool]:
    """The tick's node, whether a job leaves it, and whether that job abandons.

    There is no branch here, as the processor could not predict one.
    """
    nodes = tables.nodes
    column = np.uint64(min(int(place), nodes.size - 1))
    alias = nodes[column].alias
    k = alias ^ ((alias ^ column) * np.uint64(place - int(place) < nodes[column].keep))
    level = tables.levels[nodes[k].first + np.uint64(jobs[k])]
    event = uniform(key, 3 * tick + 3) * nodes[k].top_rate
    jobs[k] -= event < level.death
    return k, event < level.death, event < level.loss


@inlined
def _ticks(tables: Tables, jobs: Counts, key: Any) -> tuple[float, int, int]:
    abandoned = departed = tick = 0
    product, logs = 1.0, 0.0
    while True:
        product, logs = _wait(key, tick, product, logs)
        place = _place(tables, key, tick)
        if place < 0:
            return -(logs + math.log(product)) / tables.system[0].tick_rate, abandoned, departed
        tables.departures[np.uint64(departed)], left, lost = _node_tick(
            tables, jobs, key, tick, place
        )
        departed += left
        abandoned += lost
        tick += 1


@kernel
def _ticks_together(
    tables: Tables, jobs: Counts, keys: Any, rows: Any, elapsed: Any, abandoned: Any
) -> None:
    """`_ticks` for many rows, a tick at a time, so that no branch hangs on a random number."""
    products, places = np.ones(len(jobs)), np.empty(len(rows))
    waiting, count, tick = rows.copy(), len(rows), 0
    while count:
        kept = np.uint64(0)
        for row in waiting[:count]:
            products[row], elapsed[row] = _wait(keys[row], tick, products[row], elapsed[row])
            waiting[kept], places[kept] = row, _place(tables, keys[row], tick)
            kept += np.uint64(places[kept] >= 0)
        count = int(np.int64(kept))
        for entry in range(count):
            row = waiting[entry]
            abandoned[row] += _node_tick(tables, jobs[row], keys[row], tick, places[entry])[2]
        tick += 1
    for row in rows:
        elapsed[row] = -(elapsed[row] + math.log(products[row])) / tables.system[0].tick_rate


@inlined
def _drain(tables: Tables, jobs: Counts, key: Any) -> tuple[float, int, int]:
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
    return elapsed, abandoned, departed


@inlined
def _route(tables: Tables, jobs: Counts, action: int) -> tuple[bool, float]:
    """Place the job. Return whether it is outsourced, and its chance of abandoning a node."""
    k = np.uint64(max(action - 1, 0))
    outsourced = (action == 0) | (jobs[k] == tables.nodes[k].capacity)
    risk = tables.levels[tables.nodes[k].first + np.uint64(jobs[k])].miss
    jobs[k] += not outsourced
    return outsourced, risk * (not outsourced)


@inlined
def _reward(tables: Tables, outsourced: bool, risk: float, abandoned: int) -> float:
    system = tables.system[0]
    return 1 - system.cost * outsourced - (abandoned if system.realized else risk)


@inlined
def transition(
    tables: Tables, jobs: Counts, action: int, key: Any
) -> tuple[float, float, int, bool, int]:
    """Route one job and run to the next arrival, changing `jobs` in place.

    Returns the reward, the time that passed, the abandonments, whether the job was outsourced,
    and how many entries of `tables.departures` are in use. Draw 0 of `key` is left to the policy.
    """
    outsourced, risk = _route(tables, jobs, action)
    if tables.system[0].drain:
        elapsed, abandoned, departed = _drain(tables, jobs, key)
    else:
        elapsed, abandoned, departed = _ticks(tables, jobs, key)
    return _reward(tables, outsourced, risk, abandoned), elapsed, abandoned, outsourced, departed


@inlined
def write_observations(
    nodes: Records, jobs: Counts, observations: NDArray[np.float32], masks: NDArray[np.int8]
) -> None:
    for k in range(jobs.shape[1]):
        capacity = nodes[k].capacity
        for row in range(len(jobs)):
            observations[row, k], masks[row, k + 1] = jobs[row, k], jobs[row, k] < capacity


@kernel
def new_results(rows: int, nodes: int) -> tuple[Any, ...]:
    """Observations, rewards, times, abandonments, outsourcing flags and masks, to be filled."""
    observations, masks = np.empty((rows, nodes), np.float32), np.ones((rows, nodes + 1), np.int8)
    abandoned, outsourced = np.zeros(rows, np.int64), np.zeros(rows, np.bool_)
    return observations, np.zeros(rows), np.zeros(rows), abandoned, outsourced, masks


@in_place
def step_one(
    system: Records,
    nodes: Records,
    levels: Records,
    departures: NDArray[np.uint32],
    jobs: Counts,
    streams: NDArray[np.uint64],
    action: int,
    observation: NDArray[np.float32],
    mask: NDArray[np.int8],
) -> tuple[float, float, int, bool, int]:
    """One `transition`. The tables come unpacked because numba is slow to recognise a tuple."""
    tables = Tables(system, nodes, levels, departures)
    outcome = transition(tables, jobs[0], action, next_key(streams, 0))
    mask[0] = 1
    write_observations(nodes, jobs, observation[None], mask[None])
    return outcome


@kernel
def step_many(
    system: Records,
    nodes: Records,
    levels: Records,
    departures: NDArray[np.uint32],
    jobs: Counts,
    streams: NDArray[np.uint64],
    actions: NDArray[np.int64],
    resting: NDArray[np.bool_],
) -> tuple[Any, ...]:
    """A `transition` for each row that is not `resting`, into `new_results`."""
    tables = Tables(system, nodes, levels, departures)
    observations, rewards, elapsed, abandoned, outsourced, masks = new_results(*jobs.shape)
    rows, keys = np.flatnonzero(~resting).view(np.uint64), np.empty_like(streams)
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
    return observations, rewards, elapsed, abandoned, outsourced, masks


@kernel
def scatter(
    nodes: Records, jobs: Counts, streams: NDArray[np.uint64], rows: NDArray[np.intp]
) -> None:
    """Put `rows` in random states: half uniform over all states, half scaled towards empty."""
    for row in rows:
        key = next_key(streams, row)
        fill = min(1.0, 2 * uniform(key, 0))
        for k in range(nodes.size):
            jobs[row, k] = int(fill * uniform(key, k + 1) * (nodes[k].capacity + 1))
