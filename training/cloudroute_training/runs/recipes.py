"""The settings of each recipe, scaled by the instance and by the number of steps.

A long run wants large batches, which are quick and have little noise. A short one must get more out
of each step: it steps fewer systems, updates more often, and trusts its critic sooner. The settings
for 100,000 steps come from benchmarks/tune.py, and a run of a length in between gets a blend.

Where a decision is felt for long, the critic is slow to learn, and a learner that trusts it can end
by outsourcing every job. There a short run only steps fewer systems.
"""

import inspect
import math
from functools import cache
from typing import Any

from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance, is_plain
from cloudroute_env.support import checks
from cloudroute_training.envs.system_statistics import system_statistics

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
RECIPE_VERSION = 4  # It rises when the same arguments come to give another agent.
_DQN_EXTRAS = ("trace_decay", "trace_length", "gap_increase", "gap_limit")
_WIDE_GAP_CORRELATION = 30  # Up to this correlation time, the actions differ enough.
_NOT_SETTINGS = ("policy", "env", "seed", "tensorboard_log", "_init_setup_model")
_OWN_SETTINGS = (*ENVIRONMENT_SETTINGS, *NETWORK_SETTINGS, *MODEL_SETTINGS)
_SHORT_STEPS, _LONG_STEPS = 100_000, 2**23
_SHORT_CORRELATION, _LONG_CORRELATION = 50, 200
_SHORT_ENVS, _LONG_ENVS = 64, 1024


@cache
def _library_settings(algorithm: str) -> list[str]:
    from stable_baselines3 import DQN, PPO  # Only here, as it loads torch.

    parameters = inspect.signature(PPO if algorithm == "ppo" else DQN).parameters
    return [each for each in parameters if each not in _NOT_SETTINGS]


def setting_names() -> set[str]:
    return {*_OWN_SETTINGS, *_DQN_EXTRAS}.union(*map(_library_settings, ALGORITHMS))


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
    known = [*_OWN_SETTINGS, *_library_settings(algorithm)]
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


def _shortness(value: float, short: float, long: float) -> float:
    """1 up to `short`, 0 from `long` on, and even in the logarithm between them."""
    return min(max(math.log(long / value) / math.log(long / short), 0), 1)


def _blend(long: Any, short: Any, share: float) -> Any:
    """A count moves by factors of 2, so that the batches still divide a rollout."""
    if isinstance(long, list):
        return [_blend(*ends, share) for ends in zip(long, short, strict=True)]
    if isinstance(long, int):
        count = round(long * 2.0 ** round(share * math.log2(short / long)))
        return sorted([long, count, short])[1]
    return round(long + share * (short - long), 6)


def environments_for(steps: int, correlation_time: float) -> int:
    """With a long `correlation_time`, they are so few that the run keeps its number of updates."""
    few = min(max(2 ** int(math.log2(steps / 8192)), 32), _LONG_ENVS)
    more = _blend(_LONG_ENVS, _SHORT_ENVS, _shortness(steps, _SHORT_STEPS, _LONG_STEPS))
    return _blend(
        few,
        more,
        _shortness(min(correlation_time, _LONG_CORRELATION), _SHORT_CORRELATION, _LONG_CORRELATION),
    )


def for_steps(
    algorithm: str, long: dict[str, Any], steps: int, correlation_time: float
) -> dict[str, Any]:
    """The settings for so many steps, from those of a `long` run on as many environments."""
    share = _shortness(steps, _SHORT_STEPS, _LONG_STEPS)
    share *= _shortness(correlation_time, _SHORT_CORRELATION, _LONG_CORRELATION)
    if not share:
        return long
    n_envs = long["n_envs"]
    if algorithm == "ppo":
        short = {
            "n_steps": 4,
            "batch_size": 4 * n_envs,
            "n_epochs": 3,
            "gae_lambda": 0.5,
            "ent_coef": [0.03, -0.02],
        }
    else:
        long = {"exploration_initial_eps": 1.0} | long  # This is the library's default.
        short = {
            "learning_starts": n_envs,
            "train_freq": 1,
            "batch_size": 8 * n_envs,
            "learning_rate": [5e-3, 0.0],
            "exploration_initial_eps": 0.1,
            "exploration_final_eps": 0.01,
            "trace_length": 4,
            "gap_increase": max(long["gap_increase"], 0.5),
        }
    return long | {name: _blend(long[name], value, share) for name, value in short.items()}
