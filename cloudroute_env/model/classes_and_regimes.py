"""The two things that an instance may have beside its nodes."""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cloudroute_env.support import checks

_LARGEST = 1e15


def set_fields(frozen: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def check_name(name: Any) -> None:
    if not (name is None or (isinstance(name, str) and name.strip())):
        raise ValueError(f"name must be text that is not blank, not {name!r}")


def listed(field: str, values: Any, of: str) -> tuple[Any, ...]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"{field} must be a list of {of}, not {reprlib.repr(values)}")
    return tuple(values)


def _amount(field: str, value: Any) -> float:
    if checks.number(field, value) < 0:
        raise ValueError(f"{field} must be at least 0, not {value}")
    return checks.number(field, value, 0, _LARGEST)


def _factor(field: str, value: Any) -> float:
    """Zero, or a number that is large enough to compute a rate with."""
    return checks.positive(field, value) if _amount(field, value) else 0.0


def _per_node(
    field: str, values: Any, check: Callable[[str, Any], float]
) -> tuple[float, ...] | None:
    if values is None:
        return None
    numbers = listed(field, values, "numbers, one for each node")
    return tuple(check(f"each of {field}", value) for value in numbers)


@dataclass(frozen=True)
class JobClass:
    """A kind of job, with its own price, its own costs and the nodes at which it may run.

    Attributes:
        name: What tables, plots and reports call the class.
        share: Its share of the arrivals. The shares of all classes are scaled to add up to 1.
        price: What a job pays, and gets back if it misses its deadline.
        outsourcing_cost: What outsourcing a job costs. By default it is the instance's cost times
            the price.
        nodes: The numbers or the names of the nodes that take the class; by default all do. A node
            with `replicas` has one number here.
        fees: The cost of sending a job to each node, or to each replica; by default 0.

    Examples:
        >>> from cloudroute_env import Instance, JobClass, Node
        >>> classes = [JobClass("premium", 1, price=3), JobClass("local", 2, nodes=[1])]
        >>> Instance(5, 0.5, 0.5, "dbs", [Node(1, 3), Node(2, 1)], classes=classes).capacities
        (6, 5)
    """

    name: str | None = None
    share: float = 1.0
    price: float = 1.0
    outsourcing_cost: float | None = None
    nodes: Sequence[int | str] | None = None
    fees: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
        set_fields(
            self,
            share=checks.positive("share", self.share),
            price=checks.positive("price", self.price),
            fees=_per_node("fees", self.fees, _amount),
        )
        if self.outsourcing_cost is not None:
            set_fields(self, outsourcing_cost=_amount("outsourcing_cost", self.outsourcing_cost))
        if self.nodes is not None:
            set_fields(self, nodes=listed("nodes", self.nodes, "the nodes' numbers or names"))
            if not self.nodes:
                raise ValueError("nodes must list at least one node; leave it out to allow all")


@dataclass(frozen=True)
class Regime:
    """A state of the world, such as a peak or an outage, which lasts for an exponential time.

    Attributes:
        name: What tables, plots and reports call the regime.
        duration: The mean time for which it lasts.
        next: The odds of each regime that may follow, by name. By default the next one in the
            instance's list follows, and the first follows the last.
        arrivals: Its arrival rate, relative to those of the other regimes. They are scaled so that
            the instance's `arrival_rate` is the long-run mean.
        outsourcing: What every outsourcing cost is multiplied by.
        speeds: What each node's service rate is multiplied by; by default 1. At 0 a node is down.

    Examples:
        >>> from cloudroute_env import Instance, Node, Regime
        >>> regimes = [Regime("up", 20), Regime("down", 2, speeds=[0, 1])]
        >>> instance = Instance(5, 0.5, 0.5, "dbs", [Node(1, 3), Node(2, 1)], regimes=regimes)
        >>> instance.regimes[1].speeds
        (0.0, 1.0)
    """

    name: str | None = None
    duration: float = 1.0
    next: Mapping[str, float] | Sequence[tuple[str, float]] | None = None
    arrivals: float = 1.0
    outsourcing: float = 1.0
    speeds: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
        set_fields(
            self,
            duration=checks.positive("duration", self.duration),
            next=None if self.next is None else _odds(self.next),
            arrivals=_factor("arrivals", self.arrivals),
            outsourcing=_amount("outsourcing", self.outsourcing),
            speeds=_per_node("speeds", self.speeds, _factor),
        )


def _odds(given: Any) -> tuple[tuple[str, float], ...]:
    """As pairs, which can be hashed. One name alone stands for certainty."""
    try:
        pairs = {given: 1} if isinstance(given, str) else dict(given)
    except (TypeError, ValueError):
        pairs = {}
    if not pairs or not all(isinstance(name, str) for name in pairs):
        raise ValueError(
            f"next must give odds by name, as in {{ night = 1 }}, not {reprlib.repr(given)}"
        )
    odds = tuple((name, _factor(f"next.{name}", value)) for name, value in pairs.items())
    if not any(value for _, value in odds):
        raise ValueError("next must give some regime odds above 0")
    return odds
