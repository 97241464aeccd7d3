"""`run_track` and `run_benchmark`, which both call the one runner, and the latter's summary."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.estimate import measure
from cloudroute_baselines.evaluation.method import OPTIMUM, UPPER_BOUND
from cloudroute_baselines.policies.catalogue import baselines_for
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.instance import is_plain
from cloudroute_env.support import PathLike, Progress, checks, no_progress
from cloudroute_training.runs.recipes import ALGORITHMS, setting_names

from .arguments import Agents
from .protocol.folder import BOOKKEEPING, ORIGIN, RunResult, failures_among, grouped
from .protocol.problem import Problem
from .run import run_all
from .scorecard.scorecard import Scorecard, load_scorecard, make_scorecard
from .tracks import TRACKS
from .tracks.standard import CURVES_PICTURE, SUITE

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
    runs = [{key: run[key] for key in run if key not in (*ORIGIN, *BOOKKEEPING)} for run in runs]
    finished, failed = ([r for r in runs if ("error" in r) == each] for each in (False, True))
    _draw(out, finished, baselines)
    failed_results = [run | {"instance": run["problem"]} for run in failed]
    return Benchmark(finished, baselines, failures_among(failed), failed_results)


def run_benchmark(
    out: PathLike,
    agents: Agents = ALGORITHMS,
    instances: Iterable[InstanceLike] = SUITE,
    seeds: int | Iterable[int] = 5,
    *,
    steps: int | None = None,
    recipe: str = "tuned",
    time_limit: float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **settings: Any,
) -> Benchmark:
    """Train and score each agent on each instance with each seed.

    Args:
        out: The folder for results.csv, the learning curves and the trained agents. Runs that it
            already holds are not repeated, so a benchmark can be resumed or widened.
        agents: Each is "ppo", "dqn", or a function as in `run_track`, which takes an instance and a
            seed and returns an agent. One that has no exact gap is scored by `estimate_gap`.
        instances: Their names must differ. "paper" stands for the suite of eight, which is the
            default, and "scenarios" for the six that have classes or regimes. On one that is too
            large to solve, the gaps are simulated, and are to the upper bound.
        seeds: The seeds, or how many to take from 0 up.
        steps: As in `train`, like `recipe` and the `settings`.
        time_limit: As in `run_track`.
        workers: As in `run_study`, like `scheduler` and `progress`.

    Returns:
        A `Benchmark`, whose `summary` has the medians and the interquartile mean.

    Examples:
        >>> from cloudroute_training import run_benchmark
        >>> result = run_benchmark("results", ["ppo"], ["tiny"], seeds=2, steps=1024, workers=1)
        >>> [run["seed"] for run in result.runs]
        [0, 1]

    References:
        R. Agarwal et al. (2021), Deep reinforcement learning at the edge of the statistical
        precipice, NeurIPS 34.
    """
    for name in settings.keys() & {
        "track",
        "refresh",
        "quick",
        "first",
        "informed",
        "division",
        "labels",
    }:
        raise ValueError(f"{name} is an argument of run_track, and this is the standard track")
    if settings:
        checks.keywords(run_benchmark, settings, setting_names())
    options = {"recipe": recipe, "settings": settings, "time-limit": time_limit}
    found = run_all(
        "standard", out, agents, instances, seeds, steps, options, workers, scheduler, progress
    )
    return summarise_and_draw(Path(out), *found)


def run_track(
    track: str,
    out: PathLike,
    agents: Agents = ("all",),
    instances: Iterable[InstanceLike] | None = None,
    seeds: int | Iterable[int] | None = None,
    *,
    steps: int | None = None,
    refresh: Iterable[float | str] = (),
    quick: bool = False,
    first: int = 0,
    division: str | None = None,
    informed: bool = False,
    pretrained: bool = False,
    labels: bool = False,
    settings: Mapping[str, Any] | None = None,
    time_limit: float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Scorecard:
    """Run each agent on each problem of a track with each seed. docs/tracks.md has the protocols.

    Args:
        track: "unseen", "transfer", "online", "stale" or "offline". For "standard", `run_benchmark`
            has more options.
        out: The folder for results.csv and scorecard.html. Runs that it already holds are not
            repeated, so a track can be resumed or widened. An agent whose code or settings have
            changed since it ran there is refused.
        agents: Each is the name of one of our entries, "all" for every one of them, a function, or
            "module:function". A dict gives functions their names. A function takes what its track
            provides, which is most often an environment, and a seed. It runs in processes of its
            own, and returns an agent.
        instances: Others than the track's own, as in `run_benchmark`. The unseen and the transfer
            track take the names of draws, such as "overloaded-3", and of whole families.
        seeds: As in `run_benchmark`. By default there are five, and one on those two tracks.
        steps: Another number of steps than the track's own.
        refresh: On the stale track, a list of other times between refreshes.
        quick: On the unseen and the transfer track, take 5 problems of each family, and not 25.
        first: On those two tracks, the number at which each family's problems start.
        division: On the unseen track, "model-free", "default" or "informed". It is for your agents,
            as each of our entries has its own.
        informed: Short for `division="informed"`.
        pretrained: Mark your agents as trained beforehand on other problems.
        labels: On the transfer track, mark your agents as having learned from the oracle. One that
            calls `solve` as it trains is marked in any case.
        settings: Keyword arguments for those of your agents that take them or, if you name none,
            for our entries. Each run records them, and the keywords of a `functools.partial`.
        time_limit: The seconds, or a time such as "2 min", after which a run fails.
        workers: As in `run_study`, like `scheduler` and `progress`.

    Returns:
        A `Scorecard` of these runs.

    Examples:
        >>> from cloudroute_training import run_track
        >>> card = run_track("online", "out", "estimate-solve", "tiny", 1, steps=10_000, workers=1)
        >>> card.runs[0]["gap_percent"] < 0.1
        True
    """
    times = [] if refresh is None else checks.several(refresh)
    given = {"refresh": times, "quick": quick, "first": first, "division": division}
    given |= {"informed": informed, "pretrained": pretrained, "time-limit": time_limit}
    given |= {"labels": labels, "settings": dict(settings or {})}
    found = run_all(
        track, out, agents, instances, seeds, steps, given, workers, scheduler, progress
    )
    if (track := checks.choice("track", track, TRACKS)) != "standard":
        return make_scorecard({track: found[1]})
    summarise_and_draw(Path(out), *found)
    return load_scorecard(out)
