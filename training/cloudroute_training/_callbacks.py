"""Watching a model learn."""

import os
from pathlib import Path
from typing import NamedTuple

from stable_baselines3.common.callbacks import BaseCallback

from cloudroute_baselines._evaluate import exact_profit, gap_percent
from cloudroute_baselines._oracle import optimal_profit
from cloudroute_env import _checks, load_instance
from cloudroute_env._files import InstanceLike
from cloudroute_env._mdp import require_small
from cloudroute_env._storage import (
    blame,
    csv_text,
    read_table,
    refuse_existing,
    write_atomically,
)

CURVE = "progress.csv"


class Point(NamedTuple):
    steps: int
    profit: float
    gap_percent: float


def read_curve(path: Path) -> list[Point]:
    """The points in a file that `ExactGapCallback` wrote; none if there is no file."""
    if not path.exists():
        return []
    with blame(path):
        table = read_table(path, Point._fields, Point._fields)
    return list(map(Point, map(int, table["steps"]), table["profit"], table["gap_percent"]))


class ExactGapCallback(BaseCallback):
    """Scores the model's greedy policy exactly: at the start, each `every` steps, and at the end.

    The scores go to `history`, as (steps, profit, gap_percent); to the model's logger, and so to
    TensorBoard, as `exact/profit` and `exact/gap_percent`; and to the file `csv` if one is named.
    Watching changes nothing in what the model learns.
    """

    def __init__(
        self,
        instance: InstanceLike,
        every: int = 100_000,
        csv: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        super().__init__()
        self.instance = load_instance(instance)
        require_small(self.instance)
        self.every = _checks.whole("every", every, 1)
        self.history: list[Point] = []
        self._path = None if csv is None else Path(csv)
        if self._path:
            refuse_existing(self._path, overwrite)

    def _score(self) -> None:
        steps = self.model.num_timesteps
        profit = exact_profit(self.instance, self.model)
        point = Point(steps, profit, gap_percent(optimal_profit(self.instance), profit))
        if self.history and self.history[-1].steps == steps:
            self.history.pop()
        self.history.append(point)
        self.logger.record("exact/profit", point.profit)
        self.logger.record("exact/gap_percent", point.gap_percent)
        self.logger.dump(steps)
        if self._path:
            write_atomically(self._path, csv_text([Point._fields, *self.history]), overwrite=True)

    def _on_training_start(self) -> None:
        self._score()

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > self.history[-1].steps // self.every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
