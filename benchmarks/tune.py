"""Search the settings of entries on the unseen track, on problems that are kept for tuning.

Usage: python benchmarks/tune.py [ENTRY ...]. It replaces results/tuning/ENTRY.csv, whose first row
has the winner. Every entry gets the same search: candidates are drawn from its space, and the
better ones go on to more problems.
"""

import itertools
import json
import math
import random
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from cloudroute_env import draw_instance, family_names
from cloudroute_env.support import csv_text, run_tasks, write_atomically
from cloudroute_training.benchmark.protocol.folder import RunResult
from cloudroute_training.benchmark.protocol.track import RunSpec, execute
from cloudroute_training.benchmark.tracks import TRACKS

RESULTS, TRACK, FIRST = Path(__file__).parent / "results", TRACKS["unseen"], 1000
ROUNDS = (20, 4), (6, 12), (2, 24)  # The candidates that are left, and the problems that they get.

_Q = {"exploration": [0, 0.01, 0.03, 0.1, 0.3], "decay": [0.4, 0.5, 0.6, 0.8]}
_MEAN, _DISCOUNT = {"mean_step": [1e-5, 1e-4, 1e-3]}, {"discount": [0.5, 0.8, 0.9, 0.95, 0.99]}
_LSPI = {
    "exploration": [10, 30, 100],
    "discount": [0.98, 0.995, 0.999],
    "ridge": [0.001, 0.01, 0.1],
    "knots": [4, 6, 9],
}
SPACES: dict[str, dict[str, list[Any]]] = {
    "q-learning": _Q | _MEAN,
    "rvi-q": _Q | {"references": [1, 8, 64]},
    "discounted-q": _Q | _DISCOUNT,
    "centred-q": _Q | _MEAN | _DISCOUNT,
    "psrl": {
        "prior": [0.3, 1, 3],
        "optimism": [-0.3, -0.1, 0, 0.1],
        "spread": [0.03, 0.1, 0.3],
        "discount": [0.9, 0.97, 0.99],
    },
    "lspi": _LSPI,
    "lspi-afterstates": _LSPI,
    "sb3-ppo": {
        "n_envs": [64],
        "n_steps": [4, 8, 16],
        "batch_size": [128, 256],
        "n_epochs": [1, 2, 3],
        "learning_rate": [1e-3, 3e-3, 1e-2],
        "gamma": [0.9, 0.97, 0.99],
        "gae_lambda": [0.5, 0.8, 0.95],
        "ent_coef": [0, 0.01],
    },
    "sb3-dqn": {
        "n_envs": [64],
        "train_freq": [1, 2],
        "batch_size": [128, 512],
        "learning_rate": [3e-4, 1e-3, 3e-3],
        "gamma": [0.9, 0.95, 0.98],
        "target_update_interval": [250, 1000, 4000],
        "exploration_fraction": [0.02, 0.1],
        "exploration_final_eps": [0.01, 0.05],
    },
    "ppo": {
        "n_envs": [64],
        "n_steps": [4, 8, 16],
        "batch_size": [128, 256],
        "n_epochs": [1, 2, 3],
        "learning_rate": [[2e-3, 0], [5e-3, 0], [1e-2, 0]],
        "gae_lambda": [0.5, 0.7, 0.9],
        "ent_coef": [[0, 0], [0.01, -0.01], [0.03, -0.02]],
    },
    "dqn": {
        "n_envs": [64],
        "learning_starts": [64],
        "train_freq": [1, 2],
        "batch_size": [256, 512],
        "learning_rate": [[1e-3, 0], [2e-3, 0], [5e-3, 0]],
        "target_update_interval": [128, 512],
        "exploration_initial_eps": [0.1, 0.3],
        "exploration_final_eps": [0.01, 0.03],
        "trace_length": [4, 16],
        "gap_increase": [0, 0.5, 0.9],
    },
}


def _run(entry: str, task: tuple[str, int]) -> RunResult:
    settings, (number, place) = json.loads(task[0]), divmod(task[1], len(family_names()))
    family = (*family_names()[::2], *family_names()[1::2])[place]  # So the first four differ much.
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


def search(entry: str) -> None:
    space, done = SPACES[entry], 0
    points = random.Random(0).sample(list(itertools.product(*space.values())), ROUNDS[0][0])
    runs: dict[str, list[RunResult]] = {
        json.dumps(dict(zip(space, p, strict=True))): [] for p in points
    }
    for left, problems in ROUNDS:
        run_on(entry, dict(list(runs.items())[:left]), range(done, problems))
        order, done = sorted(runs, key=lambda key: (-len(runs[key]), -score(runs[key]))), problems
        runs = {key: runs[key] for key in order}
    table: list[list[Any]] = [[*space, "problems", "score", "seconds"]]
    for key, own in runs.items():
        seconds = math.fsum(run["agent_seconds"] + run["harness_seconds"] for run in own)
        table.append([*json.loads(key).values(), len(own), round(score(own), 2), round(seconds)])
    write_atomically(RESULTS / "tuning" / f"{entry}.csv", csv_text(table), overwrite=True)
    print(f"{entry} scores {table[1][-2]} with {order[0]}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or SPACES:
        search(name)
