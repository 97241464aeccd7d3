"""`CloudRouteStale-v0`, scalar and vector."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from cloudroute_env.dynamics.batch import make_info
from cloudroute_env.dynamics.chain_tables import ChainTables
from cloudroute_env.dynamics.stale import StaleBatch, stale_step_one
from cloudroute_env.dynamics.uniformization import UniformizedBatch
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.support import Array, Info

from .scalar import ScalarEnv
from .vector import AutoresetEnv


class CloudRouteStaleEnv(ScalarEnv, gym.Env):  # skrl looks at the direct bases.
    """`CloudRouteStale-v0`: `CloudRoute-v0` for a router that polls its nodes only now and then.

    The counts are refreshed at a reset, and at the first arrival that comes at least `refresh`
    after the last refresh. Under the same seed and actions, the system itself, the rewards and the
    info's `elapsed`, `abandoned` and `outsourced` are those of `CloudRoute-v0`.

    Observation:
        A float32 array. It begins as that of `CloudRoute-v0`, with the job counts of the last
        refresh and any flags of the present class and regime. Then come the jobs that have joined
        each node since that refresh, and last the time since it.

    Info:
        `action_mask` goes by the counts of the last refresh. A job that is sent to a node which has
        filled up since then is outsourced.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        refresh: The least time between two refreshes, in the unit of the instance's rates. With 0
            the counts are always fresh. If the instance's file has units, its time is in seconds,
            and text such as "2 min" may be given.
        reward: As in `CloudRouteEnv`, like `start`, `render_mode` and `numpy_info`. A rendering
            shows the true counts.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("cloudroute_env:CloudRouteStale-v0", instance="tiny", refresh=100)
        >>> observation, info = env.reset(seed=0)
        >>> env.step(2)[0][:4].tolist()
        [0.0, 0.0, 0.0, 1.0]

    References:
        M. Mitzenmacher (2000), How useful is old information?, IEEE Transactions on Parallel and
        Distributed Systems 11, 6-20.
    """

    _batch: StaleBatch

    def __init__(
        self,
        instance: InstanceLike = "base1-dbs",
        refresh: float | str = 0.5,
        reward: str = "expected",
        start: str = "empty",
        render_mode: str | None = None,
        numpy_info: bool = False,
    ) -> None:
        batch = StaleBatch(UniformizedBatch(load_instance(instance), 1, reward, start), refresh)
        super().__init__(batch, render_mode, numpy_info)

    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        batch = self._batch
        observation = np.empty(batch.seen.size, np.float32)
        mask = np.empty(self._nodes + 1, np.int8)
        tables: ChainTables = batch.tables
        seen, ages, refresh, most = batch.polling
        reward, elapsed, abandoned, outsourced = stale_step_one(
            *tables,
            batch.jobs,
            batch.streams,
            seen,
            ages,
            refresh,
            most,
            action,
            observation,
            mask,
        )
        return observation, reward, False, make_info(elapsed, abandoned, outsourced, mask)


class CloudRouteStaleVectorEnv(AutoresetEnv, VectorEnv):  # skrl looks at the direct bases.
    """Copies of `CloudRouteStaleEnv`, all stepped in compiled code.

    Args:
        num_envs: The number of copies.
        instance: As in `CloudRouteStaleEnv`, like `refresh`, `reward` and `start`.
        max_episode_steps: As in `CloudRouteVectorEnv`, like `autoreset_mode`, `render_mode` and
            `numpy_info`.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("cloudroute_env:CloudRouteStale-v0", 3, instance="tiny")
        >>> envs.reset(seed=0)[0].shape
        (3, 5)
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base1-dbs",
        refresh: float | str = 0.5,
        reward: str = "expected",
        start: str = "empty",
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        numpy_info: bool = False,
    ) -> None:
        fresh = UniformizedBatch(load_instance(instance), num_envs, reward, start)
        batch = StaleBatch(fresh, refresh)
        super().__init__(batch, max_episode_steps, autoreset_mode, render_mode, numpy_info)
