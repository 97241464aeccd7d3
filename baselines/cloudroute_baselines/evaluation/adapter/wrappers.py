"""The wrappers that stand between a Stable-Baselines3 model and its environment."""

import copy
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym

from cloudroute_env.envs.cloudroute import reward_kind
from cloudroute_env.support import Array, Floats32

from .encodings import Encoded, Encoding
from .systems import Observer, SideBySide, stacked


def _observers() -> list[type]:
    """The wrappers that copies of a model's environment do without."""
    kinds: list[type] = [gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker]
    kinds += [gym.wrappers.RecordEpisodeStatistics, gym.wrappers.RecordVideo]
    kinds += [gym.wrappers.RenderCollection, gym.wrappers.HumanRendering]
    if library := sys.modules.get("stable_baselines3.common"):
        vector = library.vec_env
        kinds += [library.monitor.Monitor, vector.VecMonitor, vector.VecCheckNan]
        kinds += [vector.VecVideoRecorder]
    return kinds + Observer.__subclasses__()


def _harmless() -> list[type]:
    """Those, and the wrappers that only end episodes or change rewards."""
    for_rewards = (
        gym.wrappers.NormalizeReward,
        gym.wrappers.ClipReward,
        gym.wrappers.TransformReward,
    )
    for_vectors = gym.wrappers.vector.RecordEpisodeStatistics, gym.wrappers.vector.NormalizeReward
    bases = gym.RewardWrapper, gym.vector.VectorRewardWrapper
    return [*_observers(), gym.wrappers.TimeLimit, *for_rewards, *for_vectors, *bases]


def _acts_as(wrapper: Any, kinds: list[type]) -> bool:
    """Whether it is of one of the `kinds`, or of a subclass that steps and resets in that way."""
    methods = ("step", "step_async", "step_wait", "reset")
    return any(
        all(getattr(type(wrapper), name, None) is getattr(kind, name, None) for name in methods)
        for kind in kinds
        if isinstance(wrapper, kind)
    )


def _is_vector(wrapper: Any, kind: str) -> bool:
    library = sys.modules.get("stable_baselines3.common.vec_env")
    return library is not None and isinstance(wrapper, getattr(library, kind))


def keeps_observations(wrapper: Any) -> bool:
    """Whether a wrapper is known to change no observation and no action."""
    if _is_vector(wrapper, "VecNormalize"):
        return not wrapper.norm_obs
    return _acts_as(wrapper, _harmless())


def remote_layers(text: str) -> tuple[list[str], str]:
    """Of an environment in another process, only the `str` is safe to fetch.

    Return the wrappers in that `text` which may change observations or actions, and the base class.
    """
    *wrappers, base = re.findall(r"<(\w+)(?=[< ])", text)
    harmless = {kind.__name__ for kind in _harmless()}
    return [name for name in wrappers if name not in harmless], base


def _layers(env: Any, inner: str) -> Iterator[Any]:
    """`env` and all that it wraps, from the outside in."""
    yield env
    if inner in vars(env) and (inner == "venv" or isinstance(env, gym.Wrapper)):
        yield from _layers(vars(env)[inner], inner)


def scalar_layers(env: gym.Env) -> list[Any]:
    """`env` and all that it wraps, from the inside out."""
    return list(_layers(env, "env"))[::-1]


def is_model(agent: Any) -> bool:
    """Whether it is an algorithm of Stable-Baselines3, which holds its environment."""
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(agent, library.BaseAlgorithm)


def training_env(agent: Any) -> Any:
    """A model's `VecEnv`, or None. The shared agent has one, but takes raw observations."""
    env = getattr(agent, "env", None)
    return env if _is_vector(env, "VecEnv") and not hasattr(agent, "for_instance") else None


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

    `scalar` is around the first of a model's environments, if that is in this process. Under
    both lies any `encoding`.
    """

    scalar: list[Any] = field(default_factory=list)
    vector: list[Any] = field(default_factory=list)
    encoding: Encoding | None = None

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
        return [w for w in self.vector[1:] if _is_vector(w, "VecNormalize")]

    @property
    def fixed_size(self) -> int | None:
        """The number of environments, if a wrapper cannot be copied for any other number."""
        known = (*self.normalisers, *(w for w in self.vector if _is_vector(w, "VecFrameStack")))
        sizes = (w.num_envs for w in self.active if w in self.vector and w not in known)
        return next(sizes, None)

    def remote_names(self) -> list[str]:
        """The wrappers in other processes that may change observations or actions."""
        if not self.vector or not _is_vector(envs := self.vector[0], "SubprocVecEnv"):
            return []
        if envs.closed or envs.waiting:
            return []
        names = remote_layers(envs.env_method("__str__", indices=0)[0])[0]
        return [] if len(names) == 1 and envs.env_is_wrapped(gym.RewardWrapper, 0)[0] else names

    def around(self, env: gym.Env) -> gym.Env:
        """Copies of the scalar wrappers around another environment."""
        base = env.unwrapped
        if self.encoding:
            base = env = Encoded(env, self.encoding)
        if not self.active:
            return env
        replaced: dict[int, Any] = {id(each): base for each in self.scalar[:1]}
        for wrapper in self.scalar[1:]:
            if not _acts_as(wrapper, _observers()):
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
            replaced[id(inner)] = venv
            if _is_vector(wrapper, "VecFrameStack"):
                frames = wrapper.stacked_obs
                order = "first" if getattr(frames, "channels_first", False) else "last"
                venv = type(wrapper)(venv, frames.n_stack, order)
            elif wrapper in self.normalisers:
                venv, inner = copy.deepcopy(wrapper), venv  # It leaves its environments behind.
                venv.set_venv(inner)
                venv.training = False
            elif not keeps_observations(wrapper):
                venv = _copied(wrapper, replaced)
        return venv

    def observe(self, observations: Floats32) -> Any:
        """What the model sees of raw observations, if the wrappers keep nothing between steps."""
        seen: Any = self.encoding.observations(observations) if self.encoding else observations
        transforms = [w for w in self.scalar[1:] if isinstance(w, gym.ObservationWrapper)]
        for wrapper in transforms:
            seen = list(map(wrapper.observation, seen))
        if transforms:
            seen = stacked(transforms[-1].observation_space, seen)
        for wrapper in self.normalisers:
            seen = wrapper.normalize_obs(seen)
        return seen

    def by_action(self, values: Array) -> Array:
        """`values` has a column for each true action. Put them in the agent's order."""
        return self.encoding.by_action(values) if self.encoding else values

    def copied_for(self, env: gym.Env) -> "Wrappers":
        """The same wrappers, but with copies of the scalar ones, so that `observe` changes none."""
        return replace(self, scalar=scalar_layers(self.around(env)))
