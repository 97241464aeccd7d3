"""The one runner, which knows no track by name."""

import itertools
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.states import require_small
from cloudroute_env.support import PathLike, Progress, checks, locked, no_progress, run_tasks, task

from .arguments import as_command, chosen_runs, import_agent, source_digests
from .protocol.folder import (
    SCORECARD_PAGE,
    RunKey,
    RunResult,
    TrackFolder,
    grouped,
    problem_key,
    run_key,
)
from .protocol.problem import Problem, fingerprint
from .protocol.track import RunSpec, Track, execute, failed_result
from .scorecard.reading import entries_of
from .scorecard.scorecard import make_scorecard
from .tracks import TRACKS


def _key(spec: RunSpec) -> RunKey:
    return spec.agent, spec.problem.name, spec.seed


def _work(track: Track, directory: str, spec: RunSpec) -> RunResult:
    name = spec.agent
    learn = import_agent(name, directory) if ":" in name else track.learners.get(name)
    return execute(track, spec, learn)


def _check(track: Track, specs: list[RunSpec]) -> None:
    for each in specs:
        if each.agent in track.tabulating:
            require_small(each.problem.instance, what=each.agent, instead="other agents")
    if track.check:
        track.check(specs)


def _check_stored(
    folder: TrackFolder, problems: list[Problem], sources: Mapping[str, str | None]
) -> None:
    """Are the folder's runs of the problems and the agents that have these names now?"""
    stored = dict(map(problem_key, folder.done.values()))
    for problem in problems:
        if stored.get(problem.name) not in (None, fingerprint(problem.instance)):
            raise ValueError(
                f"{folder.path} holds runs on another instance called {problem.name!r}"
            )
    for agent, runs in grouped(folder.done.values(), "agent").items():
        if agent in sources and any(r.get("source") not in (None, sources[agent]) for r in runs):
            warnings.warn(
                f"the file of {agent} has changed since it ran in {folder.path}, and those runs "
                "are not repeated; name a new folder to score the agent as it is now",
                stacklevel=4,
            )


def _policy_specs(
    track: Track, problems: list[Problem], seeds: list[int], steps: int | None
) -> list[RunSpec]:
    """The policies that the entries do not already have."""
    known = {(*run_key(run), run["fingerprint"], run["budget"]) for run in entries_of(track)[0]}
    return [
        RunSpec(name, problem, seed, steps)
        for problem in (problems if track.folder.keeps_policies else [])
        for name, seed in itertools.product(track.policies(problem), seeds)
        if (name, problem.name, seed, fingerprint(problem.instance), steps) not in known
    ]


def run_all(
    name: str,
    out: PathLike,
    agents: Sequence[str],
    instances: Iterable[InstanceLike] | None,
    seeds: int | Iterable[int] | None,
    steps: int | None,
    options: Mapping[str, Any],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> tuple[list[Problem], list[RunResult]]:
    """Run what `out` does not yet hold. Return the problems, and the runs that were asked for."""
    track = TRACKS[checks.choice("track", name, TRACKS)]
    for option in options.keys() - track.options:
        owners = [each.name for each in TRACKS.values() if option in each.options]
        raise ValueError(
            f"the option {option} applies only to the {' and the '.join(owners)} track"
        )
    if track.steps is not None:
        steps = checks.whole(
            "steps", track.steps if steps is None else steps, 100, track.most_steps
        )
    path, directory = Path(out).absolute(), os.getcwd()
    agents, given = checks.several(agents), [] if instances is None else checks.several(instances)
    names, systems, numbers = chosen_runs(
        agents,
        track.learners,
        track.instances if instances is None else given,
        track.seeds if seeds is None else seeds,
        track.suites(options),
    )
    command = as_command(track, agents, given, numbers, steps, options)
    problems = [problem for system in systems for problem in track.problems(system, options)]
    runs = itertools.product(names, problems, numbers)
    specs = [RunSpec(*each, steps, path, options) for each in runs]
    by_name = {agent.strip().lower() for agent in agents}
    specs = [each for each in specs if each.agent in by_name or track.is_among_all(each)]
    sources = source_digests(names, directory)
    _check(track, specs)
    track.folder.check_outputs(path)
    wanted = {_key(each): each for each in specs + _policy_specs(track, problems, numbers, steps)}
    settings = {"track": track.name, "protocol": track.version, "steps": steps}
    with locked(path):
        folder = track.folder(path, settings | track.folder.recorded(options))
        folder.recover()
        _check_stored(folder, problems, sources)
        todo = [each for key, each in wanted.items() if key not in folder.done]
        folder.before_running({each.agent for each in todo}, options)
        cores = min(workers or os.cpu_count() or 1, max(len(todo), 1))
        seconds = track.seconds and sum(map(track.seconds, todo)) / cores
        with task(f"benchmark of {len(wanted):,} runs", seconds, progress) as report:
            report(done := len(wanted) - len(todo), len(wanted))
            outcomes = run_tasks(partial(_work, track, directory), todo, workers, scheduler)
            for count, (each, outcome) in enumerate(outcomes, done + 1):
                if isinstance(outcome, str):
                    outcome = failed_result(track, each, outcome, each.agent not in names)
                folder.add(outcome | {"command": command, "source": sources.get(each.agent)})
                report(count, len(wanted))
        folder.write_results(track.counts_regret, track.gap_to)
        held = folder.done | folder.failed
        if SCORECARD_PAGE in folder.outputs:
            whole = make_scorecard({track.name: [held[key] for key in sorted(held)]})
            whole.save_html(path / SCORECARD_PAGE, overwrite=True)
    return problems, [held[key] for key in wanted]
