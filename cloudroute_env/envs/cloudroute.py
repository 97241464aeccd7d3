"""`CloudRoute-v0`, scalar and vector."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from cloudroute_env.dynamics.batch import make_info
from cloudroute_env.dynamics.uniformization import UniformizedBatch, step_one
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.support import Array, Info

from .scalar import ScalarEnv
from .vector import AutoresetEnv


class CloudRouteEnv(ScalarEnv, gym.Env):  # skrl looks at the direct bases.
    """`CloudRoute-v0`: route each arriving job to one of n nodes, or outsource it.

    A step handles one job and runs the system on to the next arrival.

    Observation:
        A float32 array with the number of jobs at each node, as the arriving job finds them.
        If the instance has several classes, a flag for each follows, which is 1 for the job's own.
        If it has several regimes, a flag for each comes last.

    Action:
        0 outsources the job, and k sends it to node k. A job is also outsourced if its node is
        full, or is closed to its class.

    Reward:
        With `reward="expected"` it is the job's expected profit: 1 less its chance of a refund, or
        1 − C if it is outsourced. With "realized" it is 1, less C if the job is outsourced, less
        the number of jobs that abandon before the next arrival. Both average to the profit per job.
        With classes, the job's price takes the place of 1, a node's fee is taken off, and each
        refund is the price of the job that is lost.

    Start:
        The system starts empty, or in a random state. `reset(options={"state": [...]})` sets the
        job counts, or the whole observation. Otherwise the class and the regime are drawn as an
        arriving job finds them in the long run.

    Seeding:
        `reset(seed=...)` fixes all that follows, and a copy of the environment has the same future.
        To give a copy a future of its own, assign a new generator to its `np_random`.

    End:
        An episode never terminates. `gym.make` truncates it after 1,000 steps, unless
        `max_episode_steps` says otherwise.

    Info:
        `elapsed` is the time from this job to the next, and `abandoned` counts the jobs lost in
        that time. `outsourced` says whether this job was. `action_mask` has a 0 for each node that
        is full or closed to the next job.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        reward: "expected" or "realized".
        start: "empty" or "random".
        render_mode: "ansi" for text, "rgb_array" for a frame, or "human" to show every step in the
            terminal.
        numpy_info: Whether the info holds only NumPy values and a mask of booleans, as TorchRL
            requires. By default it holds Python numbers and the int8 mask that Gymnasium takes.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("cloudroute_env:CloudRoute-v0", instance="tiny")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> reward, info["outsourced"]
        (0.5, True)

    References:
        J. Niño-Mora (2019), Computers & Operations Research 103, 221-236,
        doi:10.1016/j.cor.2018.11.012.
    """

    _batch: UniformizedBatch

    def __init__(
        self,
        instance: InstanceLike = "base1-dbs",
        reward: str = "expected",
        start: str = "empty",
        render_mode: str | None = None,
        numpy_info: bool = False,
    ) -> None:
        batch = UniformizedBatch(load_instance(instance), 1, reward, start)
        super().__init__(batch, render_mode, numpy_info)

    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        batch = self._batch
        observation = np.empty(batch.jobs.size, np.float32)
        mask = np.empty(self._nodes + 1, np.int8)
        reward, elapsed, abandoned, outsourced = step_one(
            *batch.tables, batch.jobs, batch.streams, action, observation, mask
        )
        return observation, reward, False, make_info(elapsed, abandoned, outsourced, mask)


class CloudRouteVectorEnv(AutoresetEnv, VectorEnv):  # skrl looks at the direct bases.
    """Copies of `CloudRouteEnv`, all stepped in one compiled call.

    After `reset(seed=s)`, copy i follows the scalar environment that is seeded with s + i.

    Args:
        num_envs: The number of copies.
        instance: As in `CloudRouteEnv`, like `reward` and `start`.
        max_episode_steps: The time limit of an episode. None or -1 means that there is none.
        autoreset_mode: When a finished copy starts again; any of Gymnasium's three modes.
        render_mode: It must be None. To render, use scalar environments.
        numpy_info: As in `CloudRouteEnv`.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("cloudroute_env:CloudRoute-v0", 3, instance="tiny")
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step([0, 1, 2])[1].tolist()
        [0.5, 1.0, 1.0]
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base1-dbs",
        reward: str = "expected",
        start: str = "empty",
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        numpy_info: bool = False,
    ) -> None:
        batch = UniformizedBatch(load_instance(instance), num_envs, reward, start)
        super().__init__(batch, max_episode_steps, autoreset_mode, render_mode, numpy_info)


def reward_kind(env: object) -> str:
    """The `reward` argument that `env` was made with; "expected" if it has none."""
    return env._batch.reward_kind() if isinstance(env, ScalarEnv | AutoresetEnv) else "expected"
