"""The figures of docs/scenarios.md that `cloudroute benchmark --suite scenarios` does not give.

Usage: python benchmarks/scenarios.py [named] [generated] [agents] [picture]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from cloudroute_baselines import evaluate, make_policy, plots, solve, upper_bound
from cloudroute_env import make_scenario
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_training import run_benchmark

ROOT = Path(__file__).parents[1]
INDICES = ("io", "pi", "lagrangian", "mean-field")
GENERATED = range(50)
UNSEEN = (100, 101)


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else c for c in cells) + " |",
        flush=True,
    )


def named():
    row("instance", "optimum", "bs", *INDICES, "io, ties to the fastest", "bound's excess")
    for name in NAMED_SCENARIOS:
        best = solve(name).profit
        policies = ["bs", *INDICES, make_policy("io", name, ties="fastest")]
        gaps = [evaluate(name, policy).gap_percent for policy in policies]
        row(name, f"{best:.6f}", *gaps, 100 * (upper_bound(name) / best - 1))


def generated():
    row("kind", "median of bs", *INDICES, "median of the best", "its worst")
    for kind in NAMED_SCENARIOS:
        instances = [make_scenario(kind, seed) for seed in GENERATED]
        gaps = np.array([[evaluate(i, p).gap_percent for p in ("bs", *INDICES)] for i in instances])
        best = gaps[:, 1:].min(axis=1)
        row(kind, *np.median(gaps, axis=0), np.median(best), best.max())


def agents():
    instances = [make_scenario(kind, seed) for kind in NAMED_SCENARIOS for seed in UNSEEN]
    with tempfile.TemporaryDirectory() as folder:
        result = run_benchmark(folder, ["ppo"], instances, seeds=1)
        shutil.copy(Path(folder, "results.csv"), ROOT / "benchmarks/results/generated-ppo.csv")
    for run in result.runs:
        row(run["instance"], run["gap_percent"], min(result.baselines[run["instance"]].values()))


def picture():
    figure = plots.plot_policy("outage", "optimal")
    plots.save_figure(figure, ROOT / "docs/images/outage.png", overwrite=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (named, generated, agents, picture)}
    for name in sys.argv[1:] or parts:
        parts[name]()
