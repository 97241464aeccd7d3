"""The parts of an instance: nodes and their replicas, job classes and regimes."""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, pairwise, repeat
from typing import Any, NamedTuple

from cloudroute_env.support import checks

MAX_NODES = 100_000
MAX_CAPACITY = 1_000_000

Groups = Sequence[Sequence[int]]  # Nodes that are alike, by their positions from 0.
_LARGEST = 1e15


@dataclass(frozen=True)
class Node:
    """A first-come-first-served queue in front of identical servers.

    Attributes:
        servers: The number of servers, m.
        service_rate: The rate μ at which one busy server completes jobs.
        capacity: The most jobs that the node holds, those in service included. If it is left out,
            the instance chooses one that does not change the optimum.
        name: What tables, plots and reports call the node. It plays no part in equality.
        replicas: How many such nodes there are. Each has a queue, a job count and an action of its
            own, and they are neighbours in the instance's `nodes`.

    Examples:
        >>> from cloudroute_env import Node
        >>> Node(servers=4, service_rate=1.5)
        Node(servers=4, service_rate=1.5, capacity=None)
    """

    servers: int
    service_rate: float
    capacity: int | None = None
    name: str | None = field(default=None, compare=False, repr=False)
    replicas: int = 1

    def __post_init__(self) -> None:
        check_name(self.name)
        servers = checks.whole("servers", self.servers, 1, MAX_CAPACITY)
        rate = checks.positive("service_rate", self.service_rate)
        replicas = checks.whole("replicas", self.replicas, 1, MAX_NODES)
        set_fields(self, servers=servers, service_rate=rate, replicas=replicas)
        if self.capacity is not None:
            label = "capacity, which counts the jobs in service,"
            set_fields(self, capacity=checks.whole(label, self.capacity, servers, MAX_CAPACITY))

    def __repr__(self) -> str:
        sizes = f"servers={self.servers}, service_rate={self.service_rate}"
        more = f", replicas={self.replicas}" if self.replicas > 1 else ""
        return f"Node({sizes}, capacity={self.capacity}{more})"


class Replica(Node):
    """A node that was listed together with the one before it, and is otherwise like any other.

    The mark is a class because that lasts through `dataclasses.replace`, and adds no field.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and _figures(self) == _figures(other)

    __hash__ = Node.__hash__


def _figures(node: Node) -> tuple[Any, ...]:
    return node.servers, node.service_rate, node.capacity, node.replicas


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


class Parts(NamedTuple):
    """The lists of an instance. The classes name their nodes by number."""

    nodes: Sequence[Node]
    classes: Sequence[JobClass]
    regimes: Sequence[Regime]


def listed_together(
    nodes: Sequence[Node], is_like_the_last: Callable[[int], bool] = lambda k: True
) -> list[range]:
    """The positions of each node that was listed, with those of its replicas."""
    starts = [
        k
        for k, node in enumerate(nodes)
        if not (k and isinstance(node, Replica) and is_like_the_last(k))
    ]
    return [range(*pair) for pair in pairwise([*starts, len(nodes)])]


def written_out(parts: Parts) -> Parts:
    """With a node for each replica. Fees and speeds may be given for the entries or for those."""
    nodes: list[Node] = []
    for node in parts.nodes:
        nodes.append(replace(node, replicas=1) if node.replicas > 1 else node)
        if node.replicas > 1:
            nodes += [Replica(node.servers, node.service_rate, node.capacity)] * (node.replicas - 1)
    ends = [0, *accumulate(node.replicas for node in parts.nodes)]
    sizes = list(map(len, listed_together(nodes)))

    def for_each(values: Any) -> Any:
        is_short = values is not None and len(values) == len(sizes) < len(nodes)
        return tuple(chain(*map(repeat, values, sizes))) if is_short else values

    def numbers(entries: Any) -> Any:
        return entries and [k + 1 for entry in entries for k in range(ends[entry - 1], ends[entry])]

    classes = (replace(c, nodes=numbers(c.nodes), fees=for_each(c.fees)) for c in parts.classes)
    regimes = (replace(regime, speeds=for_each(regime.speeds)) for regime in parts.regimes)
    return Parts(tuple(nodes), tuple(classes), tuple(regimes))


def one_of_each(parts: Parts, groups: Groups) -> Parts:
    """With one node for each of the `groups`, which has the others as its replicas."""
    firsts = [group[0] for group in groups]

    def picked(values: Any) -> Any:
        return values and [values[k] for k in firsts]

    def entries(numbers: Any) -> Any:
        allowed = set(numbers or ())
        return numbers and [entry for entry, k in enumerate(firsts, 1) if k + 1 in allowed]

    nodes = zip(picked(parts.nodes), map(len, groups), strict=True)
    return Parts(
        [Node(n.servers, n.service_rate, n.capacity, n.name, count) for n, count in nodes],
        [replace(c, nodes=entries(c.nodes), fees=picked(c.fees)) for c in parts.classes],
        [replace(regime, speeds=picked(regime.speeds)) for regime in parts.regimes],
    )
