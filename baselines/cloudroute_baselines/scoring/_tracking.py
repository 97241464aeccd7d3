"""`track_regret`, which chooses the wrapper for an environment and checks what lies under it."""

from typing import TYPE_CHECKING, Any, overload

import gymnasium as gym
from gymnasium.vector import VectorEnv

from cloudroute_baselines.agents import keeps_observations, wrapper_names
from cloudroute_env.model import Instance

from ._trackers import RegretTracker, VectorRegretTracker

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_ON_THE_MODEL = ("CloudRouteEnv", "CloudRouteVectorEnv")


@overload
def track_regret(env: gym.Env) -> gym.Env: ...
@overload
def track_regret(env: VectorEnv) -> VectorEnv: ...
@overload
def track_regret(env: "VecEnv") -> "VecEnv": ...


def track_regret(env: Any) -> Any:
    """Wrap `CloudRoute-v0` so that its info says how much each action loses against the best one.

    Let Q be the optimal action values. The regret of the action a in the state x is
    max_b Q(x, b) − Q(x, a). For any agent its long-run mean is the optimum less the agent's
    profit. Over short episodes it is the regret in the states that they visit, and not that gap.

    Every step's info gets `regret`, and the last step of an episode also gets their sum as
    `episode_regret`. Observations and rewards stay as they are. Put your own wrappers around the
    result, as it has to see the true job counts and actions.

    Args:
        env: A scalar or a vector environment of Gymnasium, or a Stable-Baselines3 `VecEnv`.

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
    instance = _instance_under(env)
    if isinstance(env, gym.Env):
        return RegretTracker(env)
    if isinstance(env, VectorEnv):
        return VectorRegretTracker(env, instance)
    from ._vec_tracker import VecRegretTracker

    return VecRegretTracker(env, instance)


def _instance_under(env: Any) -> Instance:
    """The instance, if the observations and actions of `env` are those of `CloudRoute-v0`."""
    inner = vars(env).get("venv", vars(env).get("env"))
    if inner is not None:
        if type(env).__name__ != "NativeVecEnv":
            _require_unchanged(env)
        return _instance_under(inner)
    if "envs" in vars(env):
        instances = set(map(_instance_under, env.envs))
    elif hasattr(env, "get_attr"):  # The copies are in other processes.
        call = env.env_method if hasattr(env, "env_method") else env.call
        for text in set(call("__str__")):
            *wrappers, name = wrapper_names(text)
            _require_model(name)
            for wrapper in wrappers:
                _require_unchanged(wrapper)
        instances = set(env.get_attr("instance"))
    else:
        _require_model(type(env).__name__)
        return env.instance
    if len(instances) > 1:
        raise ValueError("the copies have different instances; put track_regret around each one")
    return instances.pop()


def _require_model(name: str) -> None:
    if name not in _ON_THE_MODEL:
        raise ValueError(f"regret is known only for CloudRoute-v0, and this is a {name}")


def _require_unchanged(wrapper: Any) -> None:
    if not keeps_observations(wrapper):
        name = wrapper if isinstance(wrapper, str) else type(wrapper).__name__
        raise ValueError(
            f"{name} may change observations or actions; put track_regret under it, "
            f"as in {name}(track_regret(env))"
        )
