"""`CloudRouteJobs-v0`, scalar and vector."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from cloudroute_env.dynamics.batch import Batch
from cloudroute_env.dynamics.replay import ReplayBatch
from cloudroute_env.dynamics.stale import polled
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import system_key
from cloudroute_env.support import Array, Info
from cloudroute_env.workloads.room import require_replayable, with_room_for_all
from cloudroute_env.workloads.workload import WorkloadLike, load_workload

from .scalar import ScalarEnv, first_row
from .vector import AutoresetEnv


def _batch(
    source: InstanceLike,
    copies: int,
    workload: WorkloadLike,
    start: str,
    observe_rates: bool,
    refresh: float | str | None,
) -> Batch:
    instance = load_instance(source)
    require_replayable(instance)  # Before a long log is read.
    roomy = with_room_for_all(instance, workload := load_workload(workload, instance))
    most = sum(instance.capacities) + max(roomy.capacities)  # One node could hold all that wait.
    replay = ReplayBatch(roomy, copies, workload, start, observe_rates, most_jobs=most)
    batch = polled(replay, refresh)
    # A model keeps its space when it is saved, and so is known to fit whatever its capacities are.
    vars(batch.observation_space)["made_for"] = system_key(instance)
    return batch


class CloudRouteJobsEnv(ScalarEnv, gym.Env):  # skrl looks at the direct bases.
    """`CloudRouteJobs-v0`: route jobs that each have their own arrival time, size and deadline.

    The jobs come from a workload, and a seed fixes them whatever the policy does. Actions, info
    and rendering are those of `CloudRouteEnv`.

    Observation:
        That of `CloudRouteEnv`. With `observe_rates=True` it goes on with three recent arrival
        rates, relative to λ, which look back about 4, 32 and 256 mean gaps between arrivals. For
        such a window w, the rate r starts at 1, and becomes (r + 1/w)·exp(−λ·t/w) when the next job
        comes after the time t. With a `refresh` the counts are stale, and it ends as that of
        `CloudRouteStaleEnv` does.

    Reward:
        The job's own profit, which is known as soon as it is routed. It is 1 if the job meets its
        deadline, 0 if it does not, and 1 − C if it is outsourced. `info["abandoned"]` is 1 if this
        job misses its deadline. With classes, each job's class is drawn by their shares, its price
        takes the place of 1, and a node's fee is taken off.

    Start:
        The system starts empty.

    End:
        An episode is truncated at the time limit, and after the last row of a log.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        workload: Anything that `load_workload` takes. By default the jobs follow the model.
            On any others, each default capacity grows until no policy could fill it.
        observe_rates: Whether the observation includes the recent arrival rates.
        start: "empty" begins at the first job of a log or of a day, and "random" at any job.
        render_mode: As in `CloudRouteEnv`, like `numpy_info`.
        refresh: As in `CloudRouteStaleEnv`. By default the counts are fresh.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make(
        ...     "cloudroute_env:CloudRouteJobs-v0",
        ...     instance="tiny",
        ...     workload={"arrivals": "bursty"},
        ...     observe_rates=True,
        ... )
        >>> env.reset(seed=0)[0].tolist()
        [0.0, 0.0, 1.0, 1.0, 1.0]
    """

    def __init__(
        self,
        instance: InstanceLike = "base1-dbs",
        workload: WorkloadLike = None,
        observe_rates: bool = False,
        start: str = "empty",
        render_mode: str | None = None,
        numpy_info: bool = False,
        refresh: float | str | None = None,
    ) -> None:
        batch = _batch(instance, 1, workload, start, observe_rates, refresh)
        super().__init__(batch, render_mode, numpy_info)

    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        left = int(self._batch.jobs_left(np.arange(1))[0])
        if not left:
            raise gym.error.ResetNeeded("the log has ended; call reset")
        observations, rewards, infos = self._batch.advance(np.array([action]), np.zeros(1, bool))
        return observations[0], rewards.item(), left == 1, first_row(infos)


class CloudRouteJobsVectorEnv(AutoresetEnv, VectorEnv):  # skrl looks at the direct bases.
    """Copies of `CloudRouteJobsEnv`, which are seeded as in `CloudRouteVectorEnv`.

    Args:
        num_envs: The number of copies.
        instance: As in `CloudRouteJobsEnv`, like `workload`, `observe_rates`, `start` and
            `refresh`.
        max_episode_steps: The time limit of an episode. None or -1 means that there is none.
        autoreset_mode: When a finished copy starts again; any of Gymnasium's three modes.
        render_mode: It must be None. To render, use scalar environments.
        numpy_info: As in `CloudRouteEnv`.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("cloudroute_env:CloudRouteJobs-v0", 8, instance="tiny")
        >>> envs.reset(seed=0)[0].shape
        (8, 2)
    """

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
        numpy_info: bool = False,
        refresh: float | str | None = None,
    ) -> None:
        batch = _batch(instance, num_envs, workload, start, observe_rates, refresh)
        super().__init__(batch, max_episode_steps, autoreset_mode, render_mode, numpy_info)
