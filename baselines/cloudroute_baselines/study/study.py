"""The paper's study: the optimum and each policy's exact profit, over a grid of instances."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.oracle.solve import optimal_profit, solving_seconds
from cloudroute_baselines.policies.bernoulli_split import optimal_split
from cloudroute_baselines.policies.catalogue import POLICIES, make_policy
from cloudroute_baselines.policies.index_policy import TIE_RULES
from cloudroute_env.model.instance import DEADLINES, Instance
from cloudroute_env.support import (
    Array,
    Floats,
    Journal,
    PathLike,
    Progress,
    attempt,
    check_output,
    checks,
    locked,
    no_progress,
    read_table,
    run_tasks,
    task,
    write_results,
)

from .grid import GridLike, StudyGrid, StudyPoint, load_grid

PAPER_POLICIES = ("bs", "io", "pi", "rb")
STUDY_POLICIES = (*PAPER_POLICIES, "residual")
STUDY_RESULTS = "results.csv"
_CHUNK = 40

Summary = dict[str, dict[str, tuple[float, float, float]]]


@dataclass(frozen=True, eq=False)
class Study:
    """What `run_study` and `load_study` return.

    Attributes:
        columns: The columns of results.csv by name. They hold each instance's parameters, its
            optimal profit, and the profit of each policy.
        failures: The instances that could not be valued, each with its error.
    """

    columns: dict[str, Array]
    failures: tuple[dict[str, Any], ...] = ()

    @property
    def policies(self) -> list[str]:
        return [name for name in self.columns if name not in (*StudyPoint._fields, "optimal")]

    def gap_percent(self, policy: str) -> Floats:
        """The policy's gap on each instance."""
        profit = self.columns[checks.choice("policy", policy, self.policies)]
        return np.maximum(100 * (1 - profit / self.columns["optimal"]), 0)

    def gaps(self) -> Summary:
        """The least, mean and greatest gap in percent, by deadline type and policy."""
        return self._summary({name: self.gap_percent(name) for name in self.policies})

    def improvements(self) -> Summary:
        """The same three figures for how many percent more PI earns than each other policy."""
        others = [name for name in self.policies if name != "pi" and "pi" in self.columns]
        return self._summary({n: 100 * (self.columns["pi"] / self.columns[n] - 1) for n in others})

    def _summary(self, figures: dict[str, Floats]) -> Summary:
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
    grid: StudyGrid, policies: Sequence[str], ties: str, points: list[StudyPoint]
) -> list[tuple[StudyPoint, list[float] | str]]:
    return [attempt(lambda p: profits(grid.instance(p), policies, ties), point) for point in points]


def run_study(
    out: PathLike,
    grid: GridLike = None,
    *,
    policies: Sequence[str] = STUDY_POLICIES,
    ties: str = "share",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Study:
    """Value policies exactly on every instance of a grid of two-node systems.

    Args:
        out: The folder for results.csv. If it holds part of this study, only the rest is done.
        grid: A file or a dict with the parameter values, as docs/study.md describes. By default it
            is the paper's grid of 10,080 instances.
        policies: The names of the policies.
        ties: As in `make_policy`.
        workers: The number of local processes; by default one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: A function that is told how many instances are done, out of how many.

    Returns:
        A `Study`.

    Examples:
        >>> from cloudroute_baselines import run_study
        >>> grid = {"mu1": [1, 2], "load": 1, "abandonment_rate": 0.5, "outsourcing_cost": 0.3}
        >>> study = run_study("study", grid, policies=["pi", "rb"], workers=1)
        >>> study.gap_percent("pi").shape  # Two service rates, under both deadline types.
        (4,)

    References:
        J. Niño-Mora (2019), Computers & Operations Research 103, 221-236,
        doi:10.1016/j.cor.2018.11.012.
    """
    folder, layout = Path(out), load_grid(grid)
    asked = checks.several(policies)
    names = dict.fromkeys(checks.choice("policies", name, POLICIES) for name in asked)
    chosen = [name for name in names if name != "optimal"]
    ties = checks.choice("ties", ties, TIE_RULES)
    check_output(folder / STUDY_RESULTS, overwrite=True)
    with locked(folder):
        """Do what the journal in `folder` lacks."""
        settings = {"grid": asdict(layout), "policies": chosen, "ties": ties}
        journal, points = Journal(folder, "study", settings, [STUDY_RESULTS]), layout.points()
        done = dict(journal.entries(partial(_checked_entry, set(points), 1 + len(chosen))))
        failed: dict[StudyPoint, Any] = {}
        todo = [point for point in points if point not in done]
        chunks = [todo[start : start + _CHUNK] for start in range(0, len(todo), _CHUNK)]
        work = partial(_value_chunk, layout, chosen, ties)
        cores = workers or os.cpu_count() or 1
        seconds = 2 * len(todo) * solving_seconds(layout.instance(points[0])) / cores
        with task(f"study of {len(points):,} instances", seconds, progress) as report:
            report(len(done), len(points))
            for chunk, outcome in run_tasks(work, chunks, workers, scheduler):
                pairs = (
                    [(point, outcome) for point in chunk] if isinstance(outcome, str) else outcome
                )
                valued = {point: values for point, values in pairs if not isinstance(values, str)}
                journal.add(valued.items())
                done |= valued
                failed |= {point: reason for point, reason in pairs if point not in valued}
                report(len(done) + len(failed), len(points))
        header = [*StudyPoint._fields, "optimal", *chosen]
        rows = [[*point, *done[point]] for point in points if point in done]
        write_results(folder / STUDY_RESULTS, header, rows)
    columns = {name: np.array([row[k] for row in rows]) for k, name in enumerate(header)}
    return Study(columns, tuple(p._asdict() | {"error": failed[p]} for p in points if p in failed))


def _checked_entry(
    points: set[StudyPoint], count: int, entry: Any
) -> tuple[StudyPoint, list[float]]:
    point, values = entry
    if StudyPoint(*point) not in points or len(values) != count:
        raise ValueError("the entry belongs to another study")
    return StudyPoint(*point), [
        checks.number("a profit", value, -1e-6, 1 + 1e-6) for value in values
    ]


def load_study(source: PathLike) -> Study:
    """Read the results of a study, also after a spreadsheet has saved them again.

    Args:
        source: A study's results.csv, or the folder that holds it.

    Examples:
        >>> from cloudroute_baselines import load_study, run_study
        >>> grid = {"mu1": [1, 2], "load": 1, "abandonment_rate": 0.5, "outsourcing_cost": 0.3}
        >>> _ = run_study("study", grid, policies=["pi"], workers=1)
        >>> load_study("study").policies
        ['pi']
    """
    path = Path(source) / STUDY_RESULTS if Path(source).is_dir() else Path(source)
    with checks.prefix_errors(path):
        names = {checks.canonical(name): name for name in POLICIES}
        table = read_table(
            path, [*StudyPoint._fields, "optimal"], [*StudyPoint._fields[1:], *names]
        )
        for deadline in set(table["deadline"]):
            checks.choice("deadline", deadline, DEADLINES)
    return Study({names.get(key, key): np.array(values) for key, values in table.items()})
