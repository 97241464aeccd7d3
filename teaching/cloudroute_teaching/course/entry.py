"""The learner of the last assignment: the systems that it meets, and its marks.

All the systems look alike until jobs are routed, and no one policy suits them all. The fast node
takes each place in turn, and every system comes once with cheap and once with costly outsourcing.
"""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from cloudroute_baselines.agent import as_probabilities
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env import FiniteMDP, Instance, Node
from cloudroute_env.model.instance import throughput
from cloudroute_env.support import task as progress_of
from cloudroute_training.benchmark.protocol.track import RunSpec, execute
from cloudroute_training.benchmark.tracks.unseen import TRACK, regret_share

from .sandbox import remote
from .sandbox.process import StudentProcess, TaskError

# Losses are shares of the random policy's. Points begin at the first, and are full at the others.
MOST_LOSS, FULL_WHILE_LEARNING, FULL_AT_THE_END = 0.35, 0.15, 0.07
_CAPACITY = 8
_DRAWS = 16  # A final policy may draw its actions, so it is asked so often about each state.
_OFFERED = {"reset", "step", "steps_left", "systems_left", "another", "vector"}
_ATTRIBUTES = """observation_space action_space single_observation_space single_action_space
    num_envs metadata levels"""


def _pairs(rng: random.Random) -> Iterator[Instance]:
    def between(low: float, high: float) -> float:
        return low + (high - low) * rng.random()

    for place in range(3):
        for order, deadline in ((1, "dbs"), (-1, "des")):
            slow = Node(1 + (rng.random() < 0.5), between(0.1, 0.3), _CAPACITY)
            nodes = [Node(1, between(0.8, 1.6), _CAPACITY), slow][::order]
            nodes.insert(place, Node(int(between(2, 5)), between(2, 4), _CAPACITY))
            rate, abandonment = between(0.9, 1.2) * throughput(nodes), between(0.8, 1.5)
            for cost in (between(0.05, 0.15), between(0.7, 0.9)):
                yield Instance(rate, abandonment, cost, deadline, nodes)


def systems_from(seed: int) -> list[Instance]:
    """Their order tells nothing."""
    rng = random.Random(seed)
    return sorted(_pairs(rng), key=lambda _: rng.random())


class _Host:
    """It answers a learner's requests to the environments of one run."""

    def __init__(self) -> None:
        self._envs: list[Any] = []

    def offer(self, env: Any) -> Any:
        kind = remote.RemoteVectorEnv if hasattr(env, "num_envs") else remote.RemoteEnv
        self._envs.append(env)
        told = {name: getattr(env, name) for name in _ATTRIBUTES.split() if hasattr(env, name)}
        return kind(len(self._envs) - 1, told)

    def __call__(self, request: Any) -> tuple[str | None, Any]:
        try:
            number, name, arguments, options = request
            if name not in _OFFERED:
                raise AttributeError(name)
            value = getattr(self._envs[number], name)
            value = value(*arguments, **options) if callable(value) else value
        except Exception as error:
            return type(error).__name__, str(error)
        return None, self.offer(value) if name in ("another", "vector") else value


def _losses(process: StudentProcess, instance: Instance) -> tuple[float, float, float, str | None]:
    """Per job: the random policy's loss, the learner's, and its final policy's. Then any fault."""

    def learn(env: Any, seed: int) -> Any:
        host = _Host()
        process.call(remote.learn, host.offer(env), seed, serve=host)
        seen, actions = mdp.states.astype(np.float32), env.action_space.n
        answers = (process.call(remote.act, seen) for _ in range(_DRAWS))
        table = np.mean([as_probabilities(each, len(seen), actions) for each in answers], axis=0)
        return lambda observations: table[mdp.state_number(observations)]

    mdp = FiniteMDP(instance)
    spec = RunSpec("entry", TRACK.problems(instance, {})[0], 0, TRACK.steps)
    try:
        run = execute(TRACK, spec, learn)
    except (TaskError, ValueError, TypeError) as error:  # The last two refuse a policy.
        loss = execute(TRACK, spec._replace(agent="random"))["random_loss"]
        return loss, loss, loss, str(error)
    loss = run["random_loss"]
    return loss, regret_share(run) * loss, optimal_profit(instance) - run["profit"], None


def mark_entry(process: StudentProcess, seed: int) -> tuple[float, list[str]]:
    """The share of the points, and the feedback."""
    systems, runs = systems_from(seed), []
    with progress_of(f"learning on {len(systems)} systems") as report:
        for instance in systems:
            runs.append(_losses(process, instance))
            report(len(runs), len(systems))
    at_random, learning, final = np.sum([run[:3] for run in runs], axis=0)
    shares, lines = [], []
    for when, loss, full in (
        ("While it learns, it", learning / at_random, FULL_WHILE_LEARNING),
        ("Its final policy", final / at_random, FULL_AT_THE_END),
    ):
        shares.append(np.interp(loss, [full, MOST_LOSS], [1, 0]))
        lines.append(
            f"{when} loses {loss:.1%} of what the random policy loses. The points for that begin "
            f"at {MOST_LOSS:.0%}, and are all yours at {full:.0%}."
        )
    if faults := [run[3] for run in runs if run[3]]:
        failed = f"On {len(faults)} of {len(runs)} systems it failed"
        lines.append(f"{failed}, and counts as the random policy. {faults[0]}")
    return float(np.mean(shares)), lines
