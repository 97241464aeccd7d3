"""From the record of an agent to a Stable-Baselines3 model that is ready to learn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from torch import nn, optim

from cloudroute_env.dynamics.batch import Batch
from cloudroute_env.dynamics.stale import polled
from cloudroute_env.envs.setting import Setting
from cloudroute_env.envs.vector import AutoresetEnv
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.instance import Instance, context_arrays, context_shape, system_key
from cloudroute_env.model.spaces import is_realized
from cloudroute_env.model.states import count_flags
from cloudroute_env.support import checks
from cloudroute_training.algorithms.dqn import DuelingPolicy, RoutingDQN
from cloudroute_training.algorithms.features import NodeFeatures, StaleFeatures, fluid_rates
from cloudroute_training.algorithms.ppo import RoutingPolicy, StridedRolloutBuffer
from cloudroute_training.algorithms.shared_ppo import SharedPolicy, SharedPPO
from cloudroute_training.algorithms.stable_baselines import fused_adam, schedule
from cloudroute_training.envs.fleets import SharedAgentBatch
from cloudroute_training.envs.system_statistics import system_statistics
from cloudroute_training.envs.training_batch import TrainingBatch, TrainingReplayBatch
from cloudroute_training.envs.vec_env import CentredReward, NativeVecEnv

from .callbacks import scheduled_values
from .recipes import (
    ENVIRONMENT_SETTINGS,
    MODEL_SETTINGS,
    NETWORK_SETTINGS,
    RECIPE_VERSION,
    SCHEDULES,
    Settings,
    queue_scale,
)

Model = PPO | DQN

_FIRST_OUTSOURCED = 0.05  # The share that PPO outsources at first, and DQN when it explores.
_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh}
OPTIMIZERS = {
    name.lower(): value
    for name, value in vars(optim).items()
    if isinstance(value, type) and optim.Optimizer in value.__mro__[1:]
}


@dataclass(frozen=True)
class Run:
    """Everything that decides which agent a training run gives.

    A record holds only the `fingerprint` of a workload, so a run that is read from one has the
    model's own traffic in its place.
    """

    algorithm: str
    recipe: str
    setting: Setting
    seed: int
    steps: int
    settings: Settings
    fingerprint: str | None = None
    recipe_version: int = RECIPE_VERSION

    @property
    def instance(self) -> Instance:
        return self.setting.instance


def training_env(run: Run) -> VecEnv:
    settings: Settings = {"observe_rates": False} | run.settings
    count, reward, start, _, centring, rates = (settings[name] for name in ENVIRONMENT_SETTINGS)
    batch: Batch
    if run.recipe == "shared":
        aids = (settings.get(name, False) for name in ("ceilings", "control_variate"))
        batch, centring = SharedAgentBatch(count, run.seed, reward, start, centring, *aids), False
    elif (workload := run.setting.workload) is not None:
        is_expected = not is_realized(reward)
        batch = replay = TrainingReplayBatch(run.instance, count, workload, start, rates)
        replay.is_expected = is_expected and workload.deadlines.kind == "exponential"
        replay.is_scaled = run.recipe != "stock"
    else:
        batch = TrainingBatch(run.instance, count, reward, start, run.recipe != "stock", centring)
    return around_batch(run, polled(batch, run.setting.refresh), centring)


def around_batch(run: Run, batch: Batch, centring: bool) -> VecEnv:
    native = AutoresetEnv(batch, run.settings["max_episode_steps"], AutoresetMode.SAME_STEP)
    env = NativeVecEnv(native, infos=False, stagger=run.recipe != "stock")
    return CentredReward(env) if centring else env


def network_arguments(run: Run) -> dict[str, Any]:
    settings = run.settings
    network: dict[str, Any] = {
        key: settings[key] for key in ("net_arch", "value_scale") if key in settings
    }
    if "net_arch" in network:
        network["net_arch"] = [int(width) for width in network["net_arch"]]
    if "activation" in settings:
        activation = checks.choice("activation", settings["activation"], _ACTIVATIONS)
        network["activation_fn"] = _ACTIVATIONS[activation]
    if settings["features"]:
        network["features_extractor_class"] = NodeFeatures
        network["features_extractor_kwargs"] = {
            "servers": [node.servers for node in run.instance.nodes],
            "scale": queue_scale(run.instance),
        } | ({"flags": True} if count_flags(run.instance) else {})
    if settings.get("typical_scales"):
        statistics = system_statistics(run.instance)
        if settings["features"]:
            network["features_extractor_kwargs"] |= {
                "scale": statistics.queue_units.tolist(),
                "total": (statistics.mean, statistics.deviation),
            }
    if settings.get("typical_scales" if run.algorithm == "ppo" else "typical_exploration"):
        network["shares"] = [_FIRST_OUTSOURCED, *system_statistics(run.instance).shares.tolist()]
    if settings.get("ceilings") and run.recipe != "shared":
        statistics = system_statistics(run.instance)
        limits = np.insert(
            statistics.ceilings, len(run.instance.nodes), statistics.total_ceiling, 2
        )
        network["ceilings"] = (limits if count_flags(run.instance) else limits[0, 0]).tolist()
    if run.setting.refresh is not None and settings["features"]:
        network["features_extractor_class"] = StaleFeatures
        network["features_extractor_kwargs"] |= fluid_rates(run.instance)
    own = dict(settings.get("policy_kwargs") or {})
    if isinstance(name := own.get("optimizer_class"), str):
        own["optimizer_class"] = OPTIMIZERS[checks.choice("optimizer_class", name, OPTIMIZERS)]
    is_adam = own.get("optimizer_class", optim.Adam) in (optim.Adam, optim.AdamW)
    if run.recipe != "stock" and is_adam:
        network["optimizer_kwargs"] = fused_adam(run.algorithm == "ppo")
    return network | own


def _training_record(run: Run) -> dict[str, Any]:
    """What `diagnose` needs in order to read the critic. The model's file keeps it."""
    return {
        "reward": run.settings["reward"],
        "reward_unit": 1.0 if run.recipe == "stock" else context_arrays(run.instance).mean_price,
        "centred": run.settings["centring"],
        "starts_empty": run.settings["start"] == "empty",
        "on_a_workload": run.setting.workload is not None,
    }


