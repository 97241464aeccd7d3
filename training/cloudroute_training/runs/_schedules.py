"""Settings that change over a run."""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from ._recipes import Settings


def schedule(value: Any) -> Any:
    """A pair of numbers as a linear schedule; anything else as it is."""
    return LinearSchedule(value[0], value[1], 1.0) if isinstance(value, list | tuple) else value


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
