"""Either simulator as a router sees it that polls its nodes only now and then.

An observation has four parts: the job counts at the last refresh, any present flags and arrival
rates, the jobs that have joined each node since that refresh, and the time since it.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.spaces import action_masks
from cloudroute_env.support import (
    Array,
    Bools,
    Counts,
    Floats,
    Floats32,
    Info,
    Ints,
    Streams,
    checked_time,
    in_place,
    inlined,
)

from .batch import Batch, WrappedBatch
from .contexts import close_nodes
from .replay import Replay
from .uniformization import step_one

_MOST_JOBS = 1_000_000  # Between two refreshes, on average.


def checked_refresh(instance: Instance, refresh: Any) -> float:
    time = checked_time("refresh", refresh)
    if (jobs := jobs_per_refresh(instance, time)) > _MOST_JOBS:
        raise ValueError(
            f"refresh is {time:g}, in which about {jobs:.3g} jobs arrive; the limit is "
            f"{_MOST_JOBS:,}. Its unit of time is that of the instance's rates"
        )
    return time


def jobs_per_refresh(instance: Instance, refresh: float) -> float:
    return 1 + instance.arrival_rate * refresh


def _stale_space(inner: Batch, refresh: float) -> spaces.Box:
    """The jobs that join are counted up to a number that the traffic hardly ever meets."""
    instance = inner.instance
    mean = instance.arrival_rate * context_arrays(instance).arrivals.max() * refresh
    most = math.ceil(mean + 10 * math.sqrt(mean) + 30)
    if isinstance(inner.tables, Replay):  # No mean says how large the bursts of a workload are.
        most = 10 * _MOST_JOBS
    highest = [*inner.observation_space.high, *[most] * len(instance.nodes), refresh or 1]
    return spaces.Box(0, np.array(highest, np.float32), dtype=np.float32)


def polled(batch: Batch, refresh: Any) -> Batch:
    """`batch` with stale counts, unless `refresh` is None."""
    return batch if refresh is None else StaleBatch(batch, refresh)


def stale_parts(observations: Any, nodes: int) -> tuple[Any, Any, Any]:
    """The fresh observation's part, the jobs that have joined since, and the age as a column."""
    return (
        observations[..., : -nodes - 1],
        observations[..., -nodes - 1 : -1],
        observations[..., -1:],
    )


class StaleBatch(WrappedBatch):
    """`jobs` has the true states, and `seen` the observations."""

    def __init__(self, inner: Batch, refresh: Any) -> None:
        super().__init__(inner)
        self.refresh = checked_refresh(inner.instance, refresh)
        self.observation_space = _stale_space(inner, self.refresh)
        self.seen = np.zeros((len(inner.jobs), len(self.observation_space.high)), np.float32)
        most = float(self.observation_space.high[-2])
        # What the kernels take after the tables and the true states.
        self.polling: tuple[Array, Array, float, float] = (
            self.seen,
            np.zeros(len(inner.jobs)),
            self.refresh,
            most,
        )

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        super().restart(rows, options)
        self.poll(rows)

    def poll(self, rows: NDArray[np.intp] | slice = slice(None)) -> None:
        """Refresh the counts of `rows` now."""
        self.seen[rows] = self.polling[1][rows] = 0
        fresh = self.inner.observations()
        self.seen[rows, : fresh.shape[1]] = fresh[rows]

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        _, rewards, infos = super().advance(actions, paused)
        self.follow(actions, paused, infos)
        return self.seen.copy(), rewards, infos

    def follow(self, actions: Array, paused: Array, infos: Info) -> None:
        """Bring `seen`, and the masks in `infos`, up to a step that the true states have taken."""
        step = actions, paused, infos["outsourced"], infos["elapsed"], infos["action_mask"]
        nodes, fresh = np.atleast_2d(self.tables.nodes), self.inner.observations()
        _age_many(nodes, self.tables.contexts, self.jobs, *self.polling, *step)
        if fresh is not self.jobs:
            rates = slice(self.jobs.shape[1], fresh.shape[1])
            self.seen[:, rates] = fresh[:, rates]

    def observations(self) -> Array:
        return self.seen

    def masks(self) -> NDArray[np.int8]:
        return action_masks(self.instance, self.seen)


@inlined
def age_one(
    count: int, state: Counts, seen: Floats32, age: float, refresh: float, most: float, joined: int
) -> float:
    """Bring `seen` up to the next arrival, and return its age. `joined` is the node, or 0."""
    width = len(seen) - count - 1
    if age >= refresh:
        age = 0.0
        for k in range(count):
            seen[k], seen[width + k] = state[k], 0
    elif joined:
        seen[width + joined - 1] = min(seen[width + joined - 1] + 1, most)
    for flag in range(count, len(state)):
        seen[flag] = state[flag]
    seen[width + count] = age
    return age


@inlined
def _mask(nodes: Array, contexts: Any, state: Counts, seen: Floats32, mask: Array) -> None:
    for k in range(nodes.shape[1]):
        mask[k + 1] = seen[k] < nodes[0, k].capacity
    close_nodes(contexts, state, mask)


@in_place
def _age_many(
    nodes: Array,
    contexts: Any,
    jobs: Counts,
    seen: Floats32,
    ages: Floats,
    refresh: float,
    most: float,
    actions: Ints,
    paused: Bools,
    outsourced: Bools,
    elapsed: Floats,
    masks: NDArray[np.int8],
) -> None:
    for row in range(len(jobs)):
        if not paused[row]:
            joined, age = actions[row] * (not outsourced[row]), ages[row] + elapsed[row]
            ages[row] = age_one(nodes.shape[1], jobs[row], seen[row], age, refresh, most, joined)
        _mask(nodes, contexts, jobs[row], seen[row], masks[row])


@in_place
def stale_step_one(
    system: Array,
    nodes: Array,
    levels: Array,
    departures: NDArray[np.uint32],
    contexts: Any,
    jobs: Counts,
    streams: Streams,
    seen: Floats32,
    ages: Floats,
    refresh: float,
    most: float,
    action: int,
    observation: Floats32,
    mask: NDArray[np.int8],
) -> tuple[Any, ...]:
    """`step_one`, with the stale observation and its mask."""
    fresh = observation[: jobs.shape[1]]
    outcome = step_one(
        system, nodes, levels, departures, contexts, jobs, streams, action, fresh, mask
    )
    joined, age = action * (not outcome[3]), ages[0] + outcome[1]
    ages[0] = age_one(nodes.shape[1], jobs[0], seen[0], age, refresh, most, joined)
    _mask(nodes, contexts, jobs[0], seen[0], mask)
    for entry in range(observation.size):
        observation[entry] = seen[0, entry]
    return outcome
