"""The parameters of one routing problem."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cloudroute_env.support import Ints, checks, printable

from .context_arrays import ContextArrays, build_context_arrays, label
from .modulated_queue import NodeRates, lossless_levels, modulated_capacity, modulated_rates
from .parts import (
    MAX_CAPACITY,
    MAX_NODES,
    Groups,
    JobClass,
    Node,
    Parts,
    Regime,
    Replica,
    listed,
    listed_together,
    one_of_each,
    set_fields,
    written_out,
)
from .queue import Queue, default_capacity, lossless_capacity

DEADLINES = ("dbs", "des")
MAX_CLASSES = 64
MAX_REGIMES = 200
MAX_TOTAL_CAPACITY = 20_000_000  # It counts once for each pair of a class and a regime.


@dataclass(frozen=True)
class Instance:
    """A routing problem. It is validated, frozen and hashable.

    Jobs arrive as a Poisson stream, and each pays 1. A job goes to one of the nodes or is
    outsourced, and it is refunded if it misses its deadline. So the profit per job is
    1 − C·(the share outsourced) − (the share that miss their deadline at a node).

    With `classes`, jobs differ in what they pay and where they may run. With `regimes`, the
    traffic, the cost of outsourcing and the nodes' speeds change over time. docs/scenarios.md
    describes both.

    Attributes:
        arrival_rate: The rate λ at which jobs arrive.
        abandonment_rate: θ, which is one over the mean of the exponential deadlines.
        outsourcing_cost: C, the expected cost of outsourcing a job, from 0 to 1.
        deadline: "dbs" if the deadline is to the beginning of service, or "des" if to its end.
        nodes: The nodes, which actions and messages number from 1. A node with `replicas` is
            written out here, so the instance equals one that lists each replica by itself.
        name: What tables call the instance. It plays no part in equality.
        classes: A `JobClass` for each. Without any, all jobs are alike.
        regimes: A `Regime` for each. Without any, the rates and costs never change.
        open_hours: Whether a log is replayed so that it has the `arrival_rate` in its open hours,
            and not on average over all its time.
        reading: Options of `read_log`, for any log that is replayed on the instance. They play no
            part in equality.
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
    classes: Sequence[JobClass] = field(default=(), repr=False)
    regimes: Sequence[Regime] = field(default=(), repr=False)
    open_hours: bool = field(default=False, repr=False, kw_only=True)
    reading: Mapping[str, Any] | None = field(default=None, compare=False, repr=False, kw_only=True)
    # The unit of each key of the file, such as ("patience", "min"), if it was written with units.
    _units: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False, kw_only=True)
    capacities: tuple[int, ...] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str | None):
            raise ValueError(f"name must be text, not {self.name!r}")
        if not isinstance(self.open_hours, bool):
            raise ValueError(f"open_hours must be true or false, not {self.open_hours!r}")
        if not isinstance(self.reading, Mapping | None):
            raise ValueError(f"reading must be a table of options, not {self.reading!r}")
        set_fields(
            self,
            arrival_rate=checks.positive("arrival_rate", self.arrival_rate),
            abandonment_rate=checks.positive("abandonment_rate", self.abandonment_rate),
            outsourcing_cost=checks.number("outsourcing_cost", self.outsourcing_cost, 0, 1),
            deadline=checks.choice("deadline", self.deadline, DEADLINES),
            nodes=_checked_list("nodes", self.nodes, Node, 1, MAX_NODES),
            classes=_checked_list("classes", self.classes, JobClass, 0, MAX_CLASSES),
            regimes=_checked_list("regimes", self.regimes, Regime, 0, MAX_REGIMES),
        )
        if (count := sum(node.replicas for node in self.nodes)) > MAX_NODES:
            raise ValueError(f"the replicas make {count:,} nodes, over the limit of {MAX_NODES:,}")
        _require_room(self, count, "number of nodes")
        parts = Parts(self.nodes, tuple(_with_node_numbers(self)), self.regimes)
        set_fields(self, **written_out(parts)._asdict())
        set_fields(self, capacities=_capacities(self))

    @cached_property
    def _arrays(self) -> ContextArrays:
        return build_context_arrays(
            self.classes, self.regimes, len(self.nodes), self.outsourcing_cost
        )

    @cached_property
    def _alike(self) -> Groups:
        groups: dict[Any, list[int]] = {}
        for k, (node, top) in enumerate(zip(self.nodes, self.capacities, strict=True)):
            groups.setdefault(_kind(self, k, node, top), []).append(k)
        return tuple(map(tuple, groups.values()))

    @cached_property
    def _listed(self) -> list[range]:
        alike = {k: group[0] for group in self._alike for k in group}
        return listed_together(
            self.nodes, lambda k: self.nodes[k] == self.nodes[k - 1] and alike[k] == alike[k - 1]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name[0] != "_" or name == "_units"
        }


