"""Watching a model learn."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from cloudroute_baselines.diagnosis.diagnose import diagnose
from cloudroute_baselines.diagnosis.result import Diagnosis
from cloudroute_baselines.evaluation.adapter.wrappers import Wrappers
from cloudroute_baselines.evaluation.exact import exact_profit, gap_percent
from cloudroute_baselines.evaluation.regret import true_states
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.states import count_states, require_small, state_strides
from cloudroute_env.support import (
    PathLike,
    check_output,
    checks,
    csv_text,
    read_table,
    write_atomically,
)

from .models import Run

CURVE_FILE = "progress.csv"
_CURVE_POINTS = 40


class CurvePoint(NamedTuple):
    steps: int
    profit: float
    gap_percent: float


def read_curve(path: Path) -> list[CurvePoint]:
    """The points in a file that `ExactGapCallback` wrote.

    The curve only illustrates an agent, so a missing or damaged file counts as one without points.
    """
    try:
        if not path.exists() or not path.stat().st_size:
            return []
        table = read_table(path, CurvePoint._fields, CurvePoint._fields)
    except (ValueError, OSError) as error:
        warnings.warn(f"{path} is left out, as it cannot be read: {error}", stacklevel=2)
        return []
    return list(map(CurvePoint, map(int, table["steps"]), table["profit"], table["gap_percent"]))


class ExactGapCallback(BaseCallback):
    """A Stable-Baselines3 callback that scores the model's greedy policy exactly while it learns.

    It scores at the start, at regular intervals and at the end, and changes nothing in what the
    model learns. The scores go to the model's logger, and so to TensorBoard, as `exact/profit`
    and `exact/gap_percent`. It treats a model as `evaluate` does, and so refuses one that has
    memory. `track_regret` can watch any model.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        every: The number of steps between two scores.
        csv: A file to which the scores are written as well.
        overwrite: Whether that file may replace an existing one.
        diagnose: Whether to run `diagnose` too, with the states that training has really met. Its
            figures are logged under `causes/` and `critic/`.

    Attributes:
        history: The scores so far, as named tuples of `steps`, `profit` and `gap_percent`.
        diagnosis: The latest `Diagnosis`, or None.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> from cloudroute_training import ExactGapCallback, make_vec_env
        >>> watcher = ExactGapCallback("tiny", every=400)
        >>> _ = A2C("MlpPolicy", make_vec_env("tiny", 16), device="cpu").learn(800, watcher)
        >>> [point.steps for point in watcher.history]
        [0, 400, 800]
    """

    def __init__(
        self,
        instance: InstanceLike,
        every: int = 100_000,
        csv: PathLike | None = None,
        *,
        overwrite: bool = False,
        diagnose: bool = False,
    ) -> None:
        super().__init__()
        self.instance = load_instance(instance)
        require_small(self.instance)
        self.every = checks.whole("every", every, 1)
        self.history: list[CurvePoint] = []
        self.diagnosis: Diagnosis | None = None
        self._diagnoses, self._visits = diagnose, np.zeros(0)
        self._strides, self._warned = np.array(state_strides(self.instance)), False
        self._path = None if csv is None else Path(csv)
        if self._path:
            check_output(self._path, overwrite)

    def _score(self) -> None:
        steps = self.model.num_timesteps
        profit = exact_profit(self.instance, self.model)
        gap = gap_percent(self.instance, optimal_profit(self.instance), profit)
        if self.history and self.history[-1].steps == steps:
            self.history.pop()
        self.history.append(CurvePoint(steps, profit, gap))
        self.logger.record("exact/profit", profit)
        self.logger.record("exact/gap_percent", gap)
        if self._diagnoses:
            self._diagnose()
        self.logger.dump(steps)
        if self._path:
            self._write(self._path)

    def _diagnose(self) -> None:
        """The visits so far also stand for any steps that were taken before they were counted."""
        counted = self._visits.sum()
        visits = self._visits * self.model.num_timesteps / counted if counted else None
        self.diagnosis = diagnose(self.instance, self.model, visits=visits)
        figures = self.diagnosis.to_dict()
        self.logger.record("exact/sampling_gap_percent", figures["sampling_gap_percent"] or 0.0)
        for group in ("causes", "critic"):
            for name, value in (figures[group] or {}).items():
                if isinstance(value, float):
                    self.logger.record(f"{group}/{name}", value)

    def _count_visits(self) -> None:
        states = true_states(self.training_env).astype(np.int64)
        np.add.at(self._visits, states[:, : len(self._strides)] @ self._strides, 1)

    def _write(self, path: Path) -> None:
        """A spreadsheet may hold the file open for a while, and that must not end a run."""
        try:
            write_atomically(path, csv_text([CurvePoint._fields, *self.history]), overwrite=True)
        except OSError as error:
            if not self._warned:
                warnings.warn(
                    f"training goes on, but its curve cannot be saved: {error}", stacklevel=2
                )
            self._warned = True

    def _on_training_start(self) -> None:
        is_own = getattr(Wrappers.of(self.model).bottom, "instance", None) == self.instance
        if self._diagnoses and is_own and not self._visits.size:
            self._visits = np.zeros(count_states(self.instance))
        self._score()

    def _on_step(self) -> bool:
        if self._visits.size:
            self._count_visits()
        if self.num_timesteps // self.every > self.history[-1].steps // self.every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()


def run_curve(run: Run, path: Path, done: int) -> ExactGapCallback:
    """The callback that keeps the curve of a run in `path`, after the steps that are `done`."""
    watcher = ExactGapCallback(run.instance, max(run.steps // _CURVE_POINTS, 1))
    watcher._path = path
    watcher.history = [point for point in read_curve(path) if point.steps < done] if done else []
    return watcher
