"""`track_regret`, and its wrappers for Gymnasium's scalar and vector environments."""

import warnings
from typing import TYPE_CHECKING, Any, overload

import gymnasium as gym
from gymnasium.vector import VectorEnv

from cloudroute_env.envs.cloudroute import CloudRouteEnv, CloudRouteVectorEnv
from cloudroute_env.envs.cloudroute_stale import CloudRouteStaleEnv, CloudRouteStaleVectorEnv
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import set_renamed_state

from .adapter.systems import Observer
from .adapter.wrappers import keeps_observations, remote_layers
from .regret import wrapped_by

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from cloudroute_env.support import Array, Info

from .regret import (
    EPISODE_REGRET,
    REGRET,
    RESET_FIRST,
    regret_accumulator,
    regret_table,
    true_states,
)

_FRESH = (CloudRouteEnv, CloudRouteVectorEnv)
_STALE = (CloudRouteStaleEnv, CloudRouteStaleVectorEnv)


@overload
def track_regret(env: gym.Env, *, running_sum: bool = False) -> gym.Env: ...
@overload
def track_regret(env: VectorEnv) -> VectorEnv: ...
@overload
def track_regret(env: "VecEnv") -> "VecEnv": ...


def track_regret(env: Any, *, running_sum: bool = False) -> Any:
    """Wrap an environment so that its info says how much each action loses against the best one.

    Let Q be the optimal action values. The regret of the action a in the state x is
    max_b Q(x, b) − Q(x, a). For any agent its long-run mean is the optimum less the agent's
    profit. Over short episodes it is the regret in the states that they visit, and not that gap.

    Every step's info gets `regret`, and the last step of an episode also gets their sum as
    `episode_regret`. Observations and rewards stay as they are. Put your own wrappers around the
    result, as it has to see the true actions. On stale counts, x is the true state.

    Args:
        env: `CloudRoute-v0`, `CloudRouteStale-v0` or a subclass, as a scalar or a vector
            environment of Gymnasium, or as a Stable-Baselines3 `VecEnv`.
        running_sum: Whether every info of a scalar environment has `episode_regret`, as the sum so
            far. Minari's `DataCollector` records infos only if they all have the same keys.

    Returns:
        An environment of the same kind.

    Raises:
        ValueError: If `env` has a wrapper that may change observations or actions.
        TooLargeError: If the instance has too many states to be solved.

    Examples:
        >>> import gymnasium as gym
        >>> from cloudroute_baselines import track_regret
        >>> env = track_regret(gym.make("cloudroute_env:CloudRoute-v0", instance="tiny"))
        >>> _ = env.reset(seed=0)
        >>> print(round(env.step(0)[4]["regret"], 3))  # Outsourcing, although all is idle.
        0.352
    """
    if not isinstance(env, gym.Env | VectorEnv) and not hasattr(env, "env_method"):
        raise ValueError(f"env must be an environment or a VecEnv, not {type(env).__name__}")
    instance, is_hidden = _system_under(env)
    if isinstance(env, gym.Env):
        return RegretTracker(env, is_hidden, running_sum)
    if running_sum:
        raise ValueError("running_sum is only for a scalar environment")
    if isinstance(env, VectorEnv):
        return VectorRegretTracker(env, instance, is_hidden)
    from .vec_tracker import VecRegretTracker

    return VecRegretTracker(env, instance, is_hidden)


def _system_under(env: Any) -> tuple[Instance, bool]:
    """The instance, and whether the observations may be something other than its states."""
    if isinstance(env, _FRESH + _STALE):
        if not type(env).step.__module__.startswith("cloudroute_env."):
            warnings.warn(
                f"{type(env).__name__} overrides step, so its regret is right only if that takes "
                "each action once and unchanged; a wrapper around track_regret is always right",
                stacklevel=2,
            )
        return env.instance, type(env) not in _FRESH
    if (inner := wrapped_by(env)) is not None:
        if not keeps_observations(env):
            raise _changing(type(env).__name__)
        return _system_under(inner)
    if "envs" in vars(env):
        instances, hidden = map(set, zip(*map(_system_under, env.envs), strict=True))
    elif hasattr(env, "get_attr"):  # The copies are in other processes, and known only by name.
        call, hidden = env.env_method if hasattr(env, "env_method") else env.call, set()
        for wrappers, name in map(remote_layers, set(call("__str__"))):
            if name not in (CloudRouteEnv.__name__, CloudRouteStaleEnv.__name__):
                raise _unknown(f"{name}; if it is a subclass, put track_regret around each copy")
            if wrappers:
                raise _changing(wrappers[0])
            hidden.add(name != CloudRouteEnv.__name__)
        instances = set(env.get_attr("instance"))
    else:
        raise _unknown(type(env).__name__)
    if len(instances) > 1:
        raise ValueError("the copies have different instances; put track_regret around each one")
    return instances.pop(), any(hidden)


