"""A node, and the writing out of its replicas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, pairwise, repeat
from typing import Any, NamedTuple

from cloudroute_env.support import checks

from .classes_and_regimes import JobClass, Regime, check_name, set_fields

MAX_NODES = 100_000
MAX_CAPACITY = 1_000_000

Groups = Sequence[Sequence[int]]  # Nodes that are alike, by their positions from 0.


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
