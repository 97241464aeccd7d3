"""The wrappers that stand between a Stable-Baselines3 model and its environment."""

import copy
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym

from cloudroute_env.envs import reward_kind
from cloudroute_env.support import Floats32

from ._systems import SideBySide, System, stacked

# Wrappers are known by name, because that is all that can be seen of one in another process.
_TIME_LIMITS = {"TimeLimit", "PatchedTimeLimit"}  # The second is the RL Zoo's.
_ONLY_WATCH = {
    *_TIME_LIMITS,
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("RenderCollection", "RecordVideo", "HumanRendering"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("RegretTracker", "VectorRegretTracker", "VecRegretTracker"),
}
_ONLY_REWARDS = {"NormalizeReward", "ClipReward", "TransformReward", "CentredReward"}


def keeps_observations(wrapper: Any) -> bool:
    """Whether a wrapper, or one of this name, is known to change no observation and no action."""
    name = wrapper if isinstance(wrapper, str) else type(wrapper).__name__
    if name == "VecNormalize":
        return not wrapper.norm_obs
    kind = type(wrapper)
    rewards_only = kind.__base__ is gym.RewardWrapper and not {"step", "reset"} & vars(kind).keys()
    return rewards_only or kind is System or name in _ONLY_WATCH or name in _ONLY_REWARDS


def wrapper_names(text: str) -> list[str]:
    """The wrappers, and last the environment, in what `str` gives for a scalar environment."""
    return re.findall(r"<(\w+)(?=[< ])", text)


def _layers(env: Any, inner: str) -> Iterator[Any]:
    """`env` and all that it wraps, from the outside in."""
    yield env
    if inner in vars(env) and (inner == "venv" or isinstance(env, gym.Wrapper)):
        yield from _layers(vars(env)[inner], inner)


def scalar_layers(env: gym.Env) -> list[Any]:
    """`env` and all that it wraps, from the inside out."""
    return list(_layers(env, "env"))[::-1]


def training_env(agent: Any) -> Any:
    """A model's `VecEnv`, or None. The shared agent has one, but takes raw observations."""
    library = sys.modules.get("stable_baselines3.common.vec_env")
    env = getattr(agent, "env", None)
    is_model = library and isinstance(env, library.VecEnv) and not hasattr(agent, "for_instance")
    return env if is_model else None


def innermost_space(agent: Any) -> Any:
    """The observation space under the agent's wrappers, as far as they can be seen."""
    found = Wrappers.of(agent)
    innermost = (found.scalar or found.vector or [agent])[0]
    return getattr(innermost, "observation_space", None)


class _Inert:
    """Stands in a copied wrapper for an open file, a lock or a logger, and does nothing."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> Any:
        return self

    __enter__ = __call__

    def __exit__(self, *_: Any) -> None:
        pass


def _copied(wrapper: Any, replaced: dict[int, Any]) -> Any:
    """A deep copy in which some objects are `replaced`, by their ids."""
    clone = object.__new__(type(wrapper))
    memo = replaced | {id(wrapper): clone}
    for name, value in vars(wrapper).items():
        try:
            # A `VecEnvWrapper` lists the members of its class, which need no copy.
            vars(clone)[name] = value if name == "class_attributes" else copy.deepcopy(value, memo)
        except TypeError:
            vars(clone)[name] = _Inert()
    if hasattr(clone, "update_running_mean"):  # Gymnasium's wrappers that normalise.
        clone.update_running_mean = False
    return clone


@dataclass(frozen=True)
class Wrappers:
    """Two stacks, each from the inside out, that begin with what is wrapped.

    `scalar` is around the first of a model's environments, if that is in this process.
    """

    scalar: list[Any] = field(default_factory=list)
    vector: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, agent: Any) -> "Wrappers":
        if (env := training_env(agent)) is None:
            return cls()
        vector = list(_layers(env, "venv"))[::-1]
        envs = vars(vector[0]).get("envs")
        return cls(scalar_layers(envs[0]) if envs else [], vector)

    @property
    def active(self) -> list[Any]:
        """The wrappers that may change observations or actions."""
        return [w for w in (*self.scalar[1:], *self.vector[1:]) if not keeps_observations(w)]

    @property
    def bottom(self) -> Any:
        """The environment under all wrappers, if it is in this process."""
        return next(iter(self.scalar or [vars(venv).get("env") for venv in self.vector]), None)

    @property
    def reward(self) -> str:
        """The kind of reward that the wrappers got. One of them may pass it on to the agent."""
        return reward_kind(self.bottom)

    @property
    def normalisers(self) -> list[Any]:
        return [w for w in self.vector[1:] if hasattr(type(w), "normalize_obs")]

    @property
    def fixed_size(self) -> int | None:
        """The number of environments, if a wrapper cannot be copied for any other number."""
        resizable = {"VecNormalize", "VecFrameStack", *_ONLY_WATCH, *_ONLY_REWARDS}
        sizes = [w.num_envs for w in self.vector[1:] if type(w).__name__ not in resizable]
        return sizes[0] if sizes else None

    def remote_names(self) -> list[str]:
        """The wrappers in other processes that are not known to be harmless."""
        bottom = vars(self.vector[0]) if self.vector else {}
        if "remotes" not in bottom or bottom["closed"] or bottom["waiting"]:
            return []
        names = wrapper_names(self.vector[0].env_method("__str__", indices=0)[0])[:-1]
        return [name for name in names if not keeps_observations(name)]

    def around(self, env: gym.Env) -> gym.Env:
        """Copies of the scalar wrappers around another environment."""
        if not self.active:
            return env
        names = [type(wrapper).__name__ for wrapper in self.scalar[1:]]
        # A wrapper that shows the time to the agent needs its episodes to end.
        timed = any("Time" in name and name not in _TIME_LIMITS for name in names)
        replaced: dict[int, Any] = {id(base): env.unwrapped for base in self.scalar[:1]}
        for name, wrapper in zip(names, self.scalar[1:], strict=True):
            if name not in _ONLY_WATCH or (name in _TIME_LIMITS and timed):
                env, inner = _copied(wrapper, replaced), env
                env.env = inner
                # Some wrappers change the spaces of the one below them, which may be left out.
                env.observation_space = copy.deepcopy(wrapper.observation_space)
                env.action_space = copy.deepcopy(wrapper.action_space)
            replaced[id(wrapper)] = env
        return env

    def side_by_side(self, envs: list[gym.Env]) -> Any:
        """Copies of the vector wrappers around other environments. No statistics are updated."""
        venv: Any = SideBySide(envs)
        replaced: dict[int, Any] = {}
        for inner, wrapper in zip(self.vector, self.vector[1:], strict=False):
            name, replaced[id(inner)] = type(wrapper).__name__, venv
            if name == "VecFrameStack":
                frames = wrapper.stacked_obs
                order = "first" if getattr(frames, "channels_first", False) else "last"
                venv = type(wrapper)(venv, frames.n_stack, order)
            elif name == "VecNormalize":
                venv, inner = copy.deepcopy(wrapper), venv  # It leaves its environments behind.
                venv.set_venv(inner)
            elif name not in _ONLY_WATCH | _ONLY_REWARDS:
                venv = _copied(wrapper, replaced)
            if wrapper in self.normalisers:
                venv.training = False
        return venv

    def observe(self, observations: Floats32) -> Any:
        """What the model sees of raw observations, if the wrappers keep nothing between steps."""
        seen: Any = observations
        transforms = [w for w in self.scalar[1:] if isinstance(w, gym.ObservationWrapper)]
        for wrapper in transforms:
            seen = list(map(wrapper.observation, seen))
        if transforms:
            seen = stacked(transforms[-1].observation_space, seen)
        for wrapper in self.normalisers:
            seen = wrapper.normalize_obs(seen)
        return seen

    def copied_for(self, env: gym.Env) -> "Wrappers":
        """The same wrappers, but with copies of the scalar ones, so that `observe` changes none."""
        return Wrappers(scalar_layers(self.around(env)), self.vector)
