"""The instances that have names, and the generators of others like them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cloudroute_env.support import checks

from .instance import DEADLINES, Instance, mean_throughput, throughput
from .parts import MAX_NODES, JobClass, Node, Regime

Choice = TypeVar("Choice")
_Parts = dict[str, list[Any]]  # The arguments `classes` and `regimes` of an instance.

TEST_BED_CAPACITY = 80

# Table 1 of Niño-Mora (2019): the service rates of nodes with 2, 5 and 10 servers, at load 1.
_BASE_RATES = {1: (10, 4, 2), 2: (8, 3.5, 2), 3: (10, 3.5, 2.5)}

# Fleets on which no index policy is close to the optimum. After the first four arguments of the
# instance come the servers, service rate, capacity and replicas of a fast and of a slow node.
_REPLICAS = {
    "replicas14": ((35.2, 2, 0.8, "dbs"), (2, 8, 3, 2), (2, 0.5, 3, 12)),
    "replicas36": ((299.2, 2, 0.6, "dbs"), (1, 8, 2, 32), (2, 2, 5, 4)),
    "replicas64": ((44.0, 0.25, 0.6, "des"), (1, 2, 2, 16), (1, 0.25, 2, 48)),
}


def _replicas(
    terms: tuple[float, float, float, str], *kinds: tuple[int, float, int, int]
) -> Instance:
    named = zip(("fast", "slow"), kinds, strict=True)
    return Instance(*terms, [Node(m, mu, top, name, count) for name, (m, mu, top, count) in named])


def _base(number: int, deadline: str) -> Instance:
    nodes = list(map(Node, (2, 5, 10), _BASE_RATES[number]))
    return Instance(throughput(nodes), 0.3, 0.2, deadline, nodes)


def _test_bed_nodes(mu1: float) -> list[Node]:
    return [Node(10, mu1, TEST_BED_CAPACITY), Node(40, 1, TEST_BED_CAPACITY)]


def make_fleet(
    nodes: int,
    deadline: str = "dbs",
    *,
    seed: int = 0,
    load: float = 1.0,
    abandonment_rate: float = 0.3,
    outsourcing_cost: float = 0.2,
) -> Instance:
    """Draw a random instance with many nodes. A seed gives the same fleet in every release.

    Each node has 2 to 16 servers and a service rate from 1 to 10 in steps of 0.1, both uniform.

    Args:
        nodes: The number of nodes.
        deadline: "dbs" or "des", as in `Instance`.
        seed: Which of the random fleets to draw.
        load: The arrival rate, as a multiple of what all the servers together can handle.
        abandonment_rate: As in `Instance`.
        outsourcing_cost: As in `Instance`.

    Examples:
        >>> from cloudroute_env import load_instance, make_fleet
        >>> make_fleet(10, "des") == load_instance("fleet10-des")
        True
    """
    count = checks.whole("nodes", nodes, 1, MAX_NODES)
    # NumPy promises that the raw stream stays as it is, and not that its samplers do.
    draws = np.random.PCG64(checks.whole("seed", seed)).random_raw((count, 2)).tolist()
    drawn = [Node(2 + a % 15, (10 + b % 91) / 10) for a, b in draws]
    arrival_rate = checks.positive("load", load) * round(throughput(drawn), 1)
    name = f"fleet{count}-{deadline}" + (f"-seed{seed}" if seed else "")
    return Instance(arrival_rate, abandonment_rate, outsourcing_cost, deadline, drawn, name)


_WAITING_ROOM = 9
# The servers and the service rate of each of three nodes.
_TWO_FAST = (2, 3), (2, 3), (4, 1)
_EVEN = (3, 2), (3, 2), (3, 2)
_MIXED = (1, 6), (3, 2), (6, 1)
_LARGER = (2, 4), (4, 2), (6, 1)


def _tiers(share: float, price: float, cost: float | None) -> _Parts:
    return {"classes": [JobClass("premium", share, price, cost), JobClass("standard", 1 - share)]}


def _regions(share: float, west_cost: float, fee: float) -> _Parts:
    return {
        "classes": [
            JobClass("west", share, 1, west_cost, [1, 2], [0, fee, 0]),
            JobClass("centre", round(1 - 2 * share, 9), fees=[fee, 0, fee]),
            JobClass("east", share, nodes=[2, 3], fees=[0, fee, 0]),
        ]
    }


def _spot(cheap: float, dear: float, arrivals: float, outsourcing: float) -> _Parts:
    return {"regimes": [Regime("cheap", cheap), Regime("dear", dear, None, arrivals, outsourcing)]}


def _outage(up: float, notice: float, down: float, node: int) -> _Parts:
    stopped = Regime("down", down, speeds=[int(k != node) for k in (1, 2, 3)])
    return {"regimes": [Regime("up", up), Regime("notice", notice), stopped]}


def _bursts(calm: float, burst: float, arrivals: float) -> _Parts:
    return {"regimes": [Regime("calm", calm), Regime("burst", burst, arrivals=arrivals)]}


def _rush(share: float, price: float, night: float, arrivals: float) -> _Parts:
    regimes = [
        Regime("night", night, outsourcing=0.3),
        Regime("morning", night / 2, outsourcing=0.5),
        Regime("peak", night / 2, arrivals=arrivals),
    ]
    return _tiers(share, price, None) | {"regimes": regimes}


def _system(
    rate: float,
    theta: float,
    cost: float,
    deadline: str,
    nodes: Sequence[tuple[int, int]],
    parts: _Parts,
) -> Instance:
    built = [Node(servers, speed, servers + _WAITING_ROOM) for servers, speed in nodes]
    return Instance(
        rate, theta, cost, deadline, built, None, parts.get("classes", ()), parts.get("regimes", ())
    )


NAMED_SCENARIOS: dict[str, Callable[[], Instance]] = {
    "tiers": partial(_system, 13, 1, 0.2, "dbs", _TWO_FAST, _tiers(0.5, 3, 3)),
    "regions": partial(_system, 16, 0.5, 0.3, "dbs", _EVEN, _regions(0.3, 0.8, 0.05)),
    "spot": partial(_system, 16, 1, 0.1, "dbs", _MIXED, _spot(0.5, 0.5, 2, 7)),
    "outage": partial(_system, 16, 1, 0.5, "des", _TWO_FAST, _outage(2, 0.3, 1, 1)),
    "bursts": partial(_system, 18, 0.5, 0.7, "dbs", _TWO_FAST, _bursts(4, 1, 6)),
    "rush": partial(_system, 18, 0.5, 0.5, "dbs", _LARGER, _rush(0.5, 3, 1, 3)),
}

# For each kind, what builds its classes and regimes, and the values of each of its arguments.
_KINDS: dict[str, tuple[Any, ...]] = {
    "tiers": (_tiers, (0.2, 0.35, 0.5), (2, 3, 5), (None, 1.5, 2)),
    "regions": (_regions, (0.2, 0.3, 0.4), (0.3, 0.5, 0.8), (0.02, 0.05, 0.1)),
    "spot": (_spot, (0.5, 2, 5), (0.5, 1, 2), (1, 1.5, 2), (2, 4, 7)),
    "outage": (_outage, (2, 5, 10), (0.1, 0.3, 1), (0.5, 1, 2), (1, 2, 3)),
    "bursts": (_bursts, (1, 2, 4), (0.25, 0.5, 1), (2, 4, 6)),
    "rush": (_rush, (0.2, 0.35, 0.5), (2, 3, 5), (1, 2, 4), (1.5, 2, 3)),
}


def make_scenario(kind: str, seed: int = 0) -> Instance:
    """Draw a random instance that tells the same story as one of the six named scenarios.

    It has three nodes, either type of deadline, a load from 0.7 to 1.2, and few enough states to
    be solved at once. A seed gives the same instance in every release.

    Args:
        kind: "tiers", "regions", "spot", "outage", "bursts" or "rush".
        seed: Which of the random instances to draw.

    Examples:
        >>> from cloudroute_env import make_scenario
        >>> [regime.name for regime in make_scenario("outage", seed=3).regimes]
        ['up', 'notice', 'down']
    """
    kind, seed = checks.choice("kind", kind, _KINDS), checks.whole("seed", seed)
    # NumPy promises that the raw stream stays as it is, and not that its samplers do.
    stream = np.random.PCG64([seed, list(_KINDS).index(kind)])

    def pick(choices: Sequence[Choice]) -> Choice:
        return choices[int(stream.random_raw()) % len(choices)]

    build, *arguments = _KINDS[kind]
    costs = (0.05, 0.1, 0.14) if kind == "spot" else (0.1, 0.2, 0.3, 0.5, 0.7)
    nodes = pick([_TWO_FAST, _EVEN, _MIXED, _LARGER])
    theta, cost, deadline = pick((0.3, 0.5, 1)), pick(costs), pick(DEADLINES)
    drawn = _system(1, theta, cost, deadline, nodes, build(*map(pick, arguments)))
    rate = round(pick((0.7, 0.8, 0.9, 1, 1.1, 1.2)) * mean_throughput(drawn), 1)
    return replace(drawn, arrival_rate=rate, name=f"{kind}-seed{seed}")


NAMED: dict[str, Callable[[], Instance]] = {
    "tiny": lambda: Instance(5, 0.5, 0.5, "dbs", [Node(1, 3), Node(2, 1)]),
    **{f"base{k}-{kind}": partial(_base, k, kind) for k in _BASE_RATES for kind in DEADLINES},
    "hard-dbs": lambda: Instance(80, 1.0, 0.4, "dbs", _test_bed_nodes(4)),
    "hard-des": lambda: Instance(135, 0.8, 0.7, "des", _test_bed_nodes(5)),
    **{f"fleet{n}-{kind}": partial(make_fleet, n, kind) for n in (10, 100) for kind in DEADLINES},
    **NAMED_SCENARIOS,
    **{name: partial(_replicas, *figures) for name, figures in _REPLICAS.items()},
}


def instance_names() -> list[str]:
    """Return the names that `load_instance` knows.

    Examples:
        >>> from cloudroute_env import instance_names
        >>> instance_names()[:3]
        ['tiny', 'base1-dbs', 'base1-des']
    """
    return list(NAMED)
