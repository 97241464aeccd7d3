"""What stands between an instance and an agent that did not learn on its own observations.

Both kinds change each observation on its own, and give the true action `actions[a]` for the
agent's action a.
"""

from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np

from cloudroute_env.model.instance import Instance
from cloudroute_env.model.spaces import observation_space
from cloudroute_env.model.task_space import TaskSpace, fixed_entries, state_places
from cloudroute_env.support import Array, Bools, Floats32, Info, Ints

_HIGHEST = 16  # Each entry's highest value is uniform from 1 to this, whatever it counts.


class Shuffle(NamedTuple):
    """An order and a scale that say nothing of queues. Entry i is the state's `entries[i]`."""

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


class Padding:
    """An instance as `CloudRouteTasks-v0` shows it. An action for a missing node outsources."""

    def __init__(self, space: TaskSpace, instance: Instance) -> None:
        self._space, self._true_actions = space, len(instance.nodes) + 1
        self.fixed, self.places = fixed_entries(space, instance), state_places(space, instance)
        self.actions = np.pad(np.arange(self._true_actions), (0, space.nodes - len(instance.nodes)))

    def observations(self, states: Array) -> Floats32:
        seen = np.tile(self.fixed, (*states.shape[:-1], 1))
        seen[..., self.places] = states
        return seen

    def space(self, raw: Any) -> gym.spaces.Box:
        return self._space

    def by_action(self, values: Array) -> Array:
        padded = np.zeros((*values.shape[:-1], len(self.actions)), values.dtype)
        padded[..., : self._true_actions] = values
        return padded

    def infos(self, infos: Info) -> Info:
        return infos | {"action_mask": self.by_action(infos["action_mask"])}

    def by_true_action(self, values: Array) -> Array:
        return values @ np.eye(self._true_actions)[self.actions]


Encoding: TypeAlias = Shuffle | Padding


class Encoded(gym.Wrapper):
    """A scalar environment as the agent meets it."""

    def __init__(self, env: gym.Env, encoding: Encoding) -> None:
        super().__init__(env)
        self._encoding, self.observation_space = encoding, encoding.space(env.observation_space)
        self.action_space = gym.spaces.Discrete(len(encoding.actions))

    def reset(self, **arguments: Any) -> tuple[Array, Info]:
        state, info = self.env.reset(**arguments)
        return self._encoding.observations(state), self._encoding.infos(info)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, Info]:
        state, reward, terminated, truncated, info = self.env.step(self._encoding.actions[action])
        seen, info = self._encoding.observations(state), self._encoding.infos(info)
        return seen, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        return self._encoding.by_action(self.env.get_wrapper_attr("action_masks")())
