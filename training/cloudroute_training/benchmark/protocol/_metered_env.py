"""The environments that an agent learns in on the online and the stale track."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from cloudroute_env.envs import AutoresetEnv, ScalarEnv, first_row
from cloudroute_env.support import Array, Info
from cloudroute_training.algorithms import NativeVecEnv

from ._meter import Meter
from ._problem import Problem

_EPISODE_STEPS = 1000


class _MeteredVectorEnv(AutoresetEnv, VectorEnv):  # skrl looks at the direct bases.
    pass


class MeteredEnv(ScalarEnv, gym.Env):
    """docs/tracks.md describes what it offers. Where the rates are hidden, it has no `instance`."""

    metadata = {"render_modes": []}  # noqa: RUF012

    def __init__(self, problem: Problem, meter: Meter) -> None:
        super().__init__(meter.new_batch(1), None)
        self.terms, self.refresh = problem.terms(), problem.setting.refresh
        self._meter, self._hides_rates, self._age = meter, problem.hides_rates, 0
        if self._hides_rates:
            del self.instance

    @property
    def steps_left(self) -> int:
        return self._meter.steps - self._meter.used

    def reset(self, **arguments: Any) -> tuple[Array, Info]:
        self._age = 0
        return super().reset(**arguments)

    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        observations, rewards, infos = self._batch.advance(np.array([action]), np.zeros(1, bool))
        self._age += 1
        return observations[0], float(rewards[0]), self._age >= _EPISODE_STEPS, first_row(infos)

    def vector(
        self,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = _EPISODE_STEPS,
        numpy_info: bool = False,
    ) -> AutoresetEnv:
        """So many more systems as a Gymnasium vector environment, on the same account."""
        batch = self._meter.new_batch(num_envs)
        envs = _MeteredVectorEnv(batch, max_episode_steps, autoreset_mode, None, numpy_info)
        if self._hides_rates:
            del envs.instance
        return envs

    def vec_env(self, n_envs: int, infos: bool = True) -> VecEnv:
        """The same for Stable-Baselines3. `infos` is as in `make_vec_env`."""
        return NativeVecEnv(self.vector(n_envs, AutoresetMode.SAME_STEP), infos)
