"""The parameters of one routing problem."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cloudroute_env.support import checks, printable

from ._queue import Queue, default_capacity

DEADLINES = ("dbs", "des")
MAX_NODES = 100_000
MAX_CAPACITY = 1_000_000
MAX_TOTAL_CAPACITY = 20_000_000


def _set_fields(frozen: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


@dataclass(frozen=True)
class Node:
    """A first-come-first-served queue in front of identical servers.

    Attributes:
        servers: The number of servers, m.
        service_rate: The rate μ at which one busy server completes jobs.
        capacity: The most jobs that the node holds, those in service included. If it is left out,
            the instance chooses one that does not change the optimum.
        name: What tables, plots and reports call the node. It plays no part in equality.

    Examples:
        >>> from cloudroute_env import Node
        >>> Node(servers=4, service_rate=1.5)
        Node(servers=4, service_rate=1.5, capacity=None)
    """

    servers: int
    service_rate: float
    capacity: int | None = None
    name: str | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not (self.name is None or (isinstance(self.name, str) and self.name.strip())):
            raise ValueError(f"name must be text that is not blank, not {self.name!r}")
        servers = checks.whole("servers", self.servers, 1, MAX_CAPACITY)
        rate = checks.positive("service_rate", self.service_rate)
        _set_fields(self, servers=servers, service_rate=rate)
        if self.capacity is not None:
            label = "capacity, which counts the jobs in service,"
            _set_fields(self, capacity=checks.whole(label, self.capacity, servers, MAX_CAPACITY))


@dataclass(frozen=True)
class Instance:
    """A routing problem. It is validated, frozen and hashable.

    Jobs arrive as a Poisson stream, and each pays 1. A job goes to one of the nodes or is
    outsourced, and it is refunded if it misses its deadline. So the profit per job is
    1 − C·(the share outsourced) − (the share that miss their deadline at a node).

    Attributes:
        arrival_rate: The rate λ at which jobs arrive.
        abandonment_rate: θ, which is one over the mean of the exponential deadlines.
        outsourcing_cost: C, the expected cost of outsourcing a job, from 0 to 1.
        deadline: "dbs" if the deadline is to the beginning of service, or "des" if to its end.
        nodes: The nodes, which actions and messages number from 1.
        name: What tables call the instance. It plays no part in equality.
        capacities: Each node's capacity, with the defaults filled in.

    Examples:
        >>> from cloudroute_env import Instance, Node
        >>> Instance(5, 0.5, 0.5, "dbs", [Node(1, 3), Node(2, 1)]).capacities
        (6, 5)

    References:
        J. Niño-Mora (2019), Computers & Operations Research 103, 221-236,
        doi:10.1016/j.cor.2018.11.012.
    """

    arrival_rate: float
    abandonment_rate: float
    outsourcing_cost: float
    deadline: str = "dbs"
    nodes: Sequence[Node] = ()
    name: str | None = field(default=None, compare=False)
    capacities: tuple[int, ...] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str | None):
            raise ValueError(f"name must be text, not {self.name!r}")
        _set_fields(
            self,
            arrival_rate=checks.positive("arrival_rate", self.arrival_rate),
            abandonment_rate=checks.positive("abandonment_rate", self.abandonment_rate),
            outsourcing_cost=checks.number("outsourcing_cost", self.outsourcing_cost, 0, 1),
            deadline=checks.choice("deadline", self.deadline, DEADLINES),
            nodes=_checked_nodes(self.nodes),
        )
        _set_fields(self, capacities=_capacities(self))


def _checked_nodes(nodes: Any) -> tuple[Node, ...]:
    if isinstance(nodes, str | Mapping) or not isinstance(nodes, Iterable):
        raise ValueError(f"nodes must be a list of nodes, not a {type(nodes).__name__}")
    result = tuple(nodes)
    if not 1 <= len(result) <= MAX_NODES:
        raise ValueError(f"nodes must list from 1 to {MAX_NODES:,} nodes, not {len(result):,}")
    for node in result:
        if not isinstance(node, Node):
            raise ValueError(f"nodes must hold Node objects, not {node!r}")
    names = Counter(node.name.strip().casefold() for node in result if node.name)
    for name, count in names.most_common(1):
        if count > 1:
            raise ValueError(f"nodes must have names that differ, but {count} are called {name!r}")
    return result


def _capacities(instance: Instance) -> tuple[int, ...]:
    capacities = tuple(
        node.capacity
        or default_capacity(queue, instance.arrival_rate, instance.outsourcing_cost, MAX_CAPACITY)
        for node, queue in zip(instance.nodes, queues(instance), strict=True)
    )
    if max(capacities) > MAX_CAPACITY:
        raise ValueError(
            f"{node_name(instance, capacities.index(max(capacities)))}: the default capacity would "
            f"be over {MAX_CAPACITY:,} jobs; give a capacity, or a higher abandonment_rate"
        )
    if sum(capacities) > MAX_TOTAL_CAPACITY:
        raise ValueError(
            f"nodes: the total capacity is {sum(capacities):,} jobs, "
            f"over the limit of {MAX_TOTAL_CAPACITY:,}"
        )
    return capacities


def queues(instance: Instance) -> list[Queue]:
    """Each node with the instance's deadlines, as the rate formulas take it."""
    dbs = instance.deadline == "dbs"
    return [
        Queue(node.servers, node.service_rate, instance.abandonment_rate, node.servers * dbs)
        for node in instance.nodes
    ]


def throughput(nodes: Iterable[Node]) -> float:
    """Jobs served per unit of time with every server busy: the arrival rate at load 1."""
    return sum(node.servers * node.service_rate for node in nodes)


def title(instance: Instance) -> str:
    """What tables and messages call the instance."""
    return instance.name or "this instance"


def node_name(instance: Instance, k: int, longest: int | None = None) -> str:
    """What people are shown for node k + 1, cut in the middle to at most `longest` characters."""
    name = printable(instance.nodes[k].name or f"node {k + 1}")
    if longest is None or len(name) <= longest:
        return name
    return f"{name[: (longest - 1) // 2]}..{name[-((longest - 2) // 2) :]}"


def has_node_names(instance: Instance) -> bool:
    return any(node.name for node in instance.nodes)


def with_capacities(instance: Instance, capacities: Sequence[int]) -> Instance:
    if tuple(capacities) == instance.capacities:
        return instance
    pairs = zip(instance.nodes, capacities, strict=True)
    return replace(instance, nodes=[replace(node, capacity=top) for node, top in pairs])


def allows_capacities(instance: Instance, capacities: Sequence[float]) -> bool:
    """Whether `capacities` differ from the instance's only where it leaves them to a default."""
    return len(capacities) == len(instance.nodes) and all(
        node.capacity in (None, top) and node.servers <= top <= MAX_CAPACITY
        for node, top in zip(instance.nodes, capacities, strict=True)
    )


def system_key(instance: Instance) -> str:
    """A text that is the same for instances which differ only in arrival rate and capacities."""
    nodes = [(node.servers, node.service_rate) for node in instance.nodes]
    fields = instance.abandonment_rate, instance.outsourcing_cost, instance.deadline, nodes
    return hashlib.sha256(repr(fields).encode()).hexdigest()[:16]
