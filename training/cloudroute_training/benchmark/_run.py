"""Training and scoring agents over instances and seeds."""

import itertools
import os
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_baselines.agents import AgentLike
from cloudroute_baselines.comparison import training_seconds
from cloudroute_baselines.experiments import run_tasks
from cloudroute_baselines.policies import baselines_for
from cloudroute_baselines.scoring import GapEstimate, evaluate, evaluate_or_estimate
from cloudroute_env.model import (
    Instance,
    InstanceLike,
    as_dict,
    is_plain,
    load_instance,
)
from cloudroute_env.support import (
    PathLike,
    Progress,
    locked,
    no_progress,
    task,
)
from cloudroute_training.runs import ALGORITHMS, RECIPE_VERSION, as_recorded, plan, train

from ._arguments import SUITE, chosen_runs, import_agent
from ._record import (
    COLUMNS,
    CURVES_PICTURE,
    EXACT,
    BenchmarkRecord,
    check_outputs,
    learning_curve,
    run_folder,
)
from ._results import Benchmark, Entry, draw_curves


class _Task(NamedTuple):
    agent: str
    instance: Instance
    seed: int


def _run(out: Path, directory: str, options: Entry, which: _Task) -> Entry:
    agent, instance, seed = which
    policy: AgentLike
    started, curve = time.monotonic(), []
    if agent in ALGORITHMS:
        # A run that was cut short starts anew, so that its seed alone decides the agent.
        folder = run_folder(out, agent, str(instance.name), seed)
        policy = train(agent, instance, seed, out=folder, overwrite=True, **options)
        curve = learning_curve(folder)
    else:
        policy = import_agent(agent, directory)(instance, seed)
    seconds = round(time.monotonic() - started, 1)
    score = evaluate_or_estimate(instance, policy, seed)
    steps = as_recorded(getattr(policy, "num_timesteps", None))
    row = (agent, instance.name, seed, score.profit, score.gap_percent, steps, seconds)
    entry = dict(zip(COLUMNS, row, strict=True)) | EXACT
    if isinstance(score, GapEstimate):
        entry |= {"method": "estimated", "gap_ci95": score.ci95}
    return entry | {
        "curve": curve,
        "parameters": as_dict(instance),
        "recipe_version": RECIPE_VERSION,
    }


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
            default, and "scenarios" for the six that have classes or regimes.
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
    for name in settings.keys() & {"track", "refresh"}:
        raise ValueError(f"{name} is an argument of run_track, and this is the standard track")
    folder, directory = Path(out).absolute(), os.getcwd()
    runs = itertools.product(*chosen_runs(agents, ALGORITHMS, instances, seeds))
    tasks = {(a, str(instance.name), seed): _Task(a, instance, seed) for a, instance, seed in runs}
    kinds = {(each.agent, is_plain(each.instance)): each for each in tasks.values()}
    for agent, instance, seed in kinds.values():
        if agent in ALGORITHMS:
            plan(agent, instance, seed, steps, recipe, settings)
        else:
            import_agent(agent, directory)
    options = {"steps": steps, "recipe": recipe}
    check_outputs(folder)
    by_name = {str(each.instance.name): each.instance for each in tasks.values()}
    with locked(folder):
        record = BenchmarkRecord(folder, options | {"settings": as_recorded(settings)})
        for name, parameters in {
            e["instance"]: e["parameters"] for e in record.done.values()
        }.items():
            if name in by_name and load_instance(parameters) != by_name[name]:
                raise ValueError(f"{out} holds runs on another instance called {name!r}")
        todo = [each for key, each in tasks.items() if key not in record.done]
        if recipe in ("tuned", "shared") and any(each.agent in ALGORITHMS for each in todo):
            record.warn_of_an_earlier_recipe()
        work = partial(_run, folder, directory, options | settings)
        seconds = sum(training_seconds(each.instance, steps) for each in todo)
        seconds /= min(workers or os.cpu_count() or 1, max(len(todo), 1))
        with task(f"benchmark of {len(tasks):,} runs", seconds, progress) as report:
            failures = collect(
                run_tasks(work, todo, workers, scheduler),
                record.add,
                len(tasks) - len(todo),
                len(tasks),
                report,
            )
            record.write_results()
            baselines = {name: _baselines(instance) for name, instance in by_name.items()}
        result = Benchmark(
            [record.done[key] for key in tasks if key in record.done], baselines, failures
        )
        draw_curves(result, folder / CURVES_PICTURE)
    return result


def _baselines(instance: Instance) -> dict[str, float]:
    return {name: evaluate(instance, name).gap_percent for name in baselines_for(instance)}


def collect(
    outcomes: Iterable[tuple[Any, Entry | str]],
    add: Callable[[Entry], None],
    done: int,
    total: int,
    progress: Progress,
) -> list[Entry]:
    """Hand each run to `add` as it ends, and return those that failed."""
    failures = []
    progress(done, total)
    for count, ((agent, instance, seed), outcome) in enumerate(outcomes, done + 1):
        if isinstance(outcome, str):
            failures.append(
                {"agent": agent, "instance": instance.name, "seed": seed, "error": outcome}
            )
        else:
            add(outcome)
        progress(count, total)
    return failures
