"""The problems that the generalist learns on: draws of the families, and far wider random ones."""

import math
from dataclasses import replace

import numpy as np

from cloudroute_baselines.oracle.solve import solving_seconds
from cloudroute_env.model.draws import FIRST_TO_TRAIN_ON, draw_instance, family_names
from cloudroute_env.model.instance import (
    DEADLINES,
    Instance,
    mean_throughput,
    throughput,
    worth_joining,
)
from cloudroute_env.model.parts import JobClass, Node, Regime
from cloudroute_env.model.states import solved_states

_MOST_SERVERS = {1: 100, 2: 100, 3: 16, 4: 6, 5: 3, 6: 2}  # At each of so many different nodes.
_MOST_STATES, _MOST_SECONDS = 30_000, 0.05
_FLEET_EVERY = 32


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform on a logarithmic scale."""
    return float(low * (high / low) ** rng.random())


def _nodes(rng: np.random.Generator, kinds: int, replicated: bool) -> list[Node]:
    widest, has_limits = _spread(rng, 1.5, 30), replicated or kinds > 3 or rng.random() < 0.5
    most = 4 if replicated else _spread(rng, min(3, _MOST_SERVERS[kinds]), _MOST_SERVERS[kinds])
    nodes = []
    for _ in range(kinds):
        servers = max(round(most * _spread(rng, 0.15, 1)), 1)
        room = int(_spread(rng, 0.8, 5 if replicated or kinds > 3 else 40))
        count = round(_spread(rng, 1, 64)) if replicated else 1
        capacity = servers + room if has_limits else None
        nodes.append(Node(servers, _spread(rng, 1, widest), capacity, replicas=count))
    return nodes


def _classes(rng: np.random.Generator, kinds: int, cost: float) -> list[JobClass]:
    dearest, has_places = _spread(rng, 1, 8), rng.random() < 0.5
    classes: list[JobClass] = []
    for _ in range(rng.choice([2, 2, 3, 3, 4])):
        price = _spread(rng, 1, dearest) if classes else 1.0
        own = price * (cost if rng.random() < 0.4 else _spread(rng, 0.1, 1.1))
        allowed = [k + 1 for k in range(kinds) if rng.random() < 0.75] if has_places else []
        fees = (rng.random(kinds) < 0.5) * _spread(rng, 0.01, 0.2) * has_places
        share = rng.uniform(0.1, 1)
        classes.append(JobClass(None, share, price, own, allowed or None, fees.tolist()))
    return classes


def _regimes(rng: np.random.Generator, kinds: int, stay: float) -> list[Regime]:
    usual, regimes = stay * _spread(rng, 1, 50), list[Regime]()
    changes = rng.random(3) < 0.55  # Of the arrivals, of the cost of outsourcing, and of speeds.
    for _ in range(rng.choice([2, 2, 3, 3, 4])):
        busier, dearer, slower = changes & (rng.random(3) < 0.7) & bool(regimes)
        speeds = np.ones(kinds)
        speeds[rng.integers(kinds)] = max(rng.uniform(-0.4, 0.8), 0) if slower else 1
        regimes.append(
            Regime(
                duration=usual * (_spread(rng, 0.1, 1.5) if regimes else 1),
                arrivals=_spread(rng, 1.2, 8) if busier else 1,
                outsourcing=_spread(rng, 0.3, 7) if dearer else 1,
                speeds=speeds.tolist(),
            )
        )
    return regimes


def _candidate(rng: np.random.Generator, kinds: int, replicated: bool, parts: int) -> Instance:
    nodes = _nodes(rng, kinds, replicated)
    servers = [node.servers * node.replicas for node in nodes]
    rate = float(np.average([node.service_rate for node in nodes], weights=servers))
    cost = rng.uniform(0.1, 0.9) if rng.random() < 0.7 else _spread(rng, 0.02, 1)
    load = rng.uniform(0.8, 1.3) if rng.random() < 0.65 else _spread(rng, 0.5, 2.5)
    theta = rate * (_spread(rng, 0.03, 1) if rng.random() < 0.7 else _spread(rng, 0.005, 4))
    classes = _classes(rng, kinds, cost) if parts & 1 else []
    regimes = _regimes(rng, kinds, 1 / rate) if parts & 2 else []
    idle = Instance(1e-9, theta, cost, str(rng.choice(DEADLINES)), nodes, None, classes, regimes)
    return replace(idle, arrival_rate=load * mean_throughput(idle))


def _fleet(rng: np.random.Generator) -> Instance:
    most, widest = _spread(rng, 4, 40), _spread(rng, 1.5, 20)
    sizes = rng.uniform(0.1, 1, (round(_spread(rng, 8, 128)), 2)) * [most, 1]
    nodes = [
        Node(math.ceil(servers), 1 + (widest - 1) * speed) for servers, speed in sizes.tolist()
    ]
    work, cost = throughput(nodes), rng.uniform(0.1, 0.8)
    theta = _spread(rng, 0.02, 0.3) * work / sum(node.servers for node in nodes)
    load = rng.uniform(0.9, 1.15) if rng.random() < 0.7 else rng.uniform(0.7, 1.6)
    return Instance(load * work, theta, cost, str(rng.choice(DEADLINES)), nodes)


def is_fleet(number: int) -> bool:
    return number % _FLEET_EVERY == _FLEET_EVERY - 1


def training_problem(number: int) -> Instance:
    """Three in ten are draws of the families. All but the fleets are solved within moments."""
    rng = np.random.default_rng(number)
    if is_fleet(number):
        return replace(_fleet(rng), name=f"fleet-{number}")
    if rng.random() < 0.3:
        family = rng.choice([*family_names(), "classes", "regimes"])
        return draw_instance(str(family), FIRST_TO_TRAIN_ON + number)
    replicated = rng.random() < 0.25
    kinds = int(rng.choice([1, 2, 2, 2, 3] if replicated else [1, *[2] * 8, *[3] * 7, 4, 4, 5, 6]))
    parts = int(rng.choice(4, p=[0.7, 0.15, 0.15, 0] if replicated else [0.33, 0.25, 0.3, 0.12]))
    while True:
        found = _candidate(rng, kinds, replicated, parts)
        is_small = solved_states(found) <= _MOST_STATES and solving_seconds(found) <= _MOST_SECONDS
        if is_small and worth_joining(found).any():
            return replace(found, name=f"random-{number}")
