"""Observations and actions in an order and on a scale that say nothing about queues."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from cloudroute_env.model.instance import Instance
from cloudroute_env.model.spaces import observation_space
from cloudroute_env.support import Array, Bools, Floats32, Info, Ints

_HIGHEST = 16  # Each entry's highest value is uniform from 1 to this, whatever it counts.


class Shuffle(NamedTuple):
    """The agent's entry i is the state's entry `entries[i]`, and its action a is `actions[a]`."""

    entries: Ints
    scales: Floats32
    actions: Ints

    @classmethod
    def drawn(cls, instance: Instance, stream: np.random.BitGenerator) -> "Shuffle":
        """From the raw `stream`, which NumPy keeps the same in every release."""
        highest = observation_space(instance).high
        entries = stream.random_raw(len(highest)).argsort()
        tops = 1 + (_HIGHEST - 1) * (stream.random_raw(len(highest)) / 2**64)
        actions = stream.random_raw(len(instance.nodes) + 1).argsort()
        return cls(entries, (tops / highest[entries]).astype(np.float32), actions)

    def observations(self, states: Array) -> Floats32:
        return states.take(self.entries, axis=-1).astype(np.float32) * self.scales

    def space(self, raw: Any) -> gym.spaces.Box:
        return gym.spaces.Box(0, self.observations(raw.high), dtype=np.float32)

    def by_action(self, values: Array) -> Array:
        """From the true order of the actions to the agent's, along the last axis."""
        return values.take(self.actions, axis=-1)

    def infos(self, infos: Info) -> Info:
        return {"action_mask": self.by_action(infos["action_mask"])}

    def by_true_action(self, values: Array) -> Array:
        return values.take(self.actions.argsort(), axis=-1)


class Shuffled(gym.Wrapper):
    """A scalar environment as an agent of the model-free division meets it."""

    def __init__(self, env: gym.Env, shuffle: Shuffle) -> None:
        super().__init__(env)
        self._shuffle, self.observation_space = shuffle, shuffle.space(env.observation_space)

    def reset(self, **arguments: Any) -> tuple[Array, Info]:
        state, info = self.env.reset(**arguments)
        return self._shuffle.observations(state), self._shuffle.infos(info)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, Info]:
        state, reward, terminated, truncated, info = self.env.step(self._shuffle.actions[action])
        return (
            self._shuffle.observations(state),
            reward,
            terminated,
            truncated,
            self._shuffle.infos(info),
        )

    def action_masks(self) -> Bools:
        return self._shuffle.by_action(self.env.get_wrapper_attr("action_masks")())
