"""Independent copies of one system: the state behind both scalar and vector environments."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._dynamics import Tables, build_tables, scatter, step_many
from ._instance import Instance
from ._random import seed_streams
from ._spaces import action_masks, checked_states, observation_space

ENDLESS = 2**62
_MAX_BYTES = 4 * 2**30

Array = NDArray[Any]
Infos = dict[str, Any]


def info(elapsed: Any, abandoned: Any, outsourced: Any, mask: Any) -> Infos:
    return {
        "elapsed": elapsed,
        "abandoned": abandoned,
        "outsourced": outsourced,
        "action_mask": mask,
    }


class Batch(ABC):
    """`jobs` has a row of job counts per copy, and `streams` a random stream."""

    tables: Any  # What the kernels take.

    def __init__(self, instance: Instance, copies: int, start: str, extra_bytes: int = 0) -> None:
        nodes = len(instance.nodes)
        copies = _checks.whole("num_envs", copies, 1, _MAX_BYTES // (24 * nodes + 80 + extra_bytes))
        self.instance = instance
        self.random_start = _checks.choice("start", start, ("empty", "random")) == "random"
        self.observation_space = observation_space(instance)
        self.jobs = np.zeros((copies, nodes), np.int32)
        self.streams = np.zeros(copies, np.uint64)

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        self.streams[rows] = seed_streams(seeds)

    @abstractmethod
    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        """Begin an episode in `rows`."""

    @abstractmethod
    def advance(self, actions: Array, resting: Array) -> tuple[Array, Array, Infos]:
        """Step the rows that are not `resting`. Return observations, rewards (0 if so), infos."""

    def jobs_left(self, rows: NDArray[np.intp]) -> Any:
        """How many more jobs will arrive in each of `rows`."""
        return ENDLESS

    def restock(self) -> int:
        """Draw jobs for the copies that have run out. Return how many they all now have."""
        return ENDLESS

    def with_rates(self, counts: Array) -> Array:
        """Observations, from the job counts as floats."""
        return counts

    def observe(self) -> tuple[Array, Infos]:
        """New arrays of the observations, and of the infos that a reset reports."""
        zeros = np.zeros(len(self.jobs))
        infos = info(zeros, zeros.astype(np.int64), zeros.astype(bool), self.masks())
        return self.with_rates(self.jobs.astype(np.float32)), infos

    def masks(self) -> NDArray[np.int8]:
        return action_masks(self.instance, self.jobs)


class ChainBatch(Batch):
    """Copies of the uniformized chain."""

    def __init__(self, instance: Instance, copies: int, reward: str, start: str) -> None:
        realized = _checks.choice("reward", reward, ("expected", "realized")) == "realized"
        super().__init__(instance, copies, start)
        self.tables: Tables = build_tables(instance, realized)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        state = (options or {}).get("state")
        if state is not None:
            states = checked_states(self.instance, state)
            if states.ndim == 2 and len(states) != len(self.jobs):
                raise ValueError(f"state must have 1 or {len(self.jobs)} rows, not {len(states)}")
            self.jobs[rows] = states[rows] if states.ndim == 2 else states
        elif self.random_start:
            scatter(self.tables.nodes, self.jobs, self.streams, rows)
        else:
            self.jobs[rows] = 0

    def advance(self, actions: Array, resting: Array) -> tuple[Array, Array, Infos]:
        observations, rewards, *rest = step_many(
            *self.tables, self.jobs, self.streams, actions, resting
        )
        return observations, rewards, info(*rest)
