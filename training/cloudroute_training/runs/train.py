"""A training run, with checkpoints that it can go on from."""

import importlib.util
import signal
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import configure

from cloudroute_baselines.evaluation.method import method_for
from cloudroute_baselines.selection.learned import DEFAULT_STEPS, training_task
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.instance import require_plain
from cloudroute_env.model.states import count_states
from cloudroute_env.support import PathLike, check_folder, checks, locked, one_thread, raising_on
from cloudroute_env.workloads.workload import WorkloadLike

from .callbacks import (
    CheckpointCallback,
    ProgressCallback,
    ScheduleCallback,
    explaining_divergence,
    require_sound,
)
from .checkpoints import prepare_folder, what_to_learn_on
from .exact_gap import CURVE_FILE, run_curve
from .models import Model, Run, build_model, training_env
from .recipes import ALGORITHMS, MODEL_SETTINGS, RECIPES, Settings, choose_settings, setting_names
from .saving import require_savable, restore, save_agent

_Callback = BaseCallback | Callable[[dict[str, Any], dict[str, Any]], bool]
Callbacks = _Callback | list[_Callback] | list[BaseCallback] | None

_MAX_WATCHED_STATES = 200_000  # Beyond this, scoring would take longer than learning.


def train(
    algorithm: str,
    instance: InstanceLike,
    seed: int = 0,
    *,
    steps: int | None = None,
    recipe: str = "tuned",
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    callback: Callbacks = None,
    workload: WorkloadLike = None,
    refresh: float | str | None = None,
    **settings: Any,
) -> PPO | DQN:
    """Train a Stable-Baselines3 agent on an instance. docs/training.md explains the recipes.

    Args:
        algorithm: "ppo" or "dqn".
        instance: A name, a file, a dict or an `Instance`.
        seed: The same seed gives the same agent, on the same processor and library versions.
            So that it does, the runs of several threads take turns.
        steps: The number of environment steps, which is rounded down to whole rollouts. By default
            it is 10 million, or 200,000 for the stock recipe.
        recipe: "tuned" takes its scales from how the system behaves, "plain" takes them from λ/θ
            alone, and "stock" has the library's defaults. "shared" learns one network for all
            fleets from small random ones, and only then acts on `instance`.
        out: A folder for the agent. It gets a checkpoint every few seconds and on Ctrl-C, and the
            exact gap over time in progress.csv. No other run can write there meanwhile.
        resume: Go on from the checkpoint in `out`, which must exist. The other arguments must be
            the same as before.
        overwrite: Start anew, although `out` holds a run.
        tensorboard: Also log to TensorBoard, inside `out`.
        callback: A Stable-Baselines3 callback, or a list of them.
        workload: Learn on the jobs of this workload. The agent then observes recent arrival rates,
            unless `observe_rates=False`, and the default capacities grow to suit the traffic.
        refresh: Learn on `CloudRouteStale-v0`, with this time between refreshes. Such an agent has
            no exact gap, and so no progress.csv.
        **settings: Values to replace the recipe's, or any other argument of the algorithm.

    Returns:
        The model, which takes raw observations.

    Raises:
        ConvergenceError: If the run diverges. The last sound checkpoint stays in `out`.

    Examples:
        >>> from cloudroute_training import train
        >>> model = train("ppo", "tiny", steps=2048, net_arch=[16])
        >>> model.num_timesteps
        2048

    References:
        J. Schulman et al. (2017), Proximal policy optimization algorithms, arXiv:1707.06347.
        V. Mnih et al. (2015), Human-level control through deep reinforcement learning, Nature 518.
    """
    checks.keywords(train, settings, setting_names())
    folder = None if out is None else Path(out)
    if resume and overwrite:
        raise ValueError("choose resume or overwrite, not both")
    setting = what_to_learn_on(Setting.of(instance, workload, refresh), folder if resume else None)
    run = plan(algorithm, setting, seed, steps, recipe, settings)
    if folder is None and (resume or tensorboard):
        raise ValueError("resume and tensorboard need out, the run's folder")
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise ValueError("tensorboard is not installed; install the extra of that name")
    if folder:
        require_savable(run)
        if tensorboard:
            check_folder(folder / "tensorboard")
    with locked(folder) if folder else nullcontext(), one_thread():
        saved = None
        if folder:
            run, saved = prepare_folder(folder, run, settings, resume, overwrite)
        model = build_model(run, training_env(run), run.seed)
        if saved:
            restore(model, saved)
        if not (saved and saved.finished):
            if folder and tensorboard:
                model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
            try:
                learn(model, run, folder, callback)
            finally:
                if tensorboard:
                    model.logger.close()
    return model


def plan(
    algorithm: str, setting: Setting, seed: int, steps: int | None, recipe: str, overrides: Settings
) -> Run:
    """Check a run's arguments, and fill in what they leave open."""
    algorithm = checks.choice("algorithm", algorithm, ALGORITHMS)
    recipe = checks.choice("recipe", recipe, RECIPES)
    steps = DEFAULT_STEPS[recipe] if steps is None else checks.whole("steps", steps, 1)
    seed = checks.whole("seed", seed, 0, 2**32 - 1)
    if recipe == "shared":
        require_plain(setting.instance, "the recipe 'shared'", "its network sees only the nodes")
        for name in setting.keywords.keys() - {"instance"}:
            raise ValueError(f"the recipe 'shared' takes no {name}: it learns on fleets of its own")
    settings = choose_settings(algorithm, recipe, setting, steps, overrides)
    if setting.workload is None:
        if settings.get("observe_rates"):
            raise ValueError("observe_rates needs a workload or a log")
        return Run(algorithm, recipe, setting, seed, steps, settings)
    for name in filter(settings.get, MODEL_SETTINGS):
        raise ValueError(
            f"{name} rests on the model's own traffic, and does not go with a workload"
        )
    settings = {"observe_rates": True} | settings
    return Run(algorithm, recipe, setting, seed, steps, settings, setting.workload.fingerprint())


def learn(model: Model, run: Run, folder: Path | None, callback: Callbacks) -> None:
    length = model.n_steps if isinstance(model, PPO) else model.train_freq.frequency  # type: ignore[union-attr]
    rollout, done = length * model.n_envs, model.num_timesteps
    remaining = max((run.steps - done) // rollout, int(done == 0)) * rollout
    # Environment i takes the seed s + i, so the runs' seeds must lie far apart.
    assert model.env is not None
    model.env.seed((run.seed << 32) + done)

    def checkpoint(finished: bool = False) -> None:
        if folder:
            require_sound(model)
            save_agent(model, run, folder, finished)

    given: Sequence[_Callback] = (
        callback if isinstance(callback, list) else [callback] if callback else []
    )
    callbacks = [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in given]
    checkpoint()
    is_exact = method_for(run.setting).is_stationary
    if folder and is_exact and count_states(run.instance) <= _MAX_WATCHED_STATES:
        callbacks.append(run_curve(run, folder / CURVE_FILE, done))
    with (
        # Ctrl-C must not fall in the middle of an update that is then saved.
        raising_on(signal.SIGINT, KeyboardInterrupt, defer=folder is not None) as interrupted,
        training_task(run.algorithm, run.instance, run.steps) as progress,
        explaining_divergence(model),
    ):
        callbacks += [
            ScheduleCallback(run.settings, run.steps),
            CheckpointCallback(checkpoint, interrupted),
            ProgressCallback(progress, run.steps),
        ]
        model.learn(remaining, callbacks, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        checkpoint(finished=model.num_timesteps >= done + remaining and not interrupted())
