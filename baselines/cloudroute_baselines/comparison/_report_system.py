"""The part of the report that describes the system: its jobs, nodes, regimes and classes."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from cloudroute_baselines.plots import scrolling_table
from cloudroute_env.model import (
    Instance,
    class_names,
    context_arrays,
    describe_states,
    group_name,
    listed_nodes,
    mean_throughput,
    regime_names,
)

from ._traffic import Traffic

_MOST_LISTED_NODES = 20


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in itertools.islice(values, _MOST_LISTED_NODES))


def _firsts(instance: Instance) -> list[int]:
    """Replicas are listed once."""
    return [entry[0] for entry in listed_nodes(instance)]


def _classes(instance: Instance) -> Iterator[str]:
    arrays, rows = context_arrays(instance), []
    for j, name in enumerate(class_names(instance, 40)):
        nodes = np.flatnonzero(arrays.allowed[j, _firsts(instance)]) + 1
        costs = sorted(set(arrays.outsourcing[:, j].tolist()))
        rows.append(
            [
                name,
                f"{arrays.shares[j]:.1%}",
                f"{arrays.prices[j]:g}",
                " to ".join(f"{cost:g}" for cost in dict.fromkeys([costs[0], costs[-1]])),
                "all" if arrays.allowed[j].all() else _numbers(nodes),
                _numbers(arrays.fees[j, _firsts(instance)]) if arrays.fees[j].any() else "none",
            ]
        )
    yield "<h3>The classes</h3><p>Each job belongs to one class, which the router sees.</p>"
    yield scrolling_table(
        ["class", "share", "price", "outsourcing cost", "nodes", "fees by node"], rows
    )


def _regimes(instance: Instance) -> Iterator[str]:
    arrays = context_arrays(instance)
    rows = [
        [
            name,
            f"{regime.duration:.4g}",
            f"{arrays.time_shares[z]:.1%}",
            f"{instance.arrival_rate * arrays.arrivals[z]:.4g}",
            f"× {regime.outsourcing:g}",
            _numbers(arrays.speeds[z, _firsts(instance)])
            if (arrays.speeds[z] != 1).any()
            else "full",
        ]
        for z, (name, regime) in enumerate(
            zip(regime_names(instance, 40), instance.regimes, strict=True)
        )
    ]
    yield "<h3>The regimes</h3>"
    yield "<p>One regime holds at a time, for a random while. The router sees which.</p>"
    yield scrolling_table(
        [
            "regime",
            "mean duration",
            "share of time",
            "arrival rate",
            "outsourcing",
            "speeds by node",
        ],
        rows,
    )


def _nodes(instance: Instance) -> Iterator[str]:
    entries, rows = listed_nodes(instance), []
    for entry in entries[:_MOST_LISTED_NODES]:
        node, top = instance.nodes[entry[0]], instance.capacities[entry[0]]
        name = group_name(instance, entry, 40)
        rows.append([name, f"{node.servers:,}", f"{node.service_rate:.4g}", f"{top:,}"])
    yield scrolling_table(["node", "servers", "rate of a server", "most jobs held"], rows)
    if len(entries) < len(instance.nodes):
        yield '<p class="note">Replicas share a row, whose figures are for each of them.</p>'
    if (count := len(entries)) > len(rows):
        yield f'<p class="note">These are the first {len(rows)} of {count:,} nodes.</p>'


def _in_words(traffic: Traffic) -> Iterator[str]:
    instance = traffic.instance
    count, most = len(instance.nodes), mean_throughput(instance)
    rate, moment = instance.arrival_rate, "begin" if instance.deadline == "dbs" else "end"
    nodes = f"one of {count:,} nodes" if count > 1 else "the one node"
    price, cost = "1", f"{instance.outsourcing_cost:g}"
    if instance.classes:
        price, cost = "the price of its class", "the amount that its class has below"
    if traffic.scoring.workload is not None:
        yield "<p>The jobs come from a log or a workload, as the notes under the results say."
        yield "The figures below are those of the instance itself.</p>"
    yield f"<p>Jobs arrive at a mean rate of {rate:.4g} per unit of time. Together the servers can"
    yield f"handle {most:.4g}, so the load is {rate / most:.3g}. The router sends each job to"
    yield f"{nodes}, where it waits for a server, or else outsources it. A job pays {price}."
    yield f"It is refunded if its service does not {moment} by its deadline, which comes after a"
    yield f"mean time of {1 / instance.abandonment_rate:.4g}. Outsourcing costs {cost}.</p>"
    yield f'<p class="note">There are {describe_states(instance)}.'
    yield "If the instance was written with units, the unit of time here is the second.</p>"


def system_section(traffic: Traffic) -> Iterator[str]:
    instance = traffic.instance
    yield "<h2>The system</h2>"
    yield from _in_words(traffic)
    yield from _nodes(instance)
    yield from _regimes(instance) if instance.regimes else ()
    yield from _classes(instance) if instance.classes else ()
