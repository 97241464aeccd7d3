"""`track_regret`, which chooses the wrapper for an environment and checks what lies under it."""

import warnings
from typing import TYPE_CHECKING, Any, overload

import gymnasium as gym
from gymnasium.vector import VectorEnv

from cloudroute_baselines.agents import keeps_observations, wrapper_names
from cloudroute_env.envs import (
    CloudRouteEnv,
    CloudRouteStaleEnv,
    CloudRouteStaleVectorEnv,
    CloudRouteVectorEnv,
)
from cloudroute_env.model import Instance

from ._ledger import wrapped_by
from ._trackers import RegretTracker, VectorRegretTracker

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_FRESH, _STALE = (
    (CloudRouteEnv, CloudRouteVectorEnv),
    (CloudRouteStaleEnv, CloudRouteStaleVectorEnv),
)


@overload
def track_regret(env: gym.Env) -> gym.Env: ...
@overload
def track_regret(env: VectorEnv) -> VectorEnv: ...
@overload
def track_regret(env: "VecEnv") -> "VecEnv": ...


def track_regret(env: Any) -> Any:
    """Wrap an environment so that its info says how much each action loses against the best one.

    Let Q be the optimal action values. The regret of the action a in the state x is
    max_b Q(x, b) − Q(x, a). For any agent its long-run mean is the optimum less the agent's
    profit. Over short episodes it is the regret in the states that they visit, and not that gap.

    Every step's info gets `regret`, and the last step of an episode also gets their sum as
    `episode_regret`. Observations and rewards stay as they are. Put your own wrappers around the
    result, as it has to see the true actions. On stale counts, x is the true state. Under
    Minari's `DataCollector`, which needs the same keys throughout, every info has the sum so far.

    Args:
        env: `CloudRoute-v0`, `CloudRouteStale-v0` or a subclass, as a scalar or a vector
            environment of Gymnasium, or as a Stable-Baselines3 `VecEnv`.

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
        return RegretTracker(env, is_hidden)
    if isinstance(env, VectorEnv):
        return VectorRegretTracker(env, instance, is_hidden)
    from ._vec_tracker import VecRegretTracker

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
        if type(env).__name__ != "NativeVecEnv":
            _require_unchanged(env)
        return _system_under(inner)
    if "envs" in vars(env):
        instances, hidden = map(set, zip(*map(_system_under, env.envs), strict=True))
    elif hasattr(env, "get_attr"):  # The copies are in other processes, and known only by name.
        call, hidden = env.env_method if hasattr(env, "env_method") else env.call, set()
        for *wrappers, name in map(wrapper_names, set(call("__str__"))):
            if name not in (CloudRouteEnv.__name__, CloudRouteStaleEnv.__name__):
                raise _unknown(f"{name}; if it is a subclass, put track_regret around each copy")
            for wrapper in wrappers:
                _require_unchanged(wrapper)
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


def _require_unchanged(wrapper: Any) -> None:
    if not keeps_observations(wrapper):
        name = wrapper if isinstance(wrapper, str) else type(wrapper).__name__
        raise ValueError(
            f"{name} may change observations or actions; put track_regret under it, "
            f"as in {name}(track_regret(env))"
        )
