"""The wrapper of `track_regret` for a Stable-Baselines3 `VecEnv`. Importing it loads torch."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Array, Info

from .adapter.systems import Observer
from .regret import EPISODE_REGRET, REGRET, RESET_FIRST, regret_accumulator, true_states


class VecRegretTracker(VecEnvWrapper, Observer):
    def __init__(self, venv: VecEnv, instance: Instance, is_hidden: bool) -> None:
        super().__init__(venv)
        self._is_hidden = is_hidden
        self._accumulator, self._started = regret_accumulator(instance, venv.num_envs), False

    def reset(self) -> Array:
        observations: Any = self.venv.reset()
        self._accumulator.begin(
            slice(None), true_states(self.venv) if self._is_hidden else observations
        )
        self._started = True
        return observations

    def step_async(self, actions: Array) -> None:
        if not self._started:
            raise gym.error.ResetNeeded(RESET_FIRST)
        self._actions = np.array(actions)
        self.venv.step_async(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        step: Any = self.venv.step_wait()
        observations, rewards, dones, infos = step
        states = true_states(self.venv) if self._is_hidden else observations
        regrets = self._accumulator.step(self._actions, states).tolist()
        for info, regret in zip(infos, regrets, strict=True):
            info[REGRET] = regret
        if np.count_nonzero(dones):
            sums = self._accumulator.close_episodes(dones)
            for row in np.flatnonzero(dones):
                infos[row][EPISODE_REGRET] = sums.item(row)
        return observations, rewards, dones, infos
