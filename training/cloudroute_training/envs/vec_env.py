"""A native vector environment as a Stable-Baselines3 `VecEnv`, and the centring of its rewards."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from cloudroute_baselines.evaluation.adapter.systems import Observer
from cloudroute_env.envs.cloudroute_tasks import CloudRouteTasksVectorEnv
from cloudroute_env.envs.setting import Setting
from cloudroute_env.envs.vector import AutoresetEnv, stagger_episodes
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.support import Array, Floats, Floats32, Ints

_WINDOW = 200_000  # Steps that the running mean remembers.


def _per_row(infos: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in infos if not key.startswith(("_", "final_"))]
    columns = [infos[key].tolist() if infos[key].ndim == 1 else infos[key] for key in keys]
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


class NativeVecEnv(VecEnv, Observer):
    """Steps all environments of `env`, which resets in the same step, in one call.

    With `infos=False` the infos hold only what bootstrapping needs, which is faster.
    With `stagger=True` the first episodes have different lengths, so later ones end apart.
    """

    def __init__(self, env: AutoresetEnv, infos: bool = True, stagger: bool = False) -> None:
        if env.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            raise ValueError("autoreset_mode must be SAME_STEP")
        self.env = env
        self._full_infos, self._stagger = infos, stagger
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Floats32:
        states = [options.get("state") for options in self._options]
        if len({state is None for state in states}) > 1:
            raise ValueError("give a state in the options of every environment, or of none")
        options = self._options[0] | ({} if states[0] is None else {"state": states})
        observations, infos = self.env.reset(seed=self._seeds, options=options)
        if self._stagger:
            stagger_episodes(self.env)
        self.reset_infos = _per_row(infos) if self._full_infos else self.reset_infos
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, batch = self.env.step(self._actions)
        infos = _per_row(batch) if self._full_infos else [{} for _ in range(self.num_envs)]
        if "final_obs" in batch:
            last = _per_row(batch["final_info"]) if self._full_infos else infos
            for row in np.flatnonzero(truncated):
                self.reset_infos[row] = infos[row]
                infos[row] = last[row] | {
                    "terminal_observation": batch["final_obs"][row],
                    "TimeLimit.truncated": True,
                }
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        single = f"single_{attr_name}"  # The spaces of one environment, not of the batch.
        value = getattr(self.env, single if hasattr(self.env, single) else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if indices is not None:
            raise ValueError("the environments are one object; set the attribute on all of them")
        if not hasattr(self.env, attr_name):
            raise AttributeError(f"the environments have no {attr_name}; make new ones with it")
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"only action_masks can be called per environment: {method_name}")
        masks = self.env.action_masks()
        return [masks[row] for row in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs


def make_vec_env(
    instance: InstanceLike | Sequence[InstanceLike],
    n_envs: int = 1,
    seed: int | None = None,
    *,
    infos: bool = True,
    **options: Any,
) -> VecEnv:
    """Make environments for Stable-Baselines3 that are all stepped in one compiled call.

    Args:
        instance: A name, a file, a dict or an `Instance`. A list gives `CloudRouteTasks-v0` with
            those `instances`, which takes its own `options`.
        n_envs: The number of environments.
        seed: Environment i is seeded with `seed` + i at the first reset.
        infos: If it is False, the infos hold only what training needs, which is faster.
        **options: Those of `gym.make`: `reward`, `start` and `max_episode_steps`. With a
            `workload`, the environment is `CloudRouteJobs-v0`, and with only a `refresh` it is
            `CloudRouteStale-v0`. None for either means that it is not given.

    Examples:
        >>> from cloudroute_training import make_vec_env
        >>> make_vec_env("tiny", 16, seed=0).reset().shape
        (16, 2)
    """
    n_envs = options.pop("num_envs", n_envs)  # Gymnasium's name for it.
    mode = AutoresetMode.SAME_STEP
    native: AutoresetEnv
    if isinstance(instance, Sequence) and not isinstance(instance, str):
        native = CloudRouteTasksVectorEnv(n_envs, instance, autoreset_mode=mode, **options)
    else:
        workload = options.pop("workload", None)
        if workload is None and "observe_rates" in options:
            workload = {}  # The model's own traffic, job by job.
        setting = Setting.of(instance, workload, options.pop("refresh", None))
        native = setting.vector_env(n_envs, autoreset_mode=mode, **options)
    env = NativeVecEnv(native, infos)
    if seed is not None:
        env.seed(seed)
    return env


class CentredReward(VecEnvWrapper, Observer):
    """Subtracts the running mean reward.

    That takes the term mean/(1 − γ), common to all states, out of the values, and leaves the
    differences between states for the network to learn.
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self.mean, self._seen = 0.0, 0

    def resume(self, mean: float, steps: int) -> None:
        """Go on from the `mean` that a run had after so many `steps`."""
        self.mean, self._seen = mean, min(steps, _WINDOW)

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._seen = min(self._seen + self.num_envs, max(_WINDOW, self.num_envs))
        self.mean += (float(rewards.mean()) - self.mean) * self.num_envs / self._seen
        return observations, rewards - np.float32(self.mean), dones, infos


class ContextMeans:
    """The running mean of the reward in each of so many contexts."""

    def __init__(self, contexts: int) -> None:
        self._means, self._seen = np.zeros((2, contexts))

    def update(self, contexts: Ints, rewards: Floats) -> Floats:
        """Take in a step of all environments, and return the mean of each one's context."""
        counts = np.bincount(contexts, minlength=len(self._means))
        errors = np.bincount(contexts, rewards, len(counts)) - counts * self._means
        self._seen = np.minimum(self._seen + counts, max(_WINDOW, len(contexts)))
        self._means += errors / np.maximum(self._seen, 1)
        return self._means[contexts]
