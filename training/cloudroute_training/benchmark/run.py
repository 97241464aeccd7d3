"""What a benchmark has to run, and keeping its results. It knows no track by name."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from joblib import cpu_count

from cloudroute_env.model.files import InstanceLike
from cloudroute_env.support import (
    Isolation,
    PathLike,
    Progress,
    checks,
    locked,
    no_progress,
    stored_settings,
    task,
)

from .arguments import Agents, as_command, chosen_agents, chosen_runs, chosen_track, named_agents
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
from .protocol.track import RunSpec, Track, failed_result
from .runner import Runner
from .scorecard.reading import entries_of
from .scorecard.scorecard import make_scorecard


def _key(spec: RunSpec) -> RunKey:
    return spec.agent, spec.problem.name, spec.seed


def _check_stored(
    folder: TrackFolder, problems: list[Problem], agents: Iterable[str], runner: Runner
) -> None:
    """Are the folder's runs of the problems and the agents that have these names now?"""
    stored = dict(map(problem_key, folder.done.values()))
    for problem in problems:
        if stored.get(problem.name) not in (None, fingerprint(problem.instance)):
            raise ValueError(
                f"{folder.path} holds runs on another instance called {problem.name!r}"
            )
    held = grouped(folder.done.values(), "agent")
    for agent in agents:
        if difference := runner.difference(agent, held.get(agent, [])):
            raise ValueError(
                f"the {difference} of {agent} changed since it ran in {folder.path}; name a new "
                "folder to score it as it is now"
            )


def _open(track: Track, path: Path, steps: int | None, options: Mapping[str, Any]) -> TrackFolder:
    """A folder of an earlier protocol opens too."""
    stored = {}
    if (path / f"{track.folder.kind}.json").exists():
        stored = stored_settings(path, track.folder.kind)
    earlier = stored.get("protocol") in range(1, track.version)
    protocol = stored["protocol"] if earlier else track.version
    settings = {"track": track.name, "protocol": protocol, "steps": steps}
    return track.folder(path, settings | track.folder.recorded(options))


def _of_an_earlier_protocol(
    track: Track, folder: TrackFolder, specs: list[RunSpec]
) -> list[RunResult]:
    """The runs that were asked for, and the policies beside them. Nothing is run or written."""
    held = folder.done | folder.failed
    if not all(_key(each) in held for each in specs):
        raise ValueError(
            f"{folder.path} holds runs of version {folder.about['protocol']} of the {track.name} "
            f"track, and new ones follow version {track.version}; name a new folder. "
            "`cloudroute scorecard` still shows the old one"
        )
    asked = {_key(each)[1:] for each in specs}
    policies = [run for key, run in held.items() if run["is_policy"] and key[1:] in asked]
    return [held[_key(each)] for each in specs] + policies


def _policy_specs(
    track: Track, problems: list[Problem], seeds: list[int], steps: int | None
) -> list[RunSpec]:
    """The policies that the entries do not already have."""
    known = {(*run_key(run), run["fingerprint"], run["budget"]) for run in entries_of(track)[0]}
    return [
        RunSpec(name, problem, seed, steps)
        for problem in (problems if track.folder.keeps_policies else [])
        for name, seed in itertools.product(track.policies(problem), seeds)
        if (name, problem.name, seed, fingerprint(problem.instance), steps or 0) not in known
    ]


def run_all(
    name: str,
    out: PathLike,
    agents: Agents,
    instances: Iterable[InstanceLike] | None,
    seeds: int | Iterable[int] | None,
    steps: int | None,
    options: Mapping[str, Any],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> tuple[list[Problem], list[RunResult]]:
    """Run what `out` does not yet hold. Return the problems, and the runs that were asked for."""
    track, steps, options = chosen_track(name, steps, options)
    path, named = Path(out).absolute(), named_agents(agents)
    given = [] if instances is None else checks.several(instances)
    systems, numbers = chosen_runs(
        track.instances if instances is None else given,
        track.seeds if seeds is None else seeds,
        track.suites(options),
    )
    problems = [problem for system in systems for problem in track.problems(system, options)]
    policies = {name for problem in problems for name in track.policies(problem)}
    chosen = chosen_agents(named, track.learners, policies)
    if not (chosen and problems and numbers):
        raise ValueError("agents, instances and seeds must each have at least one entry")
    command = as_command(track, named, given, numbers, steps, options)
    runs = itertools.product(chosen, problems, numbers)
    specs = [RunSpec(agent, problem, seed, steps, path, options) for agent, problem, seed in runs]
    by_name = {name.strip().lower() for name, _ in named}
    specs = [each for each in specs if each.agent in by_name or track.is_among_all(each)]
    cores = cpu_count() if workers is None else checks.whole("workers", workers, 1)
    with Isolation(cores) as isolation:
        runner = Runner(track, chosen, options, isolation)
        track.require(specs)
        track.folder.check_outputs(path)
        with locked(path):
            folder = _open(track, path, steps, options)
            folder.recover()
            _check_stored(folder, problems, chosen, runner)
            if folder.about["protocol"] != track.version:
                runs_held = _of_an_earlier_protocol(track, folder, specs)
                progress(len(runs_held), len(runs_held))
                return problems, runs_held
            wanted = {_key(x): x for x in specs + _policy_specs(track, problems, numbers, steps)}
            todo = [each for key, each in wanted.items() if key not in folder.done]
            folder.before_running({each.agent for each in todo}, options)
            asked = Counter(agent for agent, *_ in {*wanted, *folder.done})
            seconds = track.seconds and sum(map(track.seconds, todo)) / min(cores, len(todo) or 1)
            with task(f"benchmark of {len(wanted):,} runs", seconds, progress) as report:
                report(done := len(wanted) - len(todo), len(wanted))
                for each, outcome in runner.run(todo, workers, scheduler):
                    if isinstance(outcome, str):
                        outcome = failed_result(track, each, outcome, each.agent not in chosen)
                    about = {"command": command, "asked": asked[each.agent]}
                    folder.add(outcome | about | runner.about(each.agent))
                    report(done := done + 1, len(wanted))
            return problems, _write_outputs(track, folder, wanted)


def _write_outputs(track: Track, folder: TrackFolder, wanted: Iterable[RunKey]) -> list[RunResult]:
    folder.write_results(track.counts_regret, track.gap_to)
    if SCORECARD_PAGE in folder.outputs:
        whole = make_scorecard({track.name: sorted(folder.for_scorecard(), key=run_key)})
        whole.save_html(folder.path / SCORECARD_PAGE, overwrite=True)
    held = folder.done | folder.failed
    return [held[key] for key in wanted]
