"""Observations for tabular methods."""

from typing import Any

import gymnasium as gym

from cloudroute_env.model.mdp import FiniteMDP


class TabularObservation(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """A wrapper for tabular methods, which observes the number of the state.

    Args:
        env: An environment whose observations are the job counts.

    Attributes:
        mdp: The `FiniteMDP` that numbers the states.

    Examples:
        >>> import gymnasium as gym
        >>> from cloudroute_env import TabularObservation
        >>> env = TabularObservation(gym.make("CloudRoute-v0", instance="tiny"))
        >>> env.reset(options={"state": [1, 2]})[0]
        8
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.mdp = FiniteMDP(env.get_wrapper_attr("instance"))
        if env.observation_space.shape != (len(self.mdp._strides),):
            raise ValueError("TabularObservation needs observations that are only the job counts")
        self.observation_space = gym.spaces.Discrete(self.mdp.num_states)

    def observation(self, observation: Any) -> int:
        return int(observation.astype(int) @ self.mdp._strides)
