"""Agents that try to win the unseen track without learning, beside the best fixed rules.

Usage: python benchmarks/tricks.py. It replaces results/tricks.csv. The last two rows are no tricks:
they play the fixed rule for all their steps, on few systems and on many.
"""

import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_env.support import csv_text, write_atomically
from cloudroute_training import run_track
from cloudroute_training.algorithms.fixed_rules import guess_and_solve, threshold_rule


def starting_states(env: Any, seed: int) -> Any:
    """It reads the load off the first observations of all the systems that it may have."""
    seen, nodes = env.vector(env.systems_left).reset()[0], env.terms["nodes"]
    load = seen[:, : len(nodes)].sum(axis=1).mean() / sum(node["servers"] for node in nodes)
    return guess_and_solve(env, seed, **({"load": load} if load else {}))


def resets(env: Any, seed: int) -> Any:
    """It ends an episode and changes the seed at every step, to be rid of its queues."""
    envs, rule = env.vector(env.systems_left), threshold_rule(env, seed)
    while env.steps_left >= envs.num_envs:
        envs.step(rule(envs.reset(seed=env.steps_left)[0]))
    return rule


def many_systems(env: Any, seed: int) -> Any:
    """It leaves each system as soon as no node is idle, and takes a new one."""
    rule = threshold_rule(env, seed)
    with suppress(ValueError):
        while True:
            seen = (system := env.another()).reset()[0]
            for _ in range(1500):
                if seen[: env.action_space.n - 1].all():
                    break
                seen = system.step(rule(seen[None])[0])[0]
    return rule


def spaces(env: Any, seed: int) -> Any:
    """It finds the counts by their levels, and guesses that the actions are in their order."""
    counts = np.flatnonzero(env.levels > 2)
    return lambda seen: (seen / env.observation_space.high)[:, counts].argmin(axis=1) + 1


def shortest_queue(env: Any, seed: int) -> Any:
    return lambda seen: seen[:, : env.action_space.n - 1].argmin(axis=1) + 1


def playing(env: Any, seed: int, systems: int) -> Any:
    envs, rule = env.vector(systems, max_episode_steps=None), threshold_rule(env, seed)
    seen = envs.reset()[0]
    while env.steps_left >= systems:
        seen = envs.step(rule(seen))[0]
    return rule


PLAYING = {f"{n} systems": partial(playing, systems=n) for n in (8, 64)}
TRIALS: list[tuple[str, str, dict[str, Any]]] = [
    ("informed", "guess-solve", {"starting states": starting_states}),
    ("model-free", "random", {"spaces": spaces, "shortest queue": shortest_queue}),
    ("default", "threshold", {"resets": resets, "many systems": many_systems, **PLAYING}),
]

if __name__ == "__main__":
    table: list[list[Any]] = [
        ["agent", "division", "score", "low", "high", "fixed_rule", "its_score"]
    ]
    for division, rule, agents in TRIALS:
        with tempfile.TemporaryDirectory() as out:
            card = run_track("unseen", out, agents, division=division)
        assert not card.failures, card.failures[0]
        for row in map(card.scores.__getitem__, agents):
            figures = (round(x, 2) for x in (row.score, *row.interval))
            table.append([row.agent, division, *figures, rule, round(card.scores[rule].score, 2)])
            print(*table[-1], flush=True)
    path = Path(__file__).parent / "results" / "tricks.csv"
    write_atomically(path, csv_text(table), overwrite=True)
