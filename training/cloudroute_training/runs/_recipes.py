"""The settings of each recipe, scaled by the instance and by the number of steps."""

import inspect
import math
from typing import Any

from stable_baselines3 import DQN, PPO

from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance, is_plain
from cloudroute_env.support import checks
from cloudroute_training.envs import system_statistics

from ._budget import environments_for, for_steps

ALGORITHMS = ("ppo", "dqn")
RECIPES = ("tuned", "plain", "stock", "shared")

Settings = dict[str, Any]

# What is ours to interpret. Every other setting is an argument of the algorithm's constructor.
ENVIRONMENT_SETTINGS = (
    "n_envs",
    "reward",
    "start",
    "max_episode_steps",
    "centring",
    "observe_rates",
)
NETWORK_SETTINGS = ("features", "net_arch", "activation", "value_scale", "policy_kwargs")
# These rest on the instance's own Poisson traffic. A record that leaves one out has it off.
_AIDS = ("typical_scales", "ceilings", "control_variate")
MODEL_SETTINGS = (*_AIDS, "typical_exploration")
_NEED_FRESH_COUNTS = ("ceilings", "control_variate")
RECIPE_VERSION = 3  # It rises when the same arguments come to give another agent.
_DQN_EXTRAS = ("trace_decay", "trace_length", "gap_increase", "gap_limit")
_WIDE_GAP_CORRELATION = 30  # Up to this memory, the actions differ enough as they are.
_NOT_SETTINGS = ("policy", "env", "seed", "tensorboard_log", "_init_setup_model")
_OWN_SETTINGS = (*ENVIRONMENT_SETTINGS, *NETWORK_SETTINGS, *MODEL_SETTINGS)
_LIBRARY_SETTINGS = {
    name: [each for each in inspect.signature(kind).parameters if each not in _NOT_SETTINGS]
    for name, kind in (("ppo", PPO), ("dqn", DQN))
}
SETTING_NAMES = {*_OWN_SETTINGS, *_DQN_EXTRAS}.union(*_LIBRARY_SETTINGS.values())


def queue_scale(instance: Instance) -> float:
    """√(λ/θ): how far abandonment alone lets a critically loaded queue wander."""
    return max(1.0, math.sqrt(instance.arrival_rate / instance.abandonment_rate))


def _plain(algorithm: str, instance: Instance, n_envs: int) -> Settings:
    """For any traffic. A pair is a schedule, which goes linearly from one number to the other."""
    # λ/θ jobs arrive in one mean deadline. No decision is felt for longer than that.
    correlation_time = max(instance.arrival_rate / instance.abandonment_rate, 10)
    common = {
        "n_envs": n_envs,
        "reward": "expected",
        "start": "random",
        "max_episode_steps": min(round(20 * correlation_time), 5000),
        "centring": True,
        "features": True,
        "net_arch": [64, 64],
        "activation": "relu",
        "value_scale": queue_scale(instance) / 2,
        "gamma": 1 - 1 / (100 * correlation_time),
        "batch_size": 4 * n_envs,
        "device": "cpu",
    }
    if algorithm == "ppo":
        return common | {
            "learning_rate": [5e-3, 0.0],
            "n_steps": 32,
            "n_epochs": 2,
            "gae_lambda": 0.9,
            "ent_coef": [0.03, 0.0],
        }
    return common | {
        "learning_rate": [2e-3, 0.0],
        "buffer_size": 1000 * n_envs,
        "learning_starts": 32 * n_envs,
        "train_freq": 2,
        "target_update_interval": 8 * n_envs,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.1,
        "max_grad_norm": 1.0,
        "trace_decay": [0.9, 0.0],
        "trace_length": 32,
    }


def _for_poisson_traffic(algorithm: str, instance: Instance, n_envs: int) -> Settings:
    """What is known better where the jobs follow the model, from how the system then behaves."""
    statistics = system_statistics(instance)
    common = dict.fromkeys(_AIDS, True) | {
        "start": "typical",
        "max_episode_steps": min(max(round(10 * statistics.correlation_time), 1000), 20_000),
        "value_scale": max(2 * statistics.value_deviation, 0.05),
        "gamma": 1 - 1 / (100 * statistics.correlation_time),
    }
    if algorithm == "dqn":
        return common
    # A penalty on entropy at the end makes the policy that learns into the greedy one that is kept.
    # With classes or regimes it would fix close choices on the wrong side.
    last = -0.02 if is_plain(instance) else 0.0
    return common | {"batch_size": 2 * n_envs, "n_epochs": 1, "ent_coef": [0.03, last]}


def _for_small_action_gaps(instance: Instance) -> Settings:
    """For DQN. The more jobs arrive while one stays, the less a single choice changes."""
    statistics = system_statistics(instance)
    return {
        "typical_exploration": True,
        "gap_increase": max(1 - _WIDE_GAP_CORRELATION / statistics.correlation_time, 0.0),
        "gap_limit": min(max(statistics.value_deviation, 0.025), 0.25),
    }


def _for_stale_counts(algorithm: str) -> Settings:
    """The critic learns what an action did only at the next refresh, so PPO looks further ahead."""
    common: Settings = dict.fromkeys(_NEED_FRESH_COUNTS, False)
    if algorithm == "dqn":
        return common
    return common | {
        "n_steps": 64,
        "gae_lambda": 0.95,
        "learning_rate": [3e-3, 0.0],
        "ent_coef": [0.01, -0.01],
    }


