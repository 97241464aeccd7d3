"""The callbacks of a run: schedules, the watch for divergence, checkpoints and progress."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from cloudroute_baselines.oracle.certificate import ConvergenceError
from cloudroute_env.support import Progress
from cloudroute_training.algorithms.stable_baselines import schedule

from .recipes import Settings

_CHECKPOINT_SECONDS = 2.0
_LARGEST = 1e6  # No weight of a network that is still learning comes near this.


def scheduled_values(settings: Settings, progress_remaining: float) -> dict[str, float]:
    """The present value of each schedule that PPO takes only as a number."""
    schedules = {name: schedule(settings.get(name)) for name in ("ent_coef", "gae_lambda")}
    return {name: at(progress_remaining) for name, at in schedules.items() if callable(at)}


class ScheduleCallback(BaseCallback):
    """Gives PPO its `scheduled_values` before each rollout of a run of `steps` steps."""

    def __init__(self, settings: Settings, steps: int) -> None:
        super().__init__()
        self._settings, self._steps = settings, steps

    def _on_rollout_start(self) -> None:
        if isinstance(model := self.model, PPO):
            remaining = 1 - model.num_timesteps / self._steps
            vars(model).update(scheduled_values(self._settings, remaining))
            model.rollout_buffer.gae_lambda = model.gae_lambda

    def _on_step(self) -> bool:
        return True


def require_sound(model: BaseAlgorithm) -> None:
    with torch.no_grad():
        largest = np.max([float(weights.abs().max()) for weights in model.policy.parameters()])
    if not largest < _LARGEST:
        raise ConvergenceError(
            f"training diverged after {model.num_timesteps:,} steps, as a weight of the network "
            f"reached {largest:.3g}; try a lower learning_rate"
        ) from None


@contextmanager
def explaining_divergence(model: BaseAlgorithm) -> Iterator[None]:
    """A diverged network makes torch or the environment fail in ways that hide the cause."""
    try:
        yield
    except (ValueError, RuntimeError, IndexError):
        require_sound(model)
        raise
    require_sound(model)


class CheckpointCallback(BaseCallback):
    """Calls `checkpoint` every few seconds, and ends the run once `stop()`, or if it diverges."""

    def __init__(self, checkpoint: Callable[[], None], stop: Callable[[], bool]) -> None:
        super().__init__()
        self._checkpoint, self._stop = checkpoint, stop
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_rollout_start(self) -> None:
        if time.monotonic() >= self._due:
            self._checkpoint()
            self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_step(self) -> bool:
        if self.n_calls % 64 == 0:  # That costs too little to notice.
            require_sound(self.model)
        return not self._stop()


class ProgressCallback(BaseCallback):
    """Tells `progress` how many of the run's `steps` are done."""

    def __init__(self, progress: Progress, steps: int) -> None:
        super().__init__()
        self._progress, self._steps = progress, steps

    def _on_step(self) -> bool:
        self._progress(self.num_timesteps, self._steps)
        return True
