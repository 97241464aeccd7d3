"""`CloudRouteJobs-v0`, scalar and vector."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from .._autoreset import AutoresetEnv
from .._batch import ENDLESS, Array, Batch, Infos, info
from .._files import InstanceLike, load_instance
from .._instance import Instance
from .._scalar import Info, Observation, ScalarEnv, first_row
from .._spaces import MAX_RATE, observation_space
from .replay import WINDOWS, build_replay, step_jobs
from .source import Source, phase_rates
from .workload import WorkloadLike, load_workload


class JobBatch(Batch):
    """Copies of the job-level system. Each draws `chunk` jobs at a time."""

    def __init__(
        self,
        instance: Instance,
        copies: int,
        workload: WorkloadLike,
        start: str,
        observe_rates: bool,
        chunk: int = 512,
    ) -> None:
        super().__init__(instance, copies, start, 20 * sum(instance.capacities) + 24 * chunk + 2000)
        self.workload = load_workload(workload)
        if self.workload.rows is not None and not self.workload.rows:
            raise ValueError("this part of the log has no rows")
        self.observation_space = observation_space(instance, len(WINDOWS) * bool(observe_rates))
        self.tables = build_replay(instance, len(self.jobs), chunk, bool(observe_rates))
        self._rates = phase_rates(instance, self.workload)
        self._sources: dict[int, Source] = {}
        self._ends = np.zeros(len(self.jobs), np.int64)  # Jobs to come, from the supply's start.

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        super().seed(rows, seeds)
        for row, seed in zip(rows, seeds, strict=True):
            self._sources[row] = Source(self.instance, self.workload, self._rates, seed)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        if np.any((options or {}).get("state", 0)):
            raise ValueError("state cannot be set here: job counts do not say how old the jobs are")
        replay = self.tables
        self.jobs[rows], replay.runs[rows], replay.free[rows], replay.rates[rows] = 0, 0, 0, 1
        for row in rows.tolist():
            self._ends[row] = self._sources[row].rewind(self.random_start) or ENDLESS
            self._sources[row].fill(replay.supply[row])

    def jobs_left(self, rows: Any) -> Any:
        return self._ends[rows] - self.tables.runs["cursor"][rows]

    def restock(self) -> int:
        cursors, chunk = self.tables.runs["cursor"], self.tables.supply.shape[1]
        furthest = int(cursors.max())
        if furthest < chunk:
            return chunk - furthest
        for row in np.flatnonzero(cursors == chunk).tolist():
            self._sources[row].fill(self.tables.supply[row])
            self._ends[row] -= chunk
            cursors[row] = 0
        return chunk - int(cursors.max())

    def with_rates(self, counts: Array) -> Array:
        rates = self.tables.rates
        return (
            np.hstack([counts, np.minimum(rates, MAX_RATE)], dtype="f4") if rates.size else counts
        )

    def advance(self, actions: Array, resting: Array) -> tuple[Array, Array, Infos]:
        self.restock()
        counts, rewards, *rest = step_jobs(self.tables, self.jobs, actions, resting)
        return self.with_rates(counts), rewards, info(*rest)


class CloudRouteJobsEnv(ScalarEnv):
    """Route jobs that each have their own arrival time, size and deadline, from a `workload`.

    Actions, observations and rendering are those of `CloudRouteEnv`. With `observe_rates=True` the
    observation goes on with three recent arrival rates, relative to λ, that look back about 4, 32
    and 256 mean gaps. A seed fixes the jobs, whatever the policy does.

    Reward: the job's own profit, which is known as soon as it is routed: 1 if it meets its
    deadline, 0 if it does not, and 1 − C if it is outsourced. `info["abandoned"]` is 1 for a 0.

    Start: empty. `start="random"` begins at a random job of a log or of a day, not at the first.

    End: truncated at the time limit, and after a log's last row.
    """

    def __init__(
        self,
        instance: InstanceLike = "base1-dbs",
        workload: WorkloadLike = None,
        observe_rates: bool = False,
        start: str = "empty",
        render_mode: str | None = None,
    ) -> None:
        batch = JobBatch(load_instance(instance), 1, workload, start, observe_rates)
        super().__init__(batch, render_mode)

    def _step(self, action: int) -> tuple[Observation, float, bool, Info]:
        left = int(self._batch.jobs_left(np.arange(1))[0])
        if not left:
            raise gym.error.ResetNeeded("the log has ended; call reset")
        observations, rewards, infos = self._batch.advance(np.array([action]), np.zeros(1, bool))
        return observations[0], rewards.item(), left == 1, first_row(infos)


class CloudRouteJobsVectorEnv(AutoresetEnv):
    """`num_envs` copies of `CloudRouteJobsEnv`, seeded and limited as in `CloudRouteVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base1-dbs",
        workload: WorkloadLike = None,
        observe_rates: bool = False,
        start: str = "empty",
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
    ) -> None:
        batch = JobBatch(load_instance(instance), num_envs, workload, start, observe_rates)
        super().__init__(batch, max_episode_steps, autoreset_mode, render_mode)
