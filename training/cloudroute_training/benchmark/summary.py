"""A benchmark's runs, summed up and drawn."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.estimate import measure
from cloudroute_baselines.evaluation.method import OPTIMUM, UPPER_BOUND
from cloudroute_baselines.policies.catalogue import baselines_for
from cloudroute_env.model.instance import is_plain

from .protocol.folder import ORIGIN, RunResult, failures_among, grouped
from .protocol.problem import Problem
from .tracks.standard import CURVES_PICTURE

_RESAMPLES = 5000
_RESIDUAL = "residual"  # It is often optimal, so an agent is not asked to beat it.


def interquartile_mean(strata: Sequence[Sequence[float]]) -> tuple[float, float, float]:
    """The mean of the middle half of all values, and the ends of its 95% bootstrap interval.

    Each stratum, the seeds of one instance, is resampled on its own (Agarwal et al., 2021).
    """
    from scipy.stats import trim_mean

    rng = np.random.default_rng(0)
    resamples = np.hstack([rng.choice(values, (_RESAMPLES, len(values))) for values in strata])
    low, high = np.quantile(trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
    return float(trim_mean(np.concatenate(strata), 0.25)), float(low), float(high)


def _is_simulated(run: RunResult) -> bool:
    return run.get("gap_to") == UPPER_BOUND


@dataclass(frozen=True)
class Benchmark:
    """What `run_benchmark` found.

    Attributes:
        runs: A dict for each run, with the columns of results.csv and its learning `curve`. Its
            `method` is "exact" or "estimated", and `gap_ci95` is the half-width of an estimate. On
            an instance that is too large to solve it is "simulated", and `gap_to` is "upper bound".
        baselines: For each instance, the gaps of the policy-improvement (PI), the restless-bandit
            (RB) and the `residual` index. With classes or regimes, those of every index policy.
        failures: The runs that raised an exception, each with its error.
    """

    runs: list[RunResult]
    baselines: dict[str, dict[str, float]]
    failures: list[RunResult]
    _stand_ins: Sequence[RunResult] = field(default=(), repr=False)

    def summary(self) -> dict[str, RunResult]:
        """For each agent, its figures over all runs, and under "instances" those for each one.

        `beats_both` is the share of the runs that beat all the baselines of their instance but
        `residual`. Where both are simulated, a run must be ahead by more than the noise. The runs
        that `failed` count as the random policy, and have no entry in `gaps`.
        """
        summary = {}
        for agent, runs in grouped(self.runs, "agent").items():
            runs += [run for run in self._stand_ins if run["agent"] == agent]
            parts = grouped(runs, "instance")
            gaps = [[run["gap_percent"] for run in part] for part in parts.values()]
            iqm, *interval = interquartile_mean(gaps)
            instances = {
                name: {
                    "gaps": {run["seed"]: run["gap_percent"] for run in part if "error" not in run}
                }
                | {"estimated": {r["seed"]: r["gap_ci95"] for r in part if r.get("gap_ci95")}}
                | {"gap_to": part[0].get("gap_to", OPTIMUM)}
                | self._figures(part)
                for name, part in parts.items()
            }
            overall = {"iqm": iqm, "iqm_ci95": interval, "instances": instances}
            summary[agent] = self._figures(runs) | overall
        return summary

    def _figures(self, runs: list[RunResult]) -> RunResult:
        gaps = [run["gap_percent"] for run in runs]
        wins = [
            {
                name: run["gap_percent"] + _is_simulated(run) * 2**0.5 * run["gap_ci95"] < gap
                for name, gap in self.baselines[run["instance"]].items()
                if name != _RESIDUAL
            }
            for run in runs
        ]
        return {
            "median": statistics.median(gaps),
            "worst": max(gaps),
            "failed": sum("error" in run for run in runs),
            **{
                f"beats_{name}": statistics.fmean(win[name] for win in wins if name in win)
                for name in dict.fromkeys(name for win in wins for name in win)
            },
            "beats_both": statistics.fmean(all(win.values()) for win in wins),
        }


def _draw(out: Path, runs: list[RunResult], baselines: dict[str, dict[str, float]]) -> None:
    """Only our own recipes record their gap while they learn."""
    curves, others = {}, {}
    for name, group in grouped([run for run in runs if run["curve"]], "instance").items():
        title = name + (", to the upper bound" if _is_simulated(group[0]) else "")
        others[title] = baselines[name]
        curves[title] = {a: [r["curve"] for r in own] for a, own in grouped(group, "agent").items()}
    if curves:
        from cloudroute_baselines.plots import plot_learning_curves, save_figure

        save_figure(plot_learning_curves(curves, others), out / CURVES_PICTURE, overwrite=True)


def summarise_and_draw(out: Path, problems: list[Problem], runs: list[RunResult]) -> Benchmark:
    baselines = {
        problem.name: {
            name: measure(adapt(problem.setting, name), 0).gap_percent
            for name in (
                *baselines_for(problem.instance),
                *[_RESIDUAL] * is_plain(problem.instance),
            )
        }
        for problem in problems
    }
    runs = [{key: run[key] for key in run if key not in ORIGIN} for run in runs]
    finished, failed = ([r for r in runs if ("error" in r) == each] for each in (False, True))
    _draw(out, finished, baselines)
    stand_ins = [run | {"instance": run["problem"]} for run in failed]
    return Benchmark(finished, baselines, failures_among(failed), stand_ins)
