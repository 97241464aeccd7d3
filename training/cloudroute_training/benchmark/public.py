"""`run_benchmark` and `run_track`, which both only call the runner."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cloudroute_env.model.files import InstanceLike
from cloudroute_env.support import PathLike, Progress, checks, no_progress
from cloudroute_training.runs.recipes import ALGORITHMS, SETTING_NAMES

from .run import run
from .scorecard.scorecard import Scorecard, load_scorecard, make_scorecard
from .summary import Benchmark, summarise_and_draw
from .tracks import TRACKS
from .tracks.standard import SUITE


def run_benchmark(
    out: PathLike,
    agents: Sequence[str] = ALGORITHMS,
    instances: Iterable[InstanceLike] = SUITE,
    seeds: int | Iterable[int] = 5,
    *,
    steps: int | None = None,
    recipe: str = "tuned",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **settings: Any,
) -> Benchmark:
    """Train and score each agent on each instance with each seed.

    Args:
        out: The folder for results.csv, the learning curves and the trained agents. Runs that it
            already holds are not repeated, so a benchmark can be resumed or widened.
        agents: Each is "ppo", "dqn", or "module:function" for a function that takes an instance and
            a seed and returns an agent. One that has no exact gap is scored by `estimate_gap`.
        instances: Their names must differ. "paper" stands for the suite of eight, which is the
            default, and "scenarios" for the six that have classes or regimes. On one that is too
            large to solve, the gaps are simulated, and are to the upper bound.
        seeds: The seeds, or how many to take from 0 up.
        steps: As in `train`, like `recipe` and the `settings`.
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
    for name in settings.keys() & {"track", "refresh", "quick", "first", "informed"}:
        raise ValueError(f"{name} is an argument of run_track, and this is the standard track")
    checks.keywords(run_benchmark, settings, SETTING_NAMES)
    options = {"recipe": recipe, "settings": settings}
    found = run(
        "standard", out, agents, instances, seeds, steps, options, workers, scheduler, progress
    )
    return summarise_and_draw(Path(out), *found)


def run_track(
    track: str,
    out: PathLike,
    agents: Sequence[str] = ("all",),
    instances: Iterable[InstanceLike] | None = None,
    seeds: int | Iterable[int] | None = None,
    *,
    steps: int | None = None,
    refresh: Iterable[float | str] = (),
    quick: bool = False,
    first: int = 0,
    informed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Scorecard:
    """Run each agent on each problem of a track with each seed. docs/tracks.md has the protocols.

    Args:
        track: "unseen", "online", "stale" or "offline". For "standard", `run_benchmark` has more
            options.
        out: The folder for results.csv and scorecard.html. Runs that it already holds are not
            repeated, so a track can be resumed or widened.
        agents: Each is the name of one of our entries, "all" for every one of them, or
            "module:function". The function takes an environment, or on the offline track a
            dataset, and a seed. It returns an agent.
        instances: Others than the track's own, as in `run_benchmark`. The unseen track takes the
            names of draws, such as "overloaded-3", and of whole families.
        seeds: As in `run_benchmark`. By default there are five, and one on the unseen track.
        steps: Another number of steps than the track's own.
        refresh: On the stale track, a list of other times between refreshes.
        quick: On the unseen track, take 5 problems of each family, and not 25.
        first: On the unseen track, the number at which each family's problems start.
        informed: On the unseen track, also give your agents `env.terms` and the infos. Each of our
            entries always runs in its own division.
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
    options = {"refresh": times, "quick": quick, "first": first, "informed": informed}
    given = {name: value for name, value in options.items() if value}
    found = run(track, out, agents, instances, seeds, steps, given, workers, scheduler, progress)
    if (track := checks.choice("track", track, TRACKS)) != "standard":
        return make_scorecard({track: found[1]})
    summarise_and_draw(Path(out), *found)
    return load_scorecard(out)