def build_model(run: Run, env: VecEnv, seed: int | None) -> Model:
    """An untrained model. A `seed` also seeds the global generators, as Stable-Baselines3 does."""
    arguments = {
        name: schedule(value) if name in SCHEDULES else value
        for name, value in run.settings.items()
        if name not in ENVIRONMENT_SETTINGS + NETWORK_SETTINGS + MODEL_SETTINGS
    }
    if isinstance(arguments.get("train_freq"), list):  # JSON and the command line have no tuples.
        arguments["train_freq"] = tuple(arguments["train_freq"])
    arguments |= scheduled_values(run.settings, 1.0)
    arguments |= {"env": env, "seed": seed, "policy_kwargs": network_arguments(run)}
    model: Model
    if run.recipe == "stock":
        model = (PPO if run.algorithm == "ppo" else DQN)("MlpPolicy", **arguments)
    elif run.algorithm == "ppo":
        arguments.setdefault("rollout_buffer_class", StridedRolloutBuffer)
        if run.recipe == "shared":
            model = SharedPPO(SharedPolicy, **arguments)
            model.has_ceilings = run.settings.get("ceilings", False)
            model.use(run.instance)
        else:
            model = PPO(RoutingPolicy, **arguments)
    else:
        model = RoutingDQN(DuelingPolicy, centring=run.settings["centring"], **arguments)
    if run.settings.get("control_variate") and run.recipe != "shared":
        batch = env.get_attr("_batch", 0)[0]
        batch.device = model.device
        batch.critic = (
            model.q_net.state_values
            if isinstance(model, RoutingDQN)
            else model.policy.predict_values
        )
    if run.recipe != "shared":  # With this it still fits when the default capacities change.
        model.made_for = system_key(run.instance)  # type: ignore[union-attr]
        model.made_on = as_dict(run.instance)  # type: ignore[union-attr]
        model.made_for_contexts = context_shape(run.instance)  # type: ignore[union-attr]
        model.training_record = _training_record(run)  # type: ignore[union-attr]
    if not model.verbose:  # The default logger would leave a folder behind for every model.
        model.set_logger(Logger(None, []))
    return model
