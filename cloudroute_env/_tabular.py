"""Observations for tabular methods."""

from typing import Any

import gymnasium as gym

from ._mdp import FiniteMDP


class TabularObservation(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """Observes the state's number in `mdp`, a `FiniteMDP`, instead of the job counts."""

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.mdp = FiniteMDP(env.get_wrapper_attr("instance"))
        if env.observation_space.shape != (len(self.mdp.shape),):
            raise ValueError("TabularObservation needs observations that are only the job counts")
        self.observation_space = gym.spaces.Discrete(self.mdp.num_states)

    def observation(self, observation: Any) -> int:
        return int(observation @ self.mdp._strides)
