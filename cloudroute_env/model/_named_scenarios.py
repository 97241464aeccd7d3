"""The six named instances that have classes or regimes, and the generator of others like them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cloudroute_env.support import checks

from ._classes_and_regimes import JobClass, Regime
from ._instance import DEADLINES, Instance, mean_throughput
from ._nodes import Node

Choice = TypeVar("Choice")
_Parts = dict[str, list[Any]]  # The arguments `classes` and `regimes` of an instance.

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
    return Instance(rate, theta, cost, deadline, built, None, **parts)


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
