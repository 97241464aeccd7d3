"""The paper's study: the optimum and each policy's exact profit, over a grid of instances."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudroute_env import Instance, _checks
from cloudroute_env._instance import DEADLINES
from cloudroute_env._storage import blame, csv_text, read_table, write_atomically

from ._catalogue import POLICIES, make_policy
from ._compare import Report, unreported
from ._evaluate import exact_profit
from ._ledger import Ledger
from ._oracle import optimal_profit
from ._policies import TIE_RULES
from ._split import optimal_split
from ._study_grid import GridLike, Point, StudyGrid, load_grid
from ._workers import attempt, run_tasks

PAPER_POLICIES = ("bs", "io", "pi", "rb")
STUDY_POLICIES = (*PAPER_POLICIES, "residual")
RESULTS = "results.csv"
_CHUNK = 40

Summary = dict[str, dict[str, tuple[float, float, float]]]


@dataclass(frozen=True, eq=False)
class Study:
    """`columns` has results.csv by column name. `failures` has the instances that it lacks."""

    columns: dict[str, NDArray[Any]]
    failures: tuple[dict[str, Any], ...] = ()

    @property
    def policies(self) -> list[str]:
        return [name for name in self.columns if name not in (*Point._fields, "optimal")]

    def gap_percent(self, policy: str) -> NDArray[np.float64]:
        """The policy's gap on each instance."""
        profit = self.columns[_checks.choice("policy", policy, self.policies)]
        return np.maximum(100 * (1 - profit / self.columns["optimal"]), 0)

    def gaps(self) -> Summary:
        """The least, mean and greatest gap in percent, by deadline type and policy."""
        return self._summary({name: self.gap_percent(name) for name in self.policies})

    def improvements(self) -> Summary:
        """The same three figures for how many percent more PI earns than each other policy."""
        others = [name for name in self.policies if name != "pi" and "pi" in self.columns]
        return self._summary({n: 100 * (self.columns["pi"] / self.columns[n] - 1) for n in others})

    def _summary(self, figures: dict[str, NDArray[np.float64]]) -> Summary:
        deadlines = self.columns["deadline"]
        return {
            deadline: {
                name: (float(part.min()), float(part.mean()), float(part.max()))
                for name, values in figures.items()
                for part in [values[deadlines == deadline]]
            }
            for deadline in dict.fromkeys(deadlines.tolist())
        }


def profits(instance: Instance, policies: Sequence[str], ties: str) -> list[float]:
    """The optimum, then each policy's profit. As in the paper, BS has unlimited queues."""
    return [optimal_profit(instance)] + [
        optimal_split(instance).profit
        if name == "bs"
        else exact_profit(instance, make_policy(name, instance, ties=ties))
        for name in policies
    ]


def _value_chunk(
    grid: StudyGrid, policies: Sequence[str], ties: str, points: list[Point]
) -> list[tuple[Point, list[float] | str]]:
    return [attempt(lambda p: profits(grid.instance(p), policies, ties), point) for point in points]


def run_study(
    out: str | os.PathLike[str],
    grid: GridLike = None,
    *,
    policies: Sequence[str] = STUDY_POLICIES,
    ties: str = "share",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Report = unreported,
) -> Study:
    """Value `policies` on every instance of `grid`, by default the paper's, into out/results.csv.

    Work runs on `workers` local processes, by default one per core, or on the Dask cluster at
    `scheduler`. Called again, it does only what is missing. `progress(done, total)` is told of it.
    """
    folder, layout = Path(out), load_grid(grid)
    names = dict.fromkeys(_checks.choice("policies", name, POLICIES) for name in policies)
    chosen = [name for name in names if name != "optimal"]
    ties = _checks.choice("ties", ties, TIE_RULES)
    settings = {"grid": asdict(layout), "policies": chosen, "ties": ties}
    ledger = Ledger(folder, "study", settings, [RESULTS])
    done = {Point(*point): values for point, values in ledger.entries()}
    points = layout.points()
    failed: dict[Point, Any] = {}
    todo = [point for point in points if point not in done]
    chunks = [todo[start : start + _CHUNK] for start in range(0, len(todo), _CHUNK)]
    progress(len(done), len(points))
    work = partial(_value_chunk, layout, chosen, ties)
    for chunk, outcome in run_tasks(work, chunks, workers, scheduler):
        pairs = [(point, outcome) for point in chunk] if isinstance(outcome, str) else outcome
        valued = {point: values for point, values in pairs if not isinstance(values, str)}
        ledger.add(valued.items())
        done |= valued
        failed |= {point: reason for point, reason in pairs if point not in valued}
        progress(len(done) + len(failed), len(points))
    header = [*Point._fields, "optimal", *chosen]
    rows = [[*point, *done[point]] for point in points if point in done]
    if todo or not (folder / RESULTS).exists():
        write_atomically(folder / RESULTS, csv_text([header, *rows]), overwrite=True)
    columns = {name: np.array([row[k] for row in rows]) for k, name in enumerate(header)}
    return Study(columns, tuple(p._asdict() | {"error": failed[p]} for p in points if p in failed))


def load_study(source: str | os.PathLike[str]) -> Study:
    """Read a study's results.csv, given that file or its folder."""
    path = Path(source) / RESULTS if Path(source).is_dir() else Path(source)
    with blame(path):
        table = read_table(path, [*Point._fields, "optimal"], [*Point._fields[1:], *POLICIES])
        for deadline in set(table["deadline"]):
            _checks.choice("deadline", deadline, DEADLINES)
    return Study({name: np.array(values) for name, values in table.items()})
