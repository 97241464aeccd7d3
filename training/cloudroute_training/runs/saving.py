"""Agents on disk: agent.json, and the plain arrays in the .npz file that it names.

Nothing is pickled. A new weights file is complete before agent.json points to it, so the folder
holds a whole agent at every moment.
"""

import hashlib
import io
import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import unwrap_vec_wrapper

from cloudroute_baselines.evaluation.adapter.fit import resolve
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import InstanceLike, as_dict, load_instance
from cloudroute_env.model.instance import is_plain
from cloudroute_env.support import (
    GLOBAL_GENERATORS,
    PathLike,
    checks,
    read_arrays,
    read_settings,
    write_atomically,
)
from cloudroute_env.workloads.workload import load_workload
from cloudroute_training.envs.fleets import SharedAgentBatch
from cloudroute_training.envs.vec_env import CentredReward

from .models import Model, Run, build_model, training_env
from .recipes import (
    ALGORITHMS,
    MODEL_SETTINGS,
    NETWORK_SETTINGS,
    RECIPES,
    Settings,
    checked_settings,
    choose_settings,
)
from .recorded import CODE, as_recorded, library_versions

# 2 adds `refresh`, and 3 a workload together with that or with classes. A record has the lowest
# version that it can.
FORMAT_VERSION = 3
RECORD_FILE = "agent.json"

SHIPPED = Path(__file__).parents[1] / "pretrained"


@dataclass(frozen=True)
class AgentRecord:
    """What agent.json says."""

    run: Run
    steps: int
    finished: bool
    reward_mean: float
    fleet_reward_means: list[float]  # Only in a checkpoint of the shared recipe.
    weights: Path


def without_code(settings: Settings) -> Settings:
    """The settings that a record holds in full. A class that is lost takes its arguments along."""
    recorded = as_recorded(settings)
    lost = {name for name, value in recorded.items() if CODE in json.dumps(value)}
    lost |= {name.replace("_class", "_kwargs") for name in lost}
    return {name: value for name, value in recorded.items() if name not in lost}


def require_savable(run: Run) -> None:
    if CODE in json.dumps(as_recorded(run.settings.get("policy_kwargs"))):
        raise ValueError(
            "policy_kwargs holds a class or function, which a saved agent cannot; "
            "use the settings net_arch and activation, or train without out"
        )


def _network(model: Model) -> torch.nn.Module:
    return model.q_net if isinstance(model, DQN) else model.policy


def _centring(model: Model) -> CentredReward | None:
    assert model.env is not None
    wrapper = unwrap_vec_wrapper(model.env, CentredReward)
    return wrapper if isinstance(wrapper, CentredReward) else None


def _fleets(model: Model) -> SharedAgentBatch | None:
    assert model.env is not None
    batch = model.env.get_attr("_batch", 0)[0]
    return batch if isinstance(batch, SharedAgentBatch) else None


def _format_version(setting: Setting) -> int:
    is_stale = setting.refresh is not None
    if setting.workload is not None and (is_stale or not is_plain(setting.instance)):
        return FORMAT_VERSION
    return 2 if is_stale else 1


def save_agent(model: Model, run: Run, folder: Path, finished: bool) -> None:
    """Write the agent; if it is not `finished`, with what the optimiser needs to go on."""
    tensors = dict(_network(model).state_dict())
    if not finished:
        for number, state in model.policy.optimizer.state_dict()["state"].items():
            for key, value in state.items():
                if value is not None:
                    tensors[f"optimizer/{number}/{key}"] = torch.as_tensor(value).float()
    content = io.BytesIO()
    np.savez(content, **{name: tensor.cpu().numpy() for name, tensor in tensors.items()})
    weights = f"weights-{hashlib.sha256(content.getvalue()).hexdigest()[:12]}.npz"
    wrapper = _centring(model)
    record = {
        "format_version": _format_version(run.setting),
        "algorithm": run.algorithm,
        "recipe": run.recipe,
        "recipe_version": run.recipe_version,
        "seed": run.seed,
        "steps": model.num_timesteps,
        "planned_steps": run.steps,
        "finished": finished,
        "reward_mean": wrapper.mean if wrapper else 0.0,
        "weights": weights,
        "settings": as_recorded(run.settings),
        "instance": as_dict(run.instance),
        "workload": run.fingerprint,
        "versions": library_versions(),
    }
    if run.setting.refresh is not None:
        record["refresh"] = run.setting.refresh
    if not finished and (fleets := _fleets(model)):
        record["fleet_reward_means"] = fleets.reward_means
    write_atomically(folder / weights, content.getvalue(), overwrite=True)
    write_atomically(folder / RECORD_FILE, json.dumps(record, indent=1) + "\n", overwrite=True)
    for stale in folder.glob("weights-" + "[0-9a-f]" * 12 + ".npz"):
        if stale.name != weights:
            stale.unlink()


