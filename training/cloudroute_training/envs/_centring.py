"""Reward centring, which lets the discount come close to 1."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from cloudroute_baselines.evaluation.adapter import Observer
from cloudroute_env.support import Floats, Ints

_WINDOW = 200_000  # Steps that the running mean remembers.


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
