"""Any number of small problems, in families that each stress one thing.

A draw must never change. So its digits come from SHA-256, its arithmetic is in exact fractions,
and nothing here rests on a solver or on a default of another module.

The capacities, which an agent can read off the spaces, are drawn first. At least two families of
the unseen track draw them in the same way, so that they do not give the family away.
"""

import hashlib
import itertools
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from cloudroute_env.support import checks

from .instance import Instance
from .parts import JobClass, Node, Regime

FIRST_TO_TRAIN_ON, LAST_NUMBER = 1000, 10**15
_LEAST_SAVING = Fraction(1, 10)  # Per job, against outsourcing every job.
_MOST_FROM_ONE_NODE = Fraction(4, 5)  # Of that saving.


class _Generator:
    def __init__(self, name: str) -> None:
        self._name, self._throws = name, itertools.count()

    def pick(self, choices: Sequence[Any]) -> Any:
        digest = hashlib.sha256(f"{self._name}/{next(self._throws)}".encode()).digest()
        return choices[int.from_bytes(digest, "big") % len(choices)]

    def between(self, low: float, high: float) -> Fraction:
        """Uniform over the hundredths, with both ends."""
        return Fraction(self.pick(range(round(100 * low), round(100 * high) + 1)), 100)

    def shuffled(self, entries: Sequence[Any]) -> Sequence[Any]:
        return self.pick(list(itertools.permutations(entries)))


class _Shape(NamedTuple):
    """For each kind of node, its capacity and how many there are of it."""

    kinds: list[tuple[int, int]]
    most_servers: int
    least_servers: int = 1


def _few(rng: _Generator) -> _Shape:
    return _Shape([(rng.pick(range(14, 21)), 1) for _ in range(rng.pick((2, 3)))], 8)


def _two_kinds(rng: _Generator) -> _Shape:
    """Five to seven small nodes, which have at most 16,807 states."""
    count, capacities = rng.pick([(5, (4, 5, 6)), (6, (3, 4)), (7, (3,))])
    first = rng.pick(range(2, count - 1))
    return _Shape([(rng.pick(capacities), replicas) for replicas in (first, count - first)], 2)


def _all_different(rng: _Generator) -> _Shape:
    kinds, most_servers, _ = _two_kinds(rng)
    return _Shape([(top, 1) for top, replicas in kinds for _ in range(replicas)], most_servers)


def _two_pools(rng: _Generator) -> _Shape:
    return _Shape([(rng.pick(range(145, 156)), 1) for _ in range(2)], 130, 110)


def _tight(rng: _Generator) -> _Shape:
    return _Shape([(rng.pick(range(3, 7)), 1) for _ in range(rng.pick((3, 4)))], 3)


def _even_rates(rng: _Generator, count: int) -> Sequence[Fraction]:
    return [rng.between(1, 4) for _ in range(count)]


def _uneven_rates(rng: _Generator, count: int) -> Sequence[Fraction]:
    return rng.shuffled([rng.between(*ends) for ends in [(4, 8), (0.2, 1), (0.2, 8)][:count]])


def _lopsided_rates(rng: _Generator, count: int) -> Sequence[Fraction]:
    ranges = [(8, 12), (0.05, 0.1), (4, 8), (0.05, 8)]
    return rng.shuffled([rng.between(*ends) for ends in ranges[:count]])


def _tariffs(rng: _Generator, nodes: int) -> dict[str, Any]:
    """A rare job pays very much. The others pay fees, and one node is closed to each."""
    price = rng.between(15, 30)
    cost = price * rng.between(0.3, 1)
    classes = [JobClass("critical", float(rng.between(0.05, 0.2)), float(price), float(cost))]
    for name in ("west", "east"):
        closed, fees = rng.pick(range(nodes)), [float(rng.between(0, 0.15)) for _ in range(nodes)]
        allowed = [k + 1 for k in range(nodes) if k != closed]
        classes.append(JobClass(name, float(rng.between(0.5, 1)), nodes=allowed, fees=fees))
    return {"classes": rng.shuffled(classes)}


def _storms(rng: _Generator, nodes: int) -> dict[str, Any]:
    """A flood of jobs, and then one node is down."""
    calm, storm, repair = (float(rng.between(*ends)) for ends in [(4, 10), (0.2, 0.6), (1, 3)])
    arrivals, down = float(rng.between(10, 20)), rng.pick(range(nodes))
    regimes = [
        Regime("calm", calm),
        Regime("storm", storm, arrivals=arrivals),
        Regime("repair", repair, speeds=[int(k != down) for k in range(nodes)]),
    ]
    return {"regimes": regimes}


def _classes(rng: _Generator, nodes: int) -> dict[str, Any]:
    """A dearer job also costs more to outsource, up to all that it pays."""
    classes = [JobClass("standard", 1)]
    for name, prices in [("premium", (2, 5)), ("plus", (1.2, 2))][: rng.pick((1, 2))]:
        share, price = rng.between(0.25, 1), rng.between(*prices)
        classes.append(
            JobClass(name, float(share), float(price), float(price * rng.between(0.4, 1)))
        )
    return {"classes": rng.shuffled(classes)}


