"""Measure the unseen track's problems, and the harness around an agent that does no work.

`problems` says for each family how long a solve takes, and how close the random policy and the
fixed actions come to the optimum. `idle` times a whole benchmark of `shortest`.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from cloudroute_baselines import evaluate, solve
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_env import Instance, draw_instance, family_names


def shortest(env: Any, seed: int) -> Callable[[np.ndarray], np.ndarray]:
    """It takes no step, and sends each job to the node with the fewest."""
    nodes = env.action_space.n - 1
    return lambda observations: observations[:, :nodes].argmin(axis=1) + 1


def _figures(instance: Instance) -> tuple[float, float, float]:
    """The seconds of a solve, the random policy's gap, and the least gap of a fixed action."""
    solve(instance)  # The first of each size compiles.
    started = time.perf_counter()
    solve(instance)
    seconds, actions = time.perf_counter() - started, np.eye(len(instance.nodes) + 1)
    fixed = (evaluate(instance, StaticPolicy("fixed", instance, each, 0)) for each in actions)
    return seconds, evaluate(instance, "random").gap_percent, min(e.gap_percent for e in fixed)


def problems(count: int) -> None:
    for family in family_names():
        drawn = (draw_instance(family, number) for number in range(count))
        seconds, random, fixed = np.transpose(list(map(_figures, drawn)))
        print(
            f"{family:10} a solve takes up to {seconds.max():.3f} s; the least gap is "
            f"{random.min():.1f}% for the random policy, and {fixed.min():.1f}% for a fixed action"
        )


def idle() -> None:
    with tempfile.TemporaryDirectory() as out:
        words = ["--track", "unseen", "--agents", f"{__file__}:shortest", "--out", out]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "cloudroute_cli", "benchmark", *words], check=True)
    print(f"The whole command took {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["problems", "idle"])
    parser.add_argument("--count", type=int, default=1000, help="The draws of each family.")
    args = parser.parse_args()
    problems(args.count) if args.what == "problems" else idle()
