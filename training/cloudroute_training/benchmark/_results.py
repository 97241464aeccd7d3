"""A benchmark's runs, summed up and drawn."""

import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ._statistics import interquartile_mean

Entry = dict[str, Any]


@dataclass(frozen=True)
class Benchmark:
    """What `run_benchmark` found.

    Attributes:
        runs: A dict for each run, with the columns of results.csv and its learning `curve`. Its
            `method` is "exact" or "estimated", and `gap_ci95` is the half-width of an estimate.
        baselines: For each instance, the gaps of the policy-improvement (PI) and the
            restless-bandit (RB) index. With classes or regimes, those of every index policy.
        failures: The runs that raised an exception, each with its error.
    """

    runs: list[Entry]
    baselines: dict[str, dict[str, float]]
    failures: list[Entry]

    def summary(self) -> dict[str, Entry]:
        """For each agent, its figures over all runs, and under "instances" those for each one.

        `beats_both` is the share of the runs that beat all the baselines of their instance.
        """
        summary = {}
        for agent, runs in grouped(self.runs, "agent").items():
            parts = grouped(runs, "instance")
            gaps = [[run["gap_percent"] for run in part] for part in parts.values()]
            iqm, *interval = interquartile_mean(gaps)
            instances = {
                name: {"gaps": {run["seed"]: run["gap_percent"] for run in part}}
                | {"estimated": {r["seed"]: r["gap_ci95"] for r in part if r.get("gap_ci95")}}
                | self._figures(part)
                for name, part in parts.items()
            }
            overall = {"iqm": iqm, "iqm_ci95": interval, "instances": instances}
            summary[agent] = self._figures(runs) | overall
        return summary

    def _figures(self, runs: list[Entry]) -> Entry:
        gaps = [run["gap_percent"] for run in runs]
        wins = [
            {
                name: run["gap_percent"] < gap
                for name, gap in self.baselines[run["instance"]].items()
            }
            for run in runs
        ]
        return {
            "median": statistics.median(gaps),
            "worst": max(gaps),
            **{
                f"beats_{name}": statistics.fmean(win[name] for win in wins if name in win)
                for name in dict.fromkeys(name for win in wins for name in win)
            },
            "beats_both": statistics.fmean(all(win.values()) for win in wins),
        }


def grouped(runs: list[Entry], key: str) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for run in runs:
        groups.setdefault(run[key], []).append(run)
    return groups


def draw_curves(result: Benchmark, path: Path) -> None:
    from cloudroute_baselines.plots import plot_learning_curves, save_figure

    curves = {
        name: {
            agent: [run["curve"] or [[0, run["gap_percent"]]] for run in part]
            for agent, part in grouped(runs, "agent").items()
        }
        for name, runs in grouped(result.runs, "instance").items()
    }
    if curves:
        save_figure(plot_learning_curves(curves, result.baselines), path, overwrite=True)
