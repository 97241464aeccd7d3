"""`run_track`, which `cloudroute benchmark --track` also runs."""

import itertools
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cloudroute_baselines.experiments import Journal, run_tasks, write_results
from cloudroute_baselines.offline import import_minari
from cloudroute_env.model import InstanceLike
from cloudroute_env.support import (
    PathLike,
    Progress,
    check_output,
    checks,
    locked,
    no_progress,
    task,
)
from cloudroute_training.benchmark import (
    BENCHMARK_RESULTS,
    Entry,
    chosen_runs,
    collect,
    import_agent,
)
from cloudroute_training.entrants import ENTRANTS
from cloudroute_training.protocols import TRACKS, Problem, attempt, fingerprint, problems_of
from cloudroute_training.scorecards import (
    REGRET_STEPS,
    TRACK_JOURNAL,
    Scorecard,
    checked_run,
    entries_of,
    make_scorecard,
    policies_for,
    regret_at,
)

SCORECARD_PAGE = "scorecard.html"
_COLUMNS = (
    *("agent", "problem", "seed", "profit", "gap_percent"),
    *("method", "gap_ci95", "steps", "seconds"),
)
_MOST_STEPS = {"online": 10**10, "stale": 10**10, "offline": 10**7}

_Key = tuple[str, str, int]


class _TrackTask(NamedTuple):
    agent: str
    problem: Problem
    seed: int


def _key(run: Entry) -> _Key:
    return run["agent"], run["problem"], run["seed"]


def _run(directory: str, steps: int, which: _TrackTask) -> Entry:
    agent, problem, seed = which
    learn = import_agent(agent, directory) if ":" in agent else ENTRANTS[problem.track].get(agent)
    return attempt(problem, agent, learn or agent, steps, seed)


def _policy_tasks(
    track: str, problems: list[Problem], seeds: list[int], steps: int
) -> list[_TrackTask]:
    """The policies that the entries do not already have."""
    known = {(*_key(run), run["fingerprint"], run["budget"]) for run in entries_of(track)[0]}
    return [
        _TrackTask(name, problem, seed)
        for problem in problems
        for name, seed in itertools.product(policies_for(problem), seeds)
        if (name, problem.name, seed, fingerprint(problem.instance), steps) not in known
    ]


def _write_results(path: Path, track: str, runs: Iterable[Entry]) -> None:
    marks = () if track == "offline" else REGRET_STEPS
    rows = [
        [*(run[column] for column in _COLUMNS), *map(regret_at(run).get, marks)]
        for run in sorted(runs, key=_key)
        if not run["is_policy"]
    ]
    write_results(path, [*_COLUMNS, *(f"regret_{steps}" for steps in marks)], rows)


def run_track(
    track: str,
    out: PathLike,
    agents: Sequence[str] = ("all",),
    instances: Iterable[InstanceLike] | None = None,
    seeds: int | Iterable[int] = 5,
    *,
    steps: int | None = None,
    refresh: Iterable[float | str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Scorecard:
    """Run each agent on each problem of a track with each seed. docs/tracks.md has the protocols.

    Args:
        track: "online", "stale" or "offline". `run_benchmark` runs the standard track.
        out: The folder for results.csv and scorecard.html. Runs that it already holds are not
            repeated, so a track can be resumed or widened.
        agents: Each is the name of one of our entries, "all" for every one of them, or
            "module:function". The function takes an environment, or on the offline track a
            dataset, and a seed. It returns an agent.
        instances: Others than the track's own, as in `run_benchmark`, like `seeds`.
        steps: Another number of steps than the track's own.
        refresh: On the stale track, a list of other times between refreshes.
        workers: As in `run_study`, like `scheduler` and `progress`.

    Returns:
        A `Scorecard` of these runs.

    Examples:
        >>> from cloudroute_training import run_track
        >>> card = run_track("online", "out", ["estimate-solve"], ["tiny"], 1, steps=10_000)
        >>> card.runs[0]["gap_percent"] < 0.1
        True
    """
    track, folder, directory = (
        checks.choice("track", track, ENTRANTS),
        Path(out).absolute(),
        os.getcwd(),
    )
    protocol, known = TRACKS[track], ENTRANTS[track]
    steps = checks.whole(
        "steps", protocol.steps if steps is None else steps, 100, _MOST_STEPS[track]
    )
    asked = [agents] if isinstance(agents, str) else agents
    everyone = itertools.chain(*(known if each.lower() == "all" else [each] for each in asked))
    given = protocol.instances if instances is None else instances
    names, systems, numbers = chosen_runs(everyone, known, given, seeds)
    problems = problems_of(
        track, systems, [refresh] if isinstance(refresh, str | float | int) else refresh
    )
    for name in filter(lambda name: ":" in name, names):
        import_agent(name, directory)
    if track == "offline":
        import_minari()
    outputs = [BENCHMARK_RESULTS, SCORECARD_PAGE]
    for name in outputs:
        check_output(folder / name, overwrite=True)
    wanted = list(itertools.starmap(_TrackTask, itertools.product(names, problems, numbers)))
    wanted += _policy_tasks(track, problems, numbers, steps)
    tasks = {(each.agent, each.problem.name, each.seed): each for each in wanted}
    with locked(folder):
        settings = {"track": track, "protocol": protocol.version, "steps": steps}
        journal = Journal(folder, TRACK_JOURNAL, settings, outputs)
        done = {_key(run): run for run in journal.entries(checked_run)}
        stored = {run["problem"]: run["fingerprint"] for run in done.values()}
        for problem in problems:
            if stored.get(problem.name) not in (None, fingerprint(problem.instance)):
                raise ValueError(f"{out} holds runs on another instance called {problem.name!r}")

        def add(run: Entry) -> None:
            journal.add([run])
            done[_key(run)] = run

        todo = [each for key, each in tasks.items() if key not in done]
        outcomes = run_tasks(partial(_run, directory, steps), todo, workers, scheduler)
        with task(f"{track} track of {len(tasks):,} runs", also=progress) as report:
            failures = collect(outcomes, add, len(tasks) - len(todo), len(tasks), report)
        _write_results(folder / BENCHMARK_RESULTS, track, done.values())
        whole = make_scorecard({track: [done[key] for key in sorted(done)]})
        whole.save_html(folder / SCORECARD_PAGE, overwrite=True)
    return make_scorecard({track: [done[key] for key in tasks if key in done]}, failures)
