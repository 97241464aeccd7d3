"""A training run, with checkpoints that it can go on from."""

import importlib.util
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import configure

from cloudroute_env import Workload, _checks, load_instance, load_workload
from cloudroute_env._files import InstanceLike
from cloudroute_env._jobs.workload import WorkloadLike
from cloudroute_env._mdp import count_states

from ._callbacks import CURVE, ExactGapCallback, read_curve
from ._models import Model, Run, build_model, momentary, training_env
from ._recipes import ALGORITHMS, DEFAULT_STEPS, RECIPES, choose_settings
from ._saving import RECORD, Saved, plain, read_record, require_savable, restore, save

_CURVE_POINTS = 40
_MAX_WATCHED_STATES = 200_000  # Beyond this, scoring would take longer than learning.
_CHECKPOINT_SECONDS = 2.0


def train(
    algorithm: str,
    instance: InstanceLike,
    seed: int = 0,
    *,
    steps: int | None = None,
    recipe: str = "tuned",
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    callback: Any = None,
    workload: WorkloadLike = None,
    **settings: Any,
) -> Any:
    """Train "ppo" or "dqn" on `instance`, and return the Stable-Baselines3 model.

    `recipe` is "tuned"; "stock", the library's defaults; or "shared", which learns one network for
    any fleet from random small ones, and only then acts on `instance`. `settings` override the
    recipe's, or set any other argument of the algorithm. `steps` is rounded down to whole rollouts.

    With a `workload` the agent learns on all of its jobs, and observes recent arrival rates unless
    `observe_rates=False`.

    With `out`, that folder gets the agent, a checkpoint every few seconds and on Ctrl-C, and the
    exact gap over time in progress.csv and, if asked, for TensorBoard. `resume` goes on from the
    checkpoint there, with the same arguments; `overwrite` starts anew.
    """
    traffic = None if workload is None else load_workload(workload)
    run = plan(algorithm, instance, seed, steps, recipe, settings, traffic)
    folder = None if out is None else Path(out)
    if folder is None and (resume or tensorboard):
        raise ValueError("resume and tensorboard need out, the run's folder")
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise ValueError("tensorboard is not installed; install the extra of that name")
    saved = None if folder is None else _claim(folder, run, resume, overwrite)
    with _one_thread():
        model = build_model(run, training_env(run, traffic), run.seed)
        if saved:
            restore(model, saved)
        if not (saved and saved.finished):
            if folder and tensorboard:
                model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
            try:
                _learn(model, run, folder, callback)
            finally:
                if tensorboard:
                    model.logger.close()
    return model


def plan(
    algorithm: str,
    instance: InstanceLike,
    seed: int,
    steps: int | None,
    recipe: str,
    overrides: dict[str, Any],
    workload: Workload | None = None,
) -> Run:
    """Check a run's arguments, and fill in what they leave open."""
    algorithm = _checks.choice("algorithm", algorithm, ALGORITHMS)
    recipe = _checks.choice("recipe", recipe, RECIPES)
    steps = DEFAULT_STEPS[recipe] if steps is None else _checks.whole("steps", steps, 1)
    instance, seed = load_instance(instance), _checks.whole("seed", seed, 0, 2**32 - 1)
    settings = choose_settings(algorithm, recipe, instance, steps, overrides)
    if workload is None:
        if settings.get("observe_rates"):
            raise ValueError("observe_rates needs a workload or a log")
        return Run(algorithm, recipe, instance, seed, steps, settings)
    if recipe == "shared":
        raise ValueError("the recipe 'shared' takes no workload")
    settings = {"observe_rates": True} | settings
    return Run(algorithm, recipe, instance, seed, steps, settings, workload.fingerprint())


def _claim(folder: Path, run: Run, resume: bool, overwrite: bool) -> Saved | None:
    """Make sure that the run may write to `folder`. Return the checkpoint to go on from."""
    require_savable(run)
    if resume and overwrite:
        raise ValueError("choose resume or overwrite, not both")
    if resume and (folder / RECORD).exists():
        saved = read_record(folder)
        kept = {key: value for key, value in run.settings.items() if value == plain(value)}
        asked = vars(replace(run, settings={})) | plain(kept)
        for key, value in (vars(replace(saved.run, settings={})) | saved.run.settings).items():
            if key in asked and asked.pop(key) != value:
                was = "" if key == "instance" else f": it was {value}"
                raise ValueError(f"cannot resume {folder} with another {key}{was}")
        if asked:
            raise ValueError(f"cannot resume {folder} with another {next(iter(asked))}")
        return saved
    if not overwrite and ((folder / RECORD).exists() or (folder / CURVE).exists()):
        raise FileExistsError(
            f"{folder} already holds a run; resume it, overwrite it or name another"
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / CURVE).unlink(missing_ok=True)
    return None


@contextmanager
def _one_thread() -> Iterator[None]:
    """These networks are quickest on one thread, and the result then depends on no core count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def _deferred_interrupt(active: bool) -> Iterator[Callable[[], bool]]:
    """Hold a first Ctrl-C until the end, so that it cannot fall in the middle of an update."""
    if not active or threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, previous)
    if pressed.is_set():
        raise KeyboardInterrupt


class _Steward(BaseCallback):
    """Moves PPO's settings along their schedules, writes checkpoints, and stops when told to."""

    def __init__(self, run: Run, checkpoint: Callable[[], None], stop: Callable[[], bool]) -> None:
        super().__init__()
        self._run, self._checkpoint, self._stop = run, checkpoint, stop
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_rollout_start(self) -> None:
        if isinstance(model := self.model, PPO):
            vars(model).update(momentary(self._run, 1 - model.num_timesteps / self._run.steps))
            model.rollout_buffer.gae_lambda = model.gae_lambda
        if time.monotonic() >= self._due:
            self._checkpoint()
            self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_step(self) -> bool:
        return not self._stop()


def _learn(model: Model, run: Run, folder: Path | None, callback: Any) -> None:
    length = model.n_steps if isinstance(model, PPO) else model.train_freq.frequency  # type: ignore[union-attr]
    rollout, done = length * model.n_envs, model.num_timesteps
    remaining = max((run.steps - done) // rollout, int(done == 0)) * rollout
    # Environment i takes the seed s + i, so the runs' seeds must lie far apart.
    assert model.env is not None
    model.env.seed((run.seed << 32) + done)

    def checkpoint(finished: bool = False) -> None:
        if folder:
            save(model, run, folder, finished)

    given = callback if isinstance(callback, list) else [callback] if callback else []
    callbacks = [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in given]
    checkpoint()
    if folder and run.workload is None and count_states(run.instance) <= _MAX_WATCHED_STATES:
        every = max(run.steps // _CURVE_POINTS, 1)
        watcher = ExactGapCallback(run.instance, every, folder / CURVE, overwrite=True)
        watcher.history = [p for p in read_curve(folder / CURVE) if p.steps < done] if done else []
        callbacks.append(watcher)
    with _deferred_interrupt(folder is not None) as interrupted:
        callbacks.append(_Steward(run, checkpoint, interrupted))
        model.learn(remaining, callbacks, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        checkpoint(finished=model.num_timesteps >= done + remaining and not interrupted())
