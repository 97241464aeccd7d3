"""One value for the whole problem, which makes its own simulator and environments."""

from dataclasses import dataclass, replace
from typing import Any

from cloudroute_env.dynamics.batch import Batch
from cloudroute_env.dynamics.replay import ReplayBatch
from cloudroute_env.dynamics.stale import checked_refresh, polled
from cloudroute_env.dynamics.uniformization import UniformizedBatch
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.workloads.room import require_replayable, with_room_for
from cloudroute_env.workloads.workload import Workload, WorkloadLike, load_workload

from .cloudroute import CloudRouteEnv, CloudRouteVectorEnv
from .cloudroute_jobs import CloudRouteJobsEnv, CloudRouteJobsVectorEnv
from .cloudroute_stale import CloudRouteStaleEnv, CloudRouteStaleVectorEnv
from .scalar import ScalarEnv
from .vector import AutoresetEnv

_CHUNK = 4096  # Jobs that a workload draws at a time. The same seed and chunk give the same jobs.


@dataclass(frozen=True)
class Setting:
    """A system, where its jobs come from, and how old the job counts are that the router sees.

    Without a `workload` the jobs follow the model, and without a `refresh` the counts are fresh.
    `within` is no part of the problem: scores count the jobs that start within this time.
    """

    instance: Instance
    workload: Workload | None = None
    refresh: float | None = None
    within: float | None = None

    @classmethod
    def of(
        cls,
        instance: InstanceLike,
        workload: WorkloadLike = None,
        refresh: float | str | None = None,
    ) -> "Setting":
        """From the arguments of a public function, which are checked here."""
        instance = load_instance(instance)
        period = None if refresh is None else checked_refresh(instance, refresh)
        if workload is None:
            return cls(instance, None, period)
        require_replayable(instance)  # Before a long log is read.
        return cls(instance, load_workload(workload, instance), period)

    @property
    def is_the_model(self) -> bool:
        """Whether this is the Markov decision process that the exact methods solve."""
        return self.workload is None and self.refresh is None

    @property
    def log_rows(self) -> range | None:
        return None if self.workload is None else self.workload.rows

    @property
    def keywords(self) -> dict[str, Any]:
        """As the public functions and the environments take it."""
        given = {"instance": self.instance, "workload": self.workload, "refresh": self.refresh}
        return {name: value for name, value in given.items() if value is not None}

    def on(self, instance: Instance) -> "Setting":
        return replace(self, instance=instance)

    def with_room(self) -> "Setting":
        """The same, with default capacities that suit the workload."""
        if self.workload is None:
            return self
        return self.on(with_room_for(self.instance, self.workload))

    def batch(
        self, copies: int, reward: str = "expected", start: str = "empty", rates: bool = False
    ) -> Batch:
        """The simulator. Only the model has a choice of `reward`, and only a workload `rates`."""
        batch: Batch
        if self.workload is None:
            batch = UniformizedBatch(self.instance, copies, reward, start)
        else:
            batch = ReplayBatch(
                self.instance, copies, self.workload, start, rates, _CHUNK, self.within or 0.0
            )
        return polled(batch, self.refresh)

    def env(self, reward: str = "expected", start: str = "empty", rates: bool = False) -> ScalarEnv:
        """Under one seed, it meets the same jobs as a row of `batch`."""
        env = self._classes()[0](**replace(self, workload=None).keywords)
        env._batch = self.batch(1, reward, start, rates)
        env.observation_space = env._batch.observation_space
        return env

    def vector_env(self, copies: int, **options: Any) -> AutoresetEnv:
        """`options` are those of `gym.make_vec`."""
        return self._classes()[1](copies, **self.keywords, **options)

    def _classes(self) -> tuple[Any, Any]:
        if self.workload is not None:
            return CloudRouteJobsEnv, CloudRouteJobsVectorEnv
        if self.refresh is not None:
            return CloudRouteStaleEnv, CloudRouteStaleVectorEnv
        return CloudRouteEnv, CloudRouteVectorEnv
