"""Training and scoring agents over instances and seeds."""

import importlib
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_baselines import evaluate
from cloudroute_baselines._compare import Report, unreported
from cloudroute_baselines._ledger import Ledger
from cloudroute_baselines._workers import describe, run_tasks
from cloudroute_env import Instance, _checks, load_instance
from cloudroute_env._files import InstanceLike, as_dict
from cloudroute_env._mdp import require_small
from cloudroute_env._storage import csv_text, write_atomically
from cloudroute_env._text import file_name

from ._callbacks import CURVE, read_curve
from ._recipes import ALGORITHMS
from ._saving import plain
from ._statistics import interquartile_mean
from ._train import plan, train

SUITE = (*(f"base{k}-{kind}" for k in (1, 2, 3) for kind in ("dbs", "des")), "hard-dbs", "hard-des")
RESULTS, CURVES = "results.csv", "learning-curves.png"
_COLUMNS = ("agent", "instance", "seed", "profit", "gap_percent", "steps", "seconds")
_MAX_SEEDS = 10_000

Entry = dict[str, Any]


class _Task(NamedTuple):
    agent: str
    instance: Instance
    seed: int


@dataclass(frozen=True)
class Benchmark:
    """`runs` has a dict per run, with the columns of results.csv and its learning `curve`.

    `baselines` has the gaps of PI and RB on each instance, and `failures` the runs that raised.
    """

    runs: list[Entry]
    baselines: dict[str, dict[str, float]]
    failures: list[Entry]

    def summary(self) -> dict[str, Entry]:
        """For each agent, its figures over all runs, and under "instances" those for each one."""
        summary = {}
        for agent, runs in _grouped(self.runs, "agent").items():
            parts = _grouped(runs, "instance")
            gaps = [[run["gap_percent"] for run in part] for part in parts.values()]
            iqm, *interval = interquartile_mean(gaps)
            instances = {
                name: {"gaps": {run["seed"]: run["gap_percent"] for run in part}}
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
            **{f"beats_{name}": statistics.fmean(win[name] for win in wins) for name in wins[0]},
            "beats_both": statistics.fmean(all(win.values()) for win in wins),
        }


def _grouped(runs: list[Entry], key: str) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for run in runs:
        groups.setdefault(run[key], []).append(run)
    return groups


def _entrant(agent: str, directory: str) -> Callable[[Instance, int], Any]:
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


def run_folder(out: Path, agent: str, instance: str, seed: int) -> Path:
    return out / "agents" / agent / file_name(instance) / f"seed{seed}"


def _run(out: Path, directory: str, options: Entry, task: _Task) -> Entry:
    agent, instance, seed = task
    started, curve = time.monotonic(), []
    if agent in ALGORITHMS:
        # A run that was cut short starts anew, so that its seed alone decides the agent.
        folder = run_folder(out, agent, str(instance.name), seed)
        policy = train(agent, instance, seed, out=folder, overwrite=True, **options)
        curve = [[point.steps, point.gap_percent] for point in read_curve(folder / CURVE)]
    else:
        policy = _entrant(agent, directory)(instance, seed)
    seconds, score = round(time.monotonic() - started, 1), evaluate(instance, policy)
    steps = plain(getattr(policy, "num_timesteps", None))
    row = (agent, instance.name, seed, score.profit, score.gap_percent, steps, seconds)
    return dict(zip(_COLUMNS, row, strict=True)) | {"curve": curve, "parameters": as_dict(instance)}


def _key(entry: Entry) -> tuple[str, str | None, int]:
    return entry["agent"], entry["instance"], entry["seed"]


