"""Search the settings of entries on the unseen track, on problems that are kept for tuning.

Usage: python benchmarks/tune.py [ENTRY ...]. It replaces results/tuning/ENTRY.csv, whose first row
has the winner. Every entry gets the same search. It starts from the first value of each setting,
and each other value makes one more candidate. The better ones go on to more problems, and the last
round also has all changes together that did better than the start. While the winner has the
highest learning rate so far, three times that rate is tried too.
"""

import itertools
import json
import math
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from cloudroute_env import draw_instance, family_names
from cloudroute_env.support import csv_text, run_tasks, write_atomically
from cloudroute_training.benchmark.protocol.folder import RunResult
from cloudroute_training.benchmark.protocol.track import RunSpec, execute
from cloudroute_training.benchmark.tracks import TRACKS

RESULTS, TRACK, FIRST = Path(__file__).parent / "results", TRACKS["unseen"], 1000
ROUNDS = (13, 3), (5, 8), (2, 16)  # The candidates that are left, and the problems that they get.

_EXPLORATION = [0.1, 0, 0.03, 0.3]
_LSPI = {
    "exploration": [30, 10, 100, 300],
    "discount": [0.999, 0.98, 0.995, 0.9999],
    "ridge": [0.01, 0.001, 0.1, 1],
    "knots": [6, 3, 4, 9],
}
SPACES: dict[str, dict[str, list[Any]]] = {
    "q-learning": {
        "exploration": [*_EXPLORATION, 0.01],
        "halving": [100, 3, 10, 30, 1000],
        "eta": [0.1, 1e-3, 1e-2, 0.3, 1],
    },
    "rvi-q": {
        "exploration": [*_EXPLORATION, 0.01],
        "halving": [10, 1, 3, 30, 100],
        "references": [8, 1, 3, 24, 64],
    },
    "discounted-q": {
        "exploration": [*_EXPLORATION, 0.01],
        "halving": [100, 3, 10, 30, 1000],
        "discount": [0.9, 0.5, 0.8, 0.95, 0.99],
    },
    "centred-q": {
        "exploration": _EXPLORATION,
        "halving": [10, 1, 3, 50],
        "eta": [1e-3, 1e-5, 1e-4, 1e-2],
        "discount": [0.95, 0.9, 0.98, 0.995],
    },
    "psrl": {
        "prior": [1, 0.1, 0.3, 3, 10],
        "spread": [0.1, 0.01, 0.03, 0.3, 1],
        "discount": [0.97, 0.9, 0.95, 0.99, 0.997],
    },
    "lspi": _LSPI,
    "lspi-afterstates": _LSPI,
    "factored": {
        "bonus": [0.05, 0, 0.02, 0.15],
        "temperature": [0.007, 0, 0.003, 0.02],
        "prior": [50, 15, 150, 500],
        "ridge": [150, 15, 50, 500],
    },
    "threshold": {"share": [0.35, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.45, 0.5, 0.6, 0.7, 0.85, 1]},
    "guess-solve": {
        "load": [1, 0.6, 0.7, 0.8, 0.9, 1.15, 1.3],
        "patience": [3, 1, 1.5, 2, 4.5, 7, 12],
    },
    "infer-solve": {
        "parsimony": [2, 0, 1, 4],
        "slack": [1, 0, 0.3, 2.5],
        "bonus": [1.5, 0.5, 2.5, 4],
        "growth": [1.5, 1.1, 1.25, 2],
    },
    "sb3-ppo": {
        "learning_rate": [0.01, 0.003, 0.02, 0.04, 0.1],
        "n_steps": [8, 4, 16],
        "n_epochs": [1, 2],
        "gamma": [0.9, 0.8, 0.97],
        "gae_lambda": [0.5, 0.8],
        "ent_coef": [0.01, 0, 0.03],
    },
    "sb3-dqn": {
        "learning_rate": [0.003, 0.001, 0.006, 0.012, 0.03],
        "gamma": [0.9, 0.8, 0.95],
        "target_update_interval": [250, 64, 1000],
        "exploration_fraction": [0.1, 0.02, 0.2],
        "exploration_final_eps": [0.05, 0.02, 0.1],
    },
    "ppo": {
        "learning_rate": [[0.01, 0], [0.005, 0], [0.02, 0], [0.04, 0], [0.1, 0]],
        "n_steps": [4, 2, 8],
        "n_epochs": [3, 2, 4],
        "gae_lambda": [0.5, 0.3, 0.7],
        "ent_coef": [[0.03, -0.02], [0.01, -0.01], [0.06, -0.03]],
    },
    "dqn": {
        "learning_rate": [[0.005, 0], [0.002, 0], [0.01, 0], [0.02, 0], [0.05, 0]],
        "target_update_interval": [512, 128, 2048],
        "exploration_initial_eps": [0.1, 0.03],
        "exploration_final_eps": [0.01, 0.003],
        "trace_length": [4, 2, 8],
        "gap_increase": [0.5, 0.2, 0.8],
    },
}


