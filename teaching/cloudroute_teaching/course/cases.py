"""The systems and the data on which a student's functions are tried."""

import hashlib
import hmac
import random
import unicodedata
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cloudroute_baselines import Solution, solve
from cloudroute_env import FiniteMDP, Instance, Node
from cloudroute_env.model.instance import queues, throughput
from cloudroute_env.model.queue import Queue, death_rate, loss_rate
from cloudroute_env.support import Floats, Ints

LEVELS = 60  # So many job counts stand for a node without a capacity.
_JOBS, _LEAST_SINGULAR_VALUE = 240, 0.02
_LEAST_MARGIN = 1e-3  # Between the best action and the next, so that one policy alone is optimal.


def seed_from(secret: str, purpose: str) -> int:
    """An id is the same in any letter case, and with or without spaces around it."""
    text = unicodedata.normalize("NFKC", purpose).strip().casefold().encode(errors="replace")
    return int.from_bytes(hmac.digest(secret.encode(), text, hashlib.sha256)[:8])


class Case:
    """One system of two nodes, with all that a task may be given for it."""

    def __init__(self, instance: Instance, seed: int, number: int) -> None:
        self.instance, self.mdp, self._seed = instance, FiniteMDP(instance), seed
        self.number = number
        self.P = np.array([matrix.toarray() for matrix in self.mdp.transitions])
        self.r = self.mdp.rewards.T
        self.k = int(instance.nodes[0].servers == 1)  # The node for the tasks that have only one.
        # Nothing that a task is given is the same in both systems, so a built-in number fails.
        self.discount, self.step = self.either(0.9, 0.8), self.either(0.3, 0.2)
        self.count = self.either(6, 5)
        self.net = self.r - self.either(0, 1)  # For tasks whose rewards may be negative.

    def __str__(self) -> str:
        return f"system {self.number} under {self.instance.deadline.upper()}"

    def either(self, in_first: float, in_second: float) -> Any:
        return in_first if self.number == 1 else in_second

    def random(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @property
    def system(self) -> dict[str, Any]:
        keys = "arrival_rate", "abandonment_rate", "outsourcing_cost", "deadline"
        nodes = [
            {"servers": node.servers, "service_rate": node.service_rate, "capacity": node.capacity}
            for node in self.instance.nodes
        ]
        return {key: getattr(self.instance, key) for key in keys} | {"nodes": nodes}

    @cached_property
    def optimum(self) -> Solution:
        return solve(self.instance, tolerance=1e-11)

    @property
    def queue(self) -> Queue:
        return queues(self.instance)[self.k]

    def rates(self, top: int) -> tuple[Floats, Floats]:
        jobs = np.arange(top + 1)
        return loss_rate(self.queue, jobs), death_rate(self.queue, jobs)

    @cached_property
    def policy(self) -> Ints:
        """Random actions, whose stationary distribution can be found in single precision too."""
        rng, every = self.random(), np.arange(self.mdp.num_states)
        while True:
            policy = np.append(1, rng.choice(3, len(every) - 1, p=[0.2, 0.4, 0.4]))
            equations = self.P[policy, every] - np.eye(len(every))
            if np.linalg.svdvals(equations)[-2] > _LEAST_SINGULAR_VALUE:
                return policy

    @cached_property
    def log(self) -> tuple[Ints, Ints, Floats]:
        """The states that jobs find under random actions, those actions, and their rewards."""
        rng, share = self.random(), self.instance.arrival_rate / self.mdp.tick_rate
        same = np.eye(self.mdp.num_states)
        waiting = np.linalg.inv(same + (same - self.P[0]) / share)  # From one job to the next.
        by_job = ((same + (self.P - self.P[0]) / share) @ waiting).clip(0)
        actions, states = rng.integers(3, size=_JOBS + 1), [0]
        for action in actions[:-1]:
            states.append(rng.choice(len(same), p=by_job[action, states[-1]]))
        return np.array(states), actions, self.net[actions, states][:-1]

    @property
    def has_one_optimum(self) -> bool:
        values = np.sort(self.optimum.action_values, axis=1)
        # A full node's action is the same as outsourcing.
        margins = values[:, -1:] - values[:, :-1]
        return (
            bool(((margins < 1e-9).sum(axis=1) <= self._full_nodes).all())
            and not ((margins > 1e-9) & (margins < _LEAST_MARGIN)).any()
        )

    @property
    def _full_nodes(self) -> Ints:
        return (self.mdp.states == self.instance.capacities).sum(axis=1)


def _drawn(rng: random.Random, room: int, number: int) -> Instance:
    """Node `number` has one fast server. The other has two in system 1 and three in system 2."""

    def between(low: float, high: float) -> float:
        return round(low + (high - low) * rng.random(), 2)

    servers = 1 + number
    nodes = [
        Node(1, between(2.8, 4), 1 + room),
        Node(servers, between(1.4 / servers, 2.6 / servers), servers + room),
    ]
    order = 1 if number == 1 else -1
    rate = round(between(0.9, 1.3) * throughput(nodes), 2)
    return Instance(rate, between(0.3, 0.9), between(0.25, 0.45), "dbs", nodes[::order])


def draw_cases(rng: random.Random, number: int, room: int = 3) -> list[Case]:
    """System 1 or 2 under both deadlines. Each node has `room` for so many jobs to wait."""
    while True:
        instance = _drawn(rng, room, number)
        cases = [
            Case(replace(instance, deadline=deadline), int(2**32 * rng.random()), number)
            for deadline in ("dbs", "des")
        ]
        if all(case.has_one_optimum for case in cases):
            return cases
