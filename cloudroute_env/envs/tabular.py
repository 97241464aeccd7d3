"""Observations for tabular methods."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from cloudroute_env.model.mdp import FiniteMDP
from cloudroute_env.model.states import MAX_STATES, TooLargeError, format_count, strides_of
from cloudroute_env.support import Array, Ints


def digits_of(env: Any, levels: Ints) -> Callable[[Array], Ints]:
    """A function that says which of its evenly spaced `levels` each entry of an observation has."""
    scales = (levels - 1) / env.observation_space.high
    return lambda observations: np.rint(observations * scales).astype(np.int64)


def table_size(levels: Ints) -> int:
    """Each flag of a class or a regime doubles it, as nothing says which flags go together."""
    if (size := math.prod(levels.tolist())) > MAX_STATES:
        raise TooLargeError(
            f"a table for every value of each entry of the observation would have "
            f"{format_count(size)} rows, over the limit of {MAX_STATES:,}; use another agent"
        )
    return size


def numbering(env: Any, levels: Ints) -> Callable[[Array], Ints]:
    """A function that numbers observations by those digits."""
    table_size(levels)
    digits, strides = digits_of(env, levels), np.array(strides_of(tuple(levels)))
    return lambda observations: digits(observations) @ strides


class TabularObservation(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """A wrapper for tabular methods, which observes the number of the state.

    Args:
        env: An environment whose observations are the job counts.

    Attributes:
        mdp: The `FiniteMDP` that numbers the states. It is None on a track that hides the rates,
            where the numbers come from `env.levels`.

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
        self.mdp: FiniteMDP | None = None
        if not env.has_wrapper_attr("instance"):
            levels = env.get_wrapper_attr("levels")
            self._number = numbering(env.unwrapped, levels)
            self.observation_space = gym.spaces.Discrete(table_size(levels))
            return
        self.mdp = FiniteMDP(env.get_wrapper_attr("instance"))
        if env.observation_space.shape != (len(self.mdp._strides),):
            raise ValueError("TabularObservation needs observations that are only the job counts")
        self.observation_space = gym.spaces.Discrete(self.mdp.num_states)

    def observation(self, observation: Any) -> int:
        if self.mdp is None:
            return int(self._number(observation))
        return int(observation.astype(int) @ self.mdp._strides)