def _run(entry: str, task: tuple[str, int]) -> RunResult:
    settings, (number, place) = json.loads(task[0]), divmod(task[1], len(family_names()))
    family = (*family_names()[::2], *family_names()[1::2])[place]  # So the first few differ much.
    (problem,) = TRACK.problems(draw_instance(family, FIRST + number), {})
    spec = RunSpec(entry, problem, 0, TRACK.steps)
    return execute(TRACK, spec, partial(TRACK.learners[entry], **settings))


def run_on(entry: str, runs: dict[str, list[RunResult]], problems: Sequence[int]) -> None:
    """Add to `runs`, whose keys are settings as JSON, a run on each of these tuning problems."""
    tasks = list(itertools.product(runs, problems))
    found = dict(run_tasks(partial(_run, entry), tasks))
    for task in tasks:
        if isinstance(run := found[task], str):
            raise SystemExit(f"{entry} failed with {task[0]}: {run}")
        runs[task[0]].append(run)


def score(runs: list[RunResult]) -> float:
    return geometric_mean(run["score"] for run in runs)


def _ranked(runs: dict[str, list[RunResult]]) -> list[str]:
    return sorted(runs, key=lambda key: (-len(runs[key]), -score(runs[key])))


def _with_a_higher_rate(order: list[str]) -> str | None:
    rates = [json.loads(key).get("learning_rate") for key in order]
    if rates[0] is None or rates[0] < max(rates):
        return None
    higher = np.round(3 * np.array(rates[0]), 6).tolist()
    return json.dumps(json.loads(order[0]) | {"learning_rate": higher})


def search(entry: str) -> None:
    space, done = SPACES[entry], 0
    start = {name: values[0] for name, values in space.items()}
    changes = [{name: value} for name, values in space.items() for value in values[1:]]
    assert len(changes) + 1 == ROUNDS[0][0], f"{entry} must have as many candidates as the others"
    keys = [json.dumps(start | change) for change in ({}, *changes)]
    runs: dict[str, list[RunResult]] = {key: [] for key in keys}
    order = keys
    for left, problems in ROUNDS:
        chosen = {key: runs[key] for key in order[:left]}
        if problems == ROUNDS[-1][1]:
            better = [key for key in order[: order.index(keys[0])] if len(runs[key]) == done]
            together = start.copy()
            for key in reversed(better):
                together |= changes[keys.index(key) - 1]
            if (key := json.dumps(together)) not in runs:
                chosen[key] = runs[key] = []
                run_on(entry, {key: runs[key]}, range(done))
        run_on(entry, chosen, range(done, problems))
        order, done = _ranked(runs), problems
    while higher := _with_a_higher_rate(order):
        runs[higher] = []
        run_on(entry, {higher: runs[higher]}, range(done))
        order = _ranked(runs)
    table: list[list[Any]] = [[*space, "problems", "score", "seconds"]]
    for key in order:
        own = runs[key]
        seconds = math.fsum(run["agent_seconds"] + run["harness_seconds"] for run in own)
        table.append([*json.loads(key).values(), len(own), round(score(own), 2), round(seconds)])
    write_atomically(RESULTS / "tuning" / f"{entry}.csv", csv_text(table), overwrite=True)
    print(f"{entry} scores {table[1][-2]} with {order[0]}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or SPACES:
        search(name)