def read_record(folder: Path) -> AgentRecord:
    with checks.prefix_errors(folder / RECORD_FILE):
        record = read_settings(folder / RECORD_FILE)
        try:
            checks.format_version(record["format_version"], FORMAT_VERSION)
            algorithm = checks.choice("algorithm", record["algorithm"], ALGORITHMS)
            recipe = checks.choice("recipe", record["recipe"], RECIPES)
            given = without_code(record["settings"])
            workload: Any = None if record.get("workload") is None else {}
            run = Run(
                algorithm,
                recipe,
                Setting.of(dict(record["instance"]), workload, record.get("refresh")),
                checks.whole("seed", record["seed"]),
                checks.whole("planned_steps", record["planned_steps"], 1),
                checked_settings(algorithm, recipe, given),
                record.get("workload"),
                checks.whole("recipe_version", record.get("recipe_version", 1), 1),
            )
            steps = checks.whole("steps", record["steps"])
            mean = checks.number("reward_mean", record["reward_mean"])
            means = [checks.number("a mean", m) for m in record.get("fleet_reward_means", ())]
            weights = folder / Path(record["weights"]).name
            return AgentRecord(run, steps, bool(record["finished"]), mean, means, weights)
        except KeyError as error:
            raise ValueError(f"{error.args[0]} is missing") from None
        except (TypeError, AttributeError):
            raise ValueError("this is not the record of an agent") from None


def restore(model: Model, saved: AgentRecord) -> None:
    """Bring a newly built model to where the saved one was."""
    weights: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    with checks.prefix_errors(saved.weights):
        arrays = read_arrays(saved.weights)
    for name, array in arrays.items():
        if name.startswith("optimizer/"):
            _, number, key = name.split("/")
            moments.setdefault(int(number), {})[key] = torch.tensor(array)
        else:
            weights[name] = torch.tensor(array)
    try:
        _network(model).load_state_dict(weights)
    except RuntimeError:
        raise ValueError(
            f"{saved.weights}: not the weights of the network in {RECORD_FILE}"
        ) from None
    optimizer = model.policy.optimizer
    optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
    model.num_timesteps = saved.steps
    if isinstance(model, DQN):
        model.q_net_target.load_state_dict(weights)
        model.exploration_rate = model.exploration_schedule(1 - saved.steps / saved.run.steps)
    if wrapper := _centring(model):
        wrapper.resume(saved.reward_mean, saved.steps)
    if saved.fleet_reward_means and (fleets := _fleets(model)):
        fleets.resume(saved.fleet_reward_means, saved.steps)


def load_agent(source: PathLike, instance: InstanceLike | None = None) -> PPO | DQN:
    """Load an agent that is shipped with the package or that `train` saved. It runs no code.

    Args:
        source: The name of a shipped agent, such as "ppo/base1-dbs", or the folder of a saved one.
        instance: If it is given, an agent that does not fit this instance is refused, and the
            shared agent "ppo/fleet" is made to act on it.

    Returns:
        A Stable-Baselines3 model, which takes raw observations.

    Examples:
        >>> from cloudroute_baselines import evaluate
        >>> from cloudroute_training import load_agent
        >>> round(evaluate("base1-dbs", load_agent("ppo/base1-dbs")).gap_percent, 2)
        0.0
    """
    saved = read_record(agent_folder(source))
    run = saved.run
    if not saved.finished:
        warnings.warn(
            f"the run in {source} is unfinished: it has taken {saved.steps:,} of its "
            f"{run.steps:,} steps. Resume it to get the agent that was planned",
            stacklevel=2,
        )
    # The network is the record's alone; today's recipe only fills in what the record cannot hold.
    any_traffic = Setting(run.instance, load_workload())
    defaults = choose_settings(run.algorithm, run.recipe, any_traffic, run.steps, {})
    recorded = NETWORK_SETTINGS + MODEL_SETTINGS
    missing = {key: value for key, value in defaults.items() if key not in recorded}
    run = replace(run, settings={"features": False} | missing | run.settings | {"device": "cpu"})
    with GLOBAL_GENERATORS, torch.random.fork_rng(devices=[]):
        model = build_model(run, training_env(run), None)
    restore(model, saved)
    if instance is None:
        return model
    return cast(Model, resolve(load_instance(instance), model))


def shipped_agents() -> list[str]:
    """The names of the agents that come with the package."""
    return sorted(f"{p.parent.parent.name}/{p.parent.name}" for p in SHIPPED.glob("*/*/agent.json"))


def agent_folder(source: PathLike) -> Path:
    """The folder of a saved agent. The user's own folder wins over a shipped agent's name."""
    path = Path(source).expanduser()
    if (path / "agent.json").is_file():
        return path
    if path.name == "agent.json" and path.is_file():
        return path.parent
    if path.as_posix().lower() in shipped_agents():
        return SHIPPED / path.as_posix().lower()
    if path.is_file():
        raise ValueError(
            f"{path} is not an agent's folder. A Stable-Baselines3 .zip is not opened, as it can "
            "run code; load it yourself and pass the model to evaluate"
        )
    raise FileNotFoundError(
        f"{path} holds no agent.json and is no shipped agent; "
        f"{checks.hint(path.as_posix(), shipped_agents())}"
    )