def _shared(instance: Instance, n_envs: int) -> Settings:
    """For random small fleets. Nothing here depends on `instance`."""
    return _plain("ppo", instance, n_envs) | {
        "start": "typical",
        "max_episode_steps": 5000,
        "ceilings": True,
        "control_variate": True,
        "features": False,
        "net_arch": [32, 32],
        "value_scale": 1.0,
        "gamma": 0.99997,
        "batch_size": 2 * n_envs,
        "n_epochs": 1,
        "learning_rate": [3e-3, 0.0],
        "ent_coef": [0.01, 0.0],
    }


def _stock() -> Settings:
    return {
        "n_envs": 1,
        "reward": "expected",
        "start": "empty",
        "max_episode_steps": 1000,
        "centring": False,
        "features": False,
        "device": "cpu",
    }


def choose_settings(
    algorithm: str,
    recipe: str,
    setting: Setting,
    steps: int,
    overrides: Settings,
) -> Settings:
    """The recipe's settings with the user's `overrides` in their place."""
    overrides = checked_settings(algorithm, recipe, overrides)
    instance, poisson = setting.instance, setting.workload is None
    follows_budget = recipe == "tuned" and poisson and setting.refresh is None
    correlation_time = system_statistics(instance).correlation_time if follows_budget else math.inf
    n_envs = overrides.get("n_envs", environments_for(steps, correlation_time))
    if recipe == "shared":
        if algorithm != "ppo":
            raise ValueError("the recipe 'shared' is for ppo")
        settings = _shared(instance, n_envs)
    else:
        settings = _stock() if recipe == "stock" else _plain(algorithm, instance, n_envs)
    if recipe == "tuned" and poisson:
        settings |= _for_poisson_traffic(algorithm, instance, n_envs)
    if follows_budget:
        settings |= _for_small_action_gaps(instance) if algorithm == "dqn" else {}
        settings = for_steps(algorithm, settings, steps, correlation_time)
    if not poisson:  # The expected reward is no better on a workload; see docs/workloads.md.
        settings["reward"] = "realized"
    if setting.refresh is not None:
        for name in filter(overrides.get, _NEED_FRESH_COUNTS):
            raise ValueError(f"{name} needs fresh counts, and does not go with refresh")
        settings |= _for_stale_counts(algorithm) if recipe == "tuned" else {}
    return settings | overrides


def checked_settings(algorithm: str, recipe: str, settings: Any) -> Settings:
    known = [*_OWN_SETTINGS, *_LIBRARY_SETTINGS[algorithm]]
    if recipe == "stock":
        known = [name for name in known if name not in ("value_scale", *MODEL_SETTINGS)]
    elif recipe == "shared":
        known = [name for name in known if name not in ("observe_rates", "typical_scales")]
    elif algorithm == "dqn":
        known += _DQN_EXTRAS
        known = [name for name in known if name not in ("n_steps", "optimize_memory_usage")]
    if algorithm == "ppo":
        known = [name for name in known if name != "typical_exploration"]
    checked = checks.table("settings", settings, known)
    for name, value in checked.items():
        _check_value(name, value)
    if algorithm == "ppo" and "batch_size" in checked:
        checks.whole("batch_size", checked["batch_size"], 2)
    return checked


_WHOLE = {
    "n_envs": 2**20,
    "n_steps": 2**20,
    "n_epochs": 10_000,
    "batch_size": 2**24,
    "buffer_size": 10**8,
    "target_update_interval": math.inf,
    "trace_length": 10_000,
}
_SHARES = ("gamma", "tau", "exploration_initial_eps", "exploration_final_eps", "gap_increase")
_AMOUNTS = (
    "gap_limit",
    "vf_coef",
    "max_grad_norm",
    "learning_starts",
    "exploration_fraction",
    "value_scale",
)
SCHEDULES = ("learning_rate", "ent_coef", "gae_lambda", "clip_range", "trace_decay")


def _check_value(name: str, value: Any) -> None:
    """Stable-Baselines3 takes most wrong values quietly, or fails on them much later."""
    if name in _WHOLE or name in _SHARES or name in _AMOUNTS:
        checks.number(name, value, 0, 1 if name in _SHARES else math.inf)
        if name in _WHOLE and not isinstance(value, float):
            checks.whole(name, value, 1, _WHOLE[name])
        elif name in _WHOLE:
            raise ValueError(f"{name} must be a whole number, written without a point")
    elif name in SCHEDULES and not callable(value):
        for end in value if isinstance(value, list | tuple) and len(value) == 2 else [value]:
            least = -math.inf if name == "ent_coef" else 0
            checks.number(
                name, end, least, 1 if name in ("gae_lambda", "trace_decay") else math.inf
            )
    elif name in ("centring", "features", "observe_rates", *MODEL_SETTINGS) and not isinstance(
        value, bool
    ):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    elif name == "net_arch":
        if not isinstance(value, list | tuple) or len(value) > 16:
            raise ValueError(f"net_arch must list up to 16 layer widths, not {value!r}")
        for width in value:
            checks.whole("a width in net_arch", width, 1, 4096)
