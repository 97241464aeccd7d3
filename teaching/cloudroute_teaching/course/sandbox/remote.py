"""The environment as the student's learner sees it. Every step is taken in the marker's process."""

import builtins
from typing import Any

import gymnasium as gym
import numpy.random  # noqa: F401  A space that is sent here holds a generator.

from . import child

_policies: list[Any] = []


class NoStepsLeftError(RuntimeError):
    pass


def _ask(number: int, name: str, *arguments: Any, **options: Any) -> Any:
    child.send("request", [number, name, arguments, options])
    error, value = child.receive()
    if error == "OutOfStepsError":
        raise NoStepsLeftError(value)
    if error:
        raise getattr(builtins, error, RuntimeError)(value)
    return value


class _Remote:
    def __init__(self, number: int, attributes: dict[str, Any]) -> None:
        self._number = number
        vars(self).update(attributes)

    def reset(self, **options: Any) -> Any:
        return _ask(self._number, "reset", **options)

    def step(self, action: Any) -> Any:
        return _ask(self._number, "step", action)


class RemoteVectorEnv(_Remote, gym.vector.VectorEnv):
    pass


class RemoteEnv(_Remote, gym.Env):
    @property
    def steps_left(self) -> int:
        return _ask(self._number, "steps_left")

    @property
    def systems_left(self) -> int:
        return _ask(self._number, "systems_left")

    def another(self) -> "RemoteEnv":
        return _ask(self._number, "another")

    def vector(self, *arguments: Any, **options: Any) -> RemoteVectorEnv:
        if isinstance(mode := options.get("autoreset_mode"), gym.vector.AutoresetMode):
            options["autoreset_mode"] = mode.value
        return _ask(self._number, "vector", *arguments, **options)

    def hand_in(self, policy: Any) -> Any:
        _policies[:] = [policy]
        return policy


def learn(env: RemoteEnv, seed: int) -> None:
    _policies.clear()
    try:
        policy = child.apply("learn", env, seed)
    except NoStepsLeftError:
        if not _policies:
            raise
    else:
        _policies[:] = _policies if policy is None else [policy]
    if not (_policies and callable(_policies[0])):
        raise TypeError("learn must return a function from observations to actions")


def act(observations: Any) -> Any:
    return _policies[0](observations)
