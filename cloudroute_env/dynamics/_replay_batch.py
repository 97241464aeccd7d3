"""Copies of the job-level system, as a `Batch`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model import MAX_RATE, Instance, observation_space
from cloudroute_env.support import Array, Info
from cloudroute_env.workloads import (
    JobSource,
    WorkloadLike,
    load_workload,
    phase_rates,
    require_replayable,
)

from ._batch import UNLIMITED, Batch, make_info
from ._replay import TALLIES, WINDOWS, build_replay, step_jobs, with_all_fields


class ReplayBatch(Batch):
    """Copies of the job-level system. Each draws `chunk` jobs at a time."""

    def __init__(
        self,
        instance: Instance,
        copies: int,
        workload: WorkloadLike,
        start: str,
        observe_rates: bool,
        chunk: int = 512,
        within: float = 0.0,
    ) -> None:
        require_replayable(instance)
        super().__init__(instance, copies, start, 20 * sum(instance.capacities) + 24 * chunk + 2000)
        self.workload = load_workload(workload)
        if self.workload.rows is not None and not self.workload.rows:
            raise ValueError("this part of the log has no rows")
        self.observation_space = observation_space(instance, len(WINDOWS) * bool(observe_rates))
        self.tables = build_replay(instance, len(self.jobs), chunk, bool(observe_rates), within)
        self._rates = phase_rates(instance, self.workload)
        self._sources: dict[int, JobSource] = {}
        # The jobs to come, counted from the start of `upcoming`.
        self._ends = np.zeros(len(self.jobs), np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.tables = with_all_fields(self.tables)

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        super().seed(rows, seeds)
        for row, seed in zip(rows, seeds, strict=True):
            self._sources[row] = JobSource(self.instance, self.workload, self._rates, seed)

    def reseed(self, rows: list[int], seeds: list[int]) -> None:
        super().seed(rows, seeds)  # Only the streams: the sources keep their places.
        cursors, upcoming = self.tables.runs["cursor"], self.tables.upcoming
        for row, seed in zip(rows, seeds, strict=True):
            self._sources[row].reseed(seed, int(cursors[row]), upcoming.shape[1])
            self._sources[row].fill(upcoming[row])
            self._ends[row] -= cursors[row]
            cursors[row] = 0

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        if np.any((options or {}).get("state", 0)):
            raise ValueError("state cannot be set here: job counts do not say how old the jobs are")
        replay = self.tables
        self.jobs[rows], replay.runs[rows], replay.free[rows], replay.rates[rows] = 0, 0, 0, 1
        self._draw_contexts(rows)
        for row in rows.tolist():
            self._ends[row] = self._sources[row].rewind(self.random_start) or UNLIMITED
            self._sources[row].fill(replay.upcoming[row])

    def jobs_left(self, rows: Any) -> Any:
        return self._ends[rows] - self.tables.runs["cursor"][rows]

    def refill(self) -> int:
        cursors, chunk = self.tables.runs["cursor"], self.tables.upcoming.shape[1]
        furthest = int(cursors.max())
        if furthest < chunk:
            return chunk - furthest
        for row in np.flatnonzero(cursors == chunk).tolist():
            self._sources[row].fill(self.tables.upcoming[row])
            self._ends[row] -= chunk
            cursors[row] = 0
        return chunk - int(cursors.max())

    def take_tallies(self) -> Array:
        runs, names = self.tables.runs, [name for name, _ in TALLIES]
        tallies = np.column_stack([runs[name] for name in names])
        runs[names] = 0
        return tallies

    def observations(self) -> Array:
        return self._with_rates(self.jobs)

    def _with_rates(self, counts: Array) -> Array:
        rates = self.tables.rates
        return (
            np.hstack([counts, np.minimum(rates, MAX_RATE)], dtype="f4") if rates.size else counts
        )

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        self.refill()
        step = step_jobs(self.tables, self.jobs, self.streams, actions, paused)
        infos = make_info(step.elapsed, step.abandoned, step.outsourced, step.masks)
        return self._with_rates(step.observations), step.rewards, infos
