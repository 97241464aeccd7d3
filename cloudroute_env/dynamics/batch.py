"""Independent copies of one system, and what a step of them returns."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.spaces import action_masks, observation_space
from cloudroute_env.model.states import count_flags
from cloudroute_env.support import (
    Array,
    Bools,
    Counts,
    Floats,
    Floats32,
    Info,
    Ints,
    checks,
    inlined,
    kernel,
)

from .contexts import draw_uniforms
from .random_streams import seed_streams

UNLIMITED = 2**62
MAX_BYTES = 4 * 2**30


class Transition(NamedTuple):
    """What happened from the arrival of one job to the arrival of the next."""

    reward: float
    elapsed: float
    abandoned: int
    outsourced: bool
    departed: int  # How many entries of the system's `departures` array are in use.
    risk: float  # The chance that this job is refunded, as far as that is known when it is routed.


class Transitions(NamedTuple):
    """One step of many copies of a system, with a row for each copy."""

    observations: Floats32
    rewards: Floats
    elapsed: Floats
    abandoned: Ints
    outsourced: Bools
    masks: NDArray[np.int8]


@inlined
def write_observations(
    nodes: Array, jobs: Counts, observations: Floats32, masks: NDArray[np.int8]
) -> None:
    for entry in range(jobs.size):
        observations.flat[entry] = jobs.flat[entry]
    for k in range(len(nodes)):
        capacity = nodes[k].capacity
        for row in range(len(jobs)):
            masks[row, k + 1] = jobs[row, k] < capacity


@kernel
def empty_transitions(rows: int, width: int, nodes: int) -> Transitions:
    """The arrays for a step to fill."""
    return Transitions(
        observations=np.empty((rows, width), np.float32),
        rewards=np.zeros(rows),
        elapsed=np.zeros(rows),
        abandoned=np.zeros(rows, np.int64),
        outsourced=np.zeros(rows, np.bool_),
        masks=np.ones((rows, nodes + 1), np.int8),
    )


def make_info(elapsed: Any, abandoned: Any, outsourced: Any, mask: Any) -> Info:
    return {
        "elapsed": elapsed,
        "abandoned": abandoned,
        "outsourced": outsourced,
        "action_mask": mask,
    }


def numpy_types(info: Info) -> Info:
    """`info` with NumPy scalars in place of Python's, and with a mask of booleans."""
    converted = {key: np.asarray(value)[()] for key, value in info.items()}
    return converted | {"action_mask": info["action_mask"].astype(bool)}


def picked(weights: Floats, draws: Floats) -> Array:
    """For each draw from 0 to 1, an entry that is chosen in proportion to its weight."""
    sums = weights.cumsum()
    return sums[:-1].searchsorted(draws * sums[-1], "right")


class Batch(ABC):
    """For each copy, `jobs` has the job counts and any flags, and `streams` a random stream."""

    tables: Any  # What the kernels take.

    def __init__(self, instance: Instance, copies: int, start: str, extra_bytes: int = 0) -> None:
        width = len(instance.nodes) + count_flags(instance)
        copies = checks.whole("num_envs", copies, 1, MAX_BYTES // (24 * width + 80 + extra_bytes))
        self.instance = instance
        self.random_start = checks.choice("start", start, ("empty", "random")) == "random"
        self.observation_space = observation_space(instance)
        self.jobs = np.zeros((copies, width), np.int32)
        self.streams = np.zeros(copies, np.uint64)

    def count_nodes(self) -> int:
        """Those that have an action."""
        return len(self.instance.nodes)

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        self.streams[rows] = seed_streams(seeds)

    def reseed(self, rows: list[int], seeds: list[int]) -> None:
        """Give `rows` another future in the middle of an episode. Their present state stays."""
        self.seed(rows, seeds)

    @abstractmethod
    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        """Begin an episode in `rows`."""

    @abstractmethod
    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        """Step the rows that are not `paused`. Return observations, rewards (0 if so), infos."""

    def follow(self, actions: Array, paused: Array, infos: Info) -> None:
        """Bring the observations up to a step that another kernel has taken on `jobs`."""
        return

    def _draw_contexts(self, rows: NDArray[np.intp]) -> None:
        """Set the flags of `rows` as an arriving job finds them in the long run."""
        if count_flags(self.instance):
            arrays, draws = context_arrays(self.instance), draw_uniforms(self.streams, rows, 1)
            flags = arrays.flags[picked(arrays.flows.ravel(), draws[:, 0])]
            self.jobs[rows, len(self.instance.nodes) :] = flags

    def jobs_left(self, rows: NDArray[np.intp]) -> Any:
        """How many more jobs will arrive in each of `rows`."""
        return UNLIMITED

    def refill(self) -> int:
        """Draw jobs for the copies that have run out. Return how many they all now have."""
        return UNLIMITED

    def take_tallies(self) -> Array:
        """For each copy, three sums since the last call, which only the job-level system keeps.

        They are the jobs that were outsourced while a node was full, the time that jobs have
        waited, and the jobs that began their service within the time that was asked for.
        """
        return np.zeros((len(self.jobs), 3))

    def observations(self) -> Array:
        """What a router sees now. It may be the batch's own array, and in whole numbers."""
        return self.jobs

    def observe(self) -> tuple[Array, Info]:
        """New arrays of the observations, and of the infos that a reset reports."""
        zeros = np.zeros(len(self.jobs))
        infos = make_info(zeros, zeros.astype(np.int64), zeros.astype(bool), self.masks())
        return self.observations().astype(np.float32), infos

    def masks(self) -> NDArray[np.int8]:
        return action_masks(self.instance, self.jobs)

    def reward_kind(self) -> str:
        """The `reward` argument that it was made with; "expected" if it has none."""
        return "expected"


class WrappedBatch(Batch):
    """Another batch, of which a subclass changes some part."""

    def __init__(self, inner: Batch) -> None:
        self.inner, self.instance, self.tables = inner, inner.instance, inner.tables
        self.jobs, self.streams = inner.jobs, inner.streams
        self.observation_space = inner.observation_space

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        self.inner.seed(rows, seeds)

    def reseed(self, rows: list[int], seeds: list[int]) -> None:
        self.inner.reseed(rows, seeds)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        self.inner.restart(rows, options)

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        return self.inner.advance(actions, paused)

    def jobs_left(self, rows: NDArray[np.intp]) -> Any:
        return self.inner.jobs_left(rows)

    def refill(self) -> int:
        return self.inner.refill()

    def take_tallies(self) -> Array:
        return self.inner.take_tallies()

    def observations(self) -> Array:
        return self.inner.observations()

    def masks(self) -> NDArray[np.int8]:
        return self.inner.masks()

    def reward_kind(self) -> str:
        return self.inner.reward_kind()