def _tasks(
    agents: Sequence[str], instances: Iterable[InstanceLike], seeds: int | Iterable[int]
) -> list[_Task]:
    named: dict[str, Instance] = {}
    for instance in map(load_instance, instances):
        require_small(instance, instead="`cloudroute compare`, which simulates")
        if not instance.name or named.setdefault(file_name(instance.name), instance) != instance:
            raise ValueError(f"instances need names that differ; {instance.name!r} does not")
    if isinstance(seeds, int):
        seeds = range(_checks.whole("seeds", seeds, 1, _MAX_SEEDS))
    numbers = sorted({_checks.whole("seeds", seed, 0, 2**32 - 1) for seed in seeds})
    chosen = dict.fromkeys(
        a if ":" in a else _checks.choice("agent", a, ALGORITHMS) for a in agents
    )
    if not (chosen and named and numbers):
        raise ValueError("agents, instances and seeds must each have at least one entry")
    return [
        _Task(a, instance, seed) for a in chosen for instance in named.values() for seed in numbers
    ]


def run_benchmark(
    out: str | os.PathLike[str],
    agents: Sequence[str] = ALGORITHMS,
    instances: Iterable[InstanceLike] = SUITE,
    seeds: int | Iterable[int] = 5,
    *,
    steps: int | None = None,
    recipe: str = "tuned",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Report = unreported,
    **settings: Any,
) -> Benchmark:
    """Train and score each agent on each instance with each seed; `seeds=5` means 0 to 4.

    An agent is "ppo", "dqn", or "module:function" for a function that takes an instance and a
    seed and returns anything that `evaluate` takes. `out` gets results.csv, the learning curves and
    the trained agents. Called again, also with more agents, instances or seeds, it does only what
    is missing. `steps`, `recipe` and `settings` are as in `train`, and the rest as in `run_study`.
    """
    folder, directory = Path(out).absolute(), os.getcwd()
    tasks = {(t.agent, t.instance.name, t.seed): t for t in _tasks(agents, instances, seeds)}
    for agent, task in {task.agent: task for task in tasks.values()}.items():
        if agent in ALGORITHMS:
            plan(agent, task.instance, task.seed, steps, recipe, settings)
        else:
            _entrant(agent, directory)
    options = {"steps": steps, "recipe": recipe}
    record = options | {"settings": plain(settings)}
    ledger = Ledger(folder, "benchmark", record, [RESULTS, CURVES, "agents"])
    done = {_key(entry): entry for entry in ledger.entries()}
    by_name = {str(task.instance.name): task.instance for task in tasks.values()}
    for name, parameters in {e["instance"]: e["parameters"] for e in done.values()}.items():
        if name in by_name and load_instance(parameters) != by_name[name]:
            raise ValueError(f"{out} holds runs on another instance called {name!r}")
    todo, failures = [task for key, task in tasks.items() if key not in done], []
    progress(len(tasks) - len(todo), len(tasks))
    outcomes = run_tasks(
        partial(_run, folder, directory, options | settings), todo, workers, scheduler
    )
    for count, ((agent, instance, seed), outcome) in enumerate(outcomes, 1):
        if isinstance(outcome, str):
            failures.append(
                {"agent": agent, "instance": instance.name, "seed": seed, "error": outcome}
            )
        else:
            ledger.add([outcome])
            done[_key(outcome)] = outcome
        progress(len(tasks) - len(todo) + count, len(tasks))
    rows = [[done[key][column] for column in _COLUMNS] for key in sorted(done)]
    write_atomically(folder / RESULTS, csv_text([_COLUMNS, *rows]), overwrite=True)
    baselines = {
        name: {policy: evaluate(instance, policy).gap_percent for policy in ("pi", "rb")}
        for name, instance in by_name.items()
    }
    result = Benchmark([done[key] for key in tasks if key in done], baselines, failures)
    _draw(result, folder / CURVES)
    return result


def _draw(result: Benchmark, path: Path) -> None:
    from cloudroute_baselines.plots import plot_learning_curves, save_figure

    curves = {
        name: {
            agent: [run["curve"] or [[0, run["gap_percent"]]] for run in part]
            for agent, part in _grouped(runs, "agent").items()
        }
        for name, runs in _grouped(result.runs, "instance").items()
    }
    if curves:
        save_figure(plot_learning_curves(curves, result.baselines), path, overwrite=True)