def _regimes(rng: _Generator, nodes: int) -> dict[str, Any]:
    """In a peak more jobs come and outsourcing is dearer. In a brownout one node is slow."""
    calm, peak, brownout = (float(rng.between(*ends)) for ends in [(4, 10), (1, 4), (1, 4)])
    arrivals, dearer = float(rng.between(1.5, 3)), float(rng.between(1, 1.4))
    slow, speed = rng.pick(range(nodes)), float(rng.between(0.1, 0.5))
    others = [
        Regime("peak", peak, arrivals=arrivals, outsourcing=dearer),
        Regime("brownout", brownout, speeds=[speed if k == slow else 1 for k in range(nodes)]),
    ]
    chosen = rng.shuffled(others)[: rng.pick((1, 2))]
    return {"regimes": rng.shuffled([Regime("calm", calm), *chosen])}


class _Family(NamedTuple):
    shape: Callable[[_Generator], _Shape] = _few
    rates: Callable[[_Generator, int], Sequence[Fraction]] = _even_rates
    load: tuple[float, float] = 0.85, 1.15
    abandonment: tuple[float, float] = 0.3, 1.5
    more: Callable[[_Generator, int], dict[str, Any]] = lambda rng, nodes: {}
    deadlines: Sequence[str] = "dbs", "des"


_FAMILIES = {
    "balanced": _Family(),
    "overloaded": _Family(load=(1.2, 2)),
    "uneven": _Family(rates=_uneven_rates),
    "patient": _Family(abandonment=(0.05, 0.2)),
    "many": _Family(_all_different),
    "classes": _Family(more=_classes),
    "regimes": _Family(more=_regimes),
    "replicas": _Family(_two_kinds),
}
# Each lies outside the ranges of the families above, and of the generalist's training problems.
_OUTSIDE = {
    "flooded": _Family(load=(3, 4)),
    "hasty": _Family(abandonment=(30, 60), deadlines=("dbs",)),
    "lopsided": _Family(_tight, _lopsided_rates),
    "pools": _Family(_two_pools, load=(0.95, 1.1), abandonment=(0.3, 1)),
    "tariffs": _Family(_tight, more=_tariffs),
    "storms": _Family(_tight, more=_storms),
}
OUTSIDE_FAMILIES = tuple(_OUTSIDE)
_NAME = re.compile(rf"({'|'.join(_FAMILIES | _OUTSIDE)})-([0-9]{{1,30}})", re.IGNORECASE)


def _saving(nodes: Sequence[tuple[Fraction, Fraction]]) -> Fraction:
    """Per job, if none had to wait. A node is its saving on a job, and the share it can serve."""
    total, left = Fraction(0), Fraction(1)
    for saving, share in sorted(nodes, reverse=True):
        total, left = total + max(saving, Fraction(0)) * min(share, left), left - min(share, left)
    return total


def _needs_routing(nodes: Sequence[tuple[Fraction, Fraction]]) -> bool:
    """Whether outsourcing every job, and using one node alone, both give up much."""
    whole, alone = _saving(nodes), max(_saving([node]) for node in nodes)
    return whole >= _LEAST_SAVING and alone <= _MOST_FROM_ONE_NODE * whole


def family_names() -> list[str]:
    """Return the families of the unseen track.

    Examples:
        >>> from cloudroute_env import family_names
        >>> family_names()[:3]
        ['balanced', 'overloaded', 'uneven']
    """
    return list(_FAMILIES)


def draw_instance(family: str, number: int) -> Instance:
    """Draw a problem of the unseen track. It is the same on every platform and in every release.

    A draw is solved in well under a second, and neither the random policy nor any fixed action is
    close to its optimum. `load_instance`, and so every command, takes it by its name.

    Args:
        family: One of `family_names()`. docs/unseen.md describes them. It may also be one of the
            six outside their ranges, which docs/tasks.md describes.
        number: Which draw. The track tests on 0 to 24, and those from 1,000 up are for tuning.

    Examples:
        >>> from cloudroute_env import draw_instance, load_instance
        >>> draw_instance("overloaded", 3) == load_instance("overloaded-3")
        True
    """
    family = checks.choice("family", family, _FAMILIES | _OUTSIDE)
    name = f"{family}-{checks.whole('number', number, 0, LAST_NUMBER)}"
    rng, ranges = _Generator(name), (_FAMILIES | _OUTSIDE)[family]
    (kinds, most, least), deadline = ranges.shape(rng), rng.pick(ranges.deadlines)
    while True:
        rates = ranges.rates(rng, len(kinds))
        drawn = [(rng.pick(range(least, most + 1)), rate) for rate in rates]
        each = [node for node, (_, count) in zip(drawn, kinds, strict=True) for _ in range(count)]
        theta, cost = rng.between(*ranges.abandonment), rng.between(0.15, 0.7)
        arrival = rng.between(*ranges.load) * sum(servers * rate for servers, rate in each)
        risk = theta * (deadline == "des")  # The rate at which a job in service is lost.
        offers = [(cost - risk / (risk + rate), m * (risk + rate) / arrival) for m, rate in each]
        if len(set(rates)) == len(rates) and _needs_routing(offers):
            break
    nodes = [
        Node(servers, float(rate), capacity, replicas=count)
        for (servers, rate), (capacity, count) in zip(drawn, kinds, strict=True)
    ]
    more = ranges.more(rng, len(nodes))
    return Instance(float(arrival), float(theta), float(cost), deadline, nodes, name, **more)


def parse_draw(name: str) -> tuple[str, int] | None:
    """The family and the number, if `name` is that of a draw."""
    found = _NAME.fullmatch(name)
    return (found[1].lower(), int(found[2])) if found else None