def _kind(instance: Instance, k: int, node: Node, capacity: int | None) -> tuple[Any, ...]:
    """All that sets a node apart from another."""
    if not (instance.classes or instance.regimes):
        return node.servers, node.service_rate, capacity
    found = context_arrays(instance)
    columns = (*found.fees[:, k], *found.allowed[:, k], *found.speeds[:, k])
    return node.servers, node.service_rate, capacity, columns


def _checked_list(name: str, given: Any, kind: type, least: int, most: int) -> tuple[Any, ...]:
    result = listed(name, given, name)
    if not least <= len(result) <= most:
        raise ValueError(f"{name} must list from {least} to {most:,} {name}, not {len(result):,}")
    for entry in result:
        if not isinstance(entry, kind):
            raise ValueError(f"{name} must hold {kind.__name__} objects, not {entry!r}")
    labels = [entry.name for entry in result if entry.name]
    if kind is not Node:
        word = "class" if kind is JobClass else "regime"
        labels = [label(word, position, entry) for position, entry in enumerate(result)]
    for text, count in Counter(text.strip().casefold() for text in labels).most_common(1):
        if count > 1:
            raise ValueError(f"{name} must have names that differ, but {count} are called {text!r}")
    return result


def _with_node_numbers(instance: Instance) -> Iterator[JobClass]:
    """A number counts the entries of `nodes` as they were given, and a name covers its replicas."""
    entries = listed_together(instance.nodes if instance.classes else ())
    named = {
        name.strip().casefold(): range(entry.start + 1, entry.stop + 1)
        for entry in entries
        if (name := instance.nodes[entry.start].name)
    }
    is_short = any(node.replicas > 1 for node in instance.nodes)
    what = "each of nodes" + (", in which all replicas of a node count as one," if is_short else "")

    def numbers(node: Any) -> Iterable[int]:
        if not isinstance(node, str):
            return [checks.whole(what, node, 1, len(instance.nodes))]
        if node.strip().casefold() not in named:
            advice = checks.hint(node, named) if named else "number the nodes from 1"
            raise ValueError(f"nodes names {node!r}, which is no node; {advice}")
        return named[node.strip().casefold()]

    for j, each in enumerate(instance.classes):
        with checks.prefix_errors(f"classes, {label('class', j, each)}"):
            found = each.nodes and sorted(set().union(*map(numbers, each.nodes)))
        yield replace(each, nodes=found)


def _require_room(instance: Instance, amount: int, what: str) -> None:
    contexts = math.prod(context_shape(instance))
    if amount * contexts > MAX_TOTAL_CAPACITY:
        each = f" for each of {contexts:,} pairs of a class and a regime" if contexts > 1 else ""
        raise ValueError(
            f"nodes: the {what} is {amount:,}{each}, over the limit of {MAX_TOTAL_CAPACITY:,}"
            + (" in all" if contexts > 1 else "")
        )