def _unknown(name: str) -> ValueError:
    return ValueError(
        "regret is known only for CloudRoute-v0 and CloudRouteStale-v0, whose optimal action "
        f"values can be found, and this is a {name}"
    )


def _changing(name: str) -> ValueError:
    return ValueError(
        f"{name} may change observations or actions; put track_regret under it, "
        f"as in {name}(track_regret(env))"
    )


class RegretTracker(gym.Wrapper, gym.utils.RecordConstructorArgs, Observer):
    """With `is_hidden`, the observations are not known to be the true states."""

    _is_hidden = _always_sums = False  # A pickle may lack them.

    def __init__(self, env: gym.Env, is_hidden: bool = False, running_sum: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, is_hidden=is_hidden, running_sum=running_sum)
        super().__init__(env)
        self._is_hidden, self._always_sums = is_hidden, running_sum
        self._table = regret_table(env.get_wrapper_attr("instance"))
        self._start: Any = None
        self._sum = np.float64(0)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        state = true_states(self.env)[0] if self._is_hidden else observation
        self._start, self._sum = self._table.start(state.tolist()), np.float64(0)
        keys = (REGRET, EPISODE_REGRET) if self._always_sums else (REGRET,)
        return observation, info | dict.fromkeys(keys, self._sum)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, Info]:
        if self._start is None:
            raise gym.error.ResetNeeded(RESET_FIRST)
        observation, reward, terminated, truncated, info = self.env.step(action)
        info[REGRET] = self._table.after(self._start, int(action))
        state = true_states(self.env)[0] if self._is_hidden else observation
        self._start, self._sum = self._table.start(state.tolist()), self._sum + info[REGRET]
        if terminated or truncated or self._always_sums:
            info[EPISODE_REGRET] = self._sum
        return observation, reward, terminated, truncated, info


class VectorRegretTracker(VectorWrapper, Observer):
    """A step that only resets a copy has no regret, and `infos["_regret"]` is False for it."""

    _is_hidden = False
    __setstate__ = set_renamed_state

    def __init__(self, env: VectorEnv, instance: Instance, is_hidden: bool) -> None:
        super().__init__(env)
        self._is_hidden = is_hidden
        self.autoreset_mode = AutoresetMode(env.metadata["autoreset_mode"])
        self._accumulator = regret_accumulator(instance, env.num_envs)
        self._all = np.ones(env.num_envs, bool)
        self._resetting: Array | None = None  # The rows that the next step will only reset.
        self._started = False

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Array, Info]:
        rows = (options or {}).get("reset_mask", self._all)  # Gymnasium takes it out of `options`.
        observations, infos = self.env.reset(seed=seed, options=options)
        rows = np.array(rows)
        self._accumulator.begin(rows, true_states(self.env) if self._is_hidden else observations)
        self._started = self._started or bool(rows.all())
        if self._resetting is not None:
            self._resetting &= ~rows
        return observations, infos | {REGRET: np.zeros(len(rows)), f"_{REGRET}": rows}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        if not self._started:
            raise gym.error.ResetNeeded(RESET_FIRST)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        counted = self._all.copy()
        states = true_states(self.env) if self._is_hidden else observations
        if self._resetting is None:
            regrets = self._accumulator.step(actions, states)
        else:
            idle, self._resetting = self._resetting, None
            regrets = self._accumulator.step(np.where(idle, 0, actions), states)
            regrets[idle], self._accumulator.sums[idle], counted[idle] = 0, 0, False
        infos[REGRET], infos["_regret"] = regrets, counted
        if np.count_nonzero(truncated):  # These environments never terminate.
            self._end_episodes(truncated.copy(), infos)
        return observations, rewards, terminated, truncated, infos

    def _end_episodes(self, ended: Array, infos: Info) -> None:
        sums = self._accumulator.close_episodes(ended)
        infos |= {EPISODE_REGRET: sums, f"_{EPISODE_REGRET}": ended}
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            self._resetting = ended.copy()
        elif "final_info" in infos:
            for key in (REGRET, EPISODE_REGRET):
                infos["final_info"] |= {key: infos[key].copy(), f"_{key}": ended.copy()}
