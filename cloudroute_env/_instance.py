"""The parameters of one routing problem."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import _checks
from ._queue import Queue, default_capacity

DEADLINES = ("dbs", "des")
MAX_NODES = 100_000
MAX_CAPACITY = 1_000_000
MAX_TOTAL_CAPACITY = 20_000_000


def _settle(frozen: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


@dataclass(frozen=True)
class Node:
    """A first-come-first-served queue in front of `servers` servers of rate `service_rate`.

    `capacity` is the most jobs that the node holds, those in service included. Left out, the
    instance chooses one that does not change the optimum.
    """

    servers: int
    service_rate: float
    capacity: int | None = None

    def __post_init__(self) -> None:
        servers = _checks.whole("servers", self.servers, 1, MAX_CAPACITY)
        rate = _checks.positive("service_rate", self.service_rate)
        _settle(self, servers=servers, service_rate=rate)
        if self.capacity is not None:
            label = "capacity, which counts the jobs in service,"
            _settle(self, capacity=_checks.whole(label, self.capacity, servers, MAX_CAPACITY))


@dataclass(frozen=True)
class Instance:
    """A routing problem. It is validated, frozen and hashable; equality ignores `name`.

    Jobs arrive at rate `arrival_rate` (λ), pay 1, and go to one of `nodes` or are outsourced at
    the expected cost `outsourcing_cost` (C). A job is refunded if its deadline, of rate
    `abandonment_rate` (θ), passes before its service begins (`deadline="dbs"`) or ends (`"des"`).
    `capacities` has each node's capacity, the defaults filled in.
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
        _settle(
            self,
            arrival_rate=_checks.positive("arrival_rate", self.arrival_rate),
            abandonment_rate=_checks.positive("abandonment_rate", self.abandonment_rate),
            outsourcing_cost=_checks.number("outsourcing_cost", self.outsourcing_cost, 0, 1),
            deadline=_checks.choice("deadline", self.deadline, DEADLINES),
            nodes=_checked_nodes(self.nodes),
        )
        _settle(self, capacities=_capacities(self))


def _checked_nodes(nodes: Any) -> tuple[Node, ...]:
    if isinstance(nodes, str | Mapping) or not isinstance(nodes, Iterable):
        raise ValueError(f"nodes must be a list of nodes, not a {type(nodes).__name__}")
    result = tuple(nodes)
    if not 1 <= len(result) <= MAX_NODES:
        raise ValueError(f"nodes must list from 1 to {MAX_NODES:,} nodes, not {len(result):,}")
    for node in result:
        if not isinstance(node, Node):
            raise ValueError(f"nodes must hold Node objects, not {node!r}")
    return result


def _capacities(instance: Instance) -> tuple[int, ...]:
    capacities = tuple(
        node.capacity
        or default_capacity(queue, instance.arrival_rate, instance.outsourcing_cost, MAX_CAPACITY)
        for node, queue in zip(instance.nodes, queues(instance), strict=True)
    )
    if max(capacities) > MAX_CAPACITY:
        raise ValueError(
            f"node {capacities.index(max(capacities)) + 1}: the default capacity would be over "
            f"{MAX_CAPACITY:,} jobs; give a capacity, or a higher abandonment_rate"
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
