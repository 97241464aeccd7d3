"""Training and scoring agents over instances and seeds."""

import importlib
import itertools
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_baselines.agents import AgentLike
from cloudroute_baselines.comparison import training_seconds
from cloudroute_baselines.experiments import describe, run_tasks
from cloudroute_baselines.policies import baselines_for
from cloudroute_baselines.scoring import GapEstimate, evaluate, evaluate_or_estimate
from cloudroute_env.model import (
    SCENARIOS,
    Instance,
    InstanceLike,
    as_dict,
    is_plain,
    load_instance,
    require_small,
)
from cloudroute_env.support import (
    PathLike,
    Progress,
    checks,
    file_name,
    locked,
    no_progress,
    task,
)
from cloudroute_training.runs import ALGORITHMS, RECIPE_VERSION, as_recorded, plan, train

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

SUITE = (*(f"base{k}-{kind}" for k in (1, 2, 3) for kind in ("dbs", "des")), "hard-dbs", "hard-des")
_SUITES = {"paper": SUITE, "scenarios": tuple(SCENARIOS)}
_MAX_SEEDS = 10_000


class _Task(NamedTuple):
    agent: str
    instance: Instance
    seed: int


def _import_agent(agent: str, directory: str) -> Callable[[Instance, int], AgentLike]:
    """The function that "module:function" names. The module may lie in `directory`."""
    module, _, function = agent.partition(":")
    if directory not in sys.path:
        sys.path.insert(0, directory)
    try:
        found = getattr(importlib.import_module(module.removesuffix(".py")), function)
    except Exception as error:
        raise ValueError(f"cannot load the agent {agent}: {describe(error)}") from None
    if not callable(found):
        raise ValueError(f"the agent {agent} must be a function of an instance and a seed")
    return found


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
        policy = _import_agent(agent, directory)(instance, seed)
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


def _tasks(
    agents: Sequence[str], instances: Iterable[InstanceLike], seeds: int | Iterable[int]
) -> list[_Task]:
    named: dict[str, Instance] = {}
    given = [instances] if isinstance(instances, str) else instances
    suites = (
        _SUITES.get(each.lower(), [each]) if isinstance(each, str) else [each] for each in given
    )
    for instance in map(load_instance, itertools.chain(*suites)):
        require_small(instance, instead="`cloudroute compare`, which simulates")
        if not instance.name or named.setdefault(file_name(instance.name), instance) != instance:
            raise ValueError(f"instances need names that differ; {instance.name!r} does not")
    if isinstance(seeds, int):
        seeds = range(checks.whole("seeds", seeds, 1, _MAX_SEEDS))
    numbers = sorted({checks.whole("seeds", seed, 0, 2**32 - 1) for seed in seeds})
    chosen = dict.fromkeys(a if ":" in a else checks.choice("agent", a, ALGORITHMS) for a in agents)
    if not (chosen and named and numbers):
        raise ValueError("agents, instances and seeds must each have at least one entry")
    return [
        _Task(a, instance, seed) for a in chosen for instance in named.values() for seed in numbers
    ]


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
    folder, directory = Path(out).absolute(), os.getcwd()
    tasks = {(t.agent, str(t.instance.name), t.seed): t for t in _tasks(agents, instances, seeds)}
    kinds = {(each.agent, is_plain(each.instance)): each for each in tasks.values()}
    for agent, instance, seed in kinds.values():
        if agent in ALGORITHMS:
            plan(agent, instance, seed, steps, recipe, settings)
        else:
            _import_agent(agent, directory)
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
            failures = _collect(
                run_tasks(work, todo, workers, scheduler),
                record,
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


def _collect(
    outcomes: Iterable[tuple[_Task, Entry | str]],
    record: BenchmarkRecord,
    done: int,
    total: int,
    progress: Progress,
) -> list[Entry]:
    """Put each run into `record` as it ends, and return those that failed."""
    failures = []
    progress(done, total)
    for count, ((agent, instance, seed), outcome) in enumerate(outcomes, done + 1):
        if isinstance(outcome, str):
            failures.append(
                {"agent": agent, "instance": instance.name, "seed": seed, "error": outcome}
            )
        else:
            record.add(outcome)
        progress(count, total)
    return failures