def _capacities(instance: Instance) -> tuple[int, ...]:
    rate, plain, capacities, total = instance.arrival_rate, is_plain(instance), [], 0
    limit = min(MAX_CAPACITY, MAX_TOTAL_CAPACITY // math.prod(context_shape(instance)))
    defaults: dict[Any, int] = {}
    for k, (node, queue) in enumerate(zip(instance.nodes, queues(instance), strict=True)):
        if not (capacity := node.capacity or defaults.get(_kind(instance, k, node, None))):
            defaults[_kind(instance, k, node, None)] = capacity = (
                default_capacity(queue, rate, instance.outsourcing_cost, limit)
                if plain
                else modulated_capacity(queue, context_arrays(instance), k, rate, limit)
            )
        if capacity > limit and not node.capacity:
            raise ValueError(
                f"{printable(node.name or f'node {k + 1}')}: the default capacity would "
                f"be over {limit:,} jobs; give a capacity, or a higher abandonment_rate"
            )
        capacities.append(capacity)
        if not plain:  # Here a default takes a while, so a refusal must not wait for them all.
            _require_room(instance, total := total + capacity, "total capacity so far")
    _require_room(instance, sum(capacities), "total capacity")
    return tuple(capacities)


def context_arrays(instance: Instance) -> ContextArrays:
    return instance._arrays


def context_shape(instance: Instance) -> tuple[int, int]:
    """The numbers of regimes and of classes."""
    return len(instance.regimes) or 1, len(instance.classes) or 1


def is_plain(instance: Instance) -> bool:
    """Whether this is the paper's model, even if it lists a class and a regime."""
    if not (instance.classes or instance.regimes):
        return True
    found = context_arrays(instance)
    return bool(
        found.shape == (1, 1)
        and (found.prices[0], found.outsourcing[0, 0]) == (1, instance.outsourcing_cost)
        and (found.allowed & (found.fees == 0) & (found.speeds == 1)).all()
    )


def require_plain(instance: Instance, what: str, why: str) -> None:
    if not is_plain(instance):
        parts = " and ".join(name for name in ("classes", "regimes") if getattr(instance, name))
        raise ValueError(f"{what} does not apply to {title(instance)}, which has {parts}: {why}")


def node_rates(instance: Instance) -> list[NodeRates]:
    """Each node's rates, up to its capacity."""
    nodes = enumerate(zip(queues(instance), instance.capacities, strict=True))
    return [modulated_rates(queue, context_arrays(instance), k, top) for k, (queue, top) in nodes]


def worth_joining(instance: Instance) -> Ints:
    """[z, j, k] The job count, up to the capacity, from which no good policy uses node k + 1."""
    nodes = list(enumerate(zip(queues(instance), instance.capacities, strict=True)))
    if is_plain(instance):
        cost = instance.outsourcing_cost
        return np.array([[[min(lossless_capacity(queue, cost), top) for _, (queue, top) in nodes]]])
    arrays = context_arrays(instance)
    return np.stack([lossless_levels(queue, arrays, k, top) for k, (queue, top) in nodes], axis=2)


def queues(instance: Instance) -> list[Queue]:
    """Each node with the instance's deadlines, as the rate formulas take it."""
    dbs = instance.deadline == "dbs"
    return [
        Queue(node.servers, node.service_rate, instance.abandonment_rate, node.servers * dbs)
        for node in instance.nodes
    ]


def throughput(nodes: Iterable[Node]) -> float:
    """Jobs served per unit of time with every server busy: the arrival rate at load 1."""
    return sum(node.replicas * node.servers * node.service_rate for node in nodes)


def mean_throughput(instance: Instance) -> float:
    """The instance's `throughput`, at the long-run mean of each node's speed."""
    if not instance.regimes:
        return throughput(instance.nodes)
    arrays = context_arrays(instance)
    work = [throughput([node]) for node in instance.nodes]
    return float((arrays.time_shares[:, None] * arrays.speeds * work).sum())


def identical_nodes(instance: Instance) -> Groups:
    """The nodes that could be exchanged without any effect, whether or not they are replicas."""
    return instance._alike


def listed_nodes(instance: Instance) -> list[range]:
    """The nodes as the instance's file lists them: each together with its replicas."""
    return instance._listed


def has_replicas(instance: Instance) -> bool:
    return any(isinstance(node, Replica) for node in instance.nodes)


def grouped(instance: Instance, groups: Groups) -> Parts:
    """The instance's lists with one node for each of the `groups`."""
    return one_of_each(Parts(instance.nodes, instance.classes, instance.regimes), groups)


def title(instance: Instance) -> str:
    """What tables and messages call the instance."""
    return instance.name or "this instance"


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
    more = "" if is_plain(instance) else repr((instance.classes, instance.regimes))
    return hashlib.sha256((repr(fields) + more).encode()).hexdigest()[:16]
