"""The part of the report that describes the system: its jobs, nodes, regimes and classes."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from cloudroute_baselines.plots import scrolling_table
from cloudroute_env.model import (
    ARRIVAL_KEYS,
    PATIENCE_KEYS,
    SERVICE_KEYS,
    Instance,
    class_names,
    context_arrays,
    describe_states,
    group_name,
    listed_nodes,
    mean_throughput,
    regime_names,
    unit_of_rate,
    write_mean,
    write_rate,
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
            write_mean(instance, ("", "duration"), regime.duration),
            f"{arrays.time_shares[z]:.1%}",
            write_rate(instance, ARRIVAL_KEYS, instance.arrival_rate * arrays.arrivals[z]),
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
    is_time = (unit := unit_of_rate(instance, SERVICE_KEYS)) is not None and unit.is_time
    for entry in entries[:_MOST_LISTED_NODES]:
        node, top = instance.nodes[entry[0]], instance.capacities[entry[0]]
        speed = (
            write_mean(instance, SERVICE_KEYS, 1 / node.service_rate)
            if is_time
            else write_rate(instance, SERVICE_KEYS, node.service_rate)
        )
        rows.append([group_name(instance, entry, 40), f"{node.servers:,}", speed, f"{top:,}"])
    heading = "mean service time" if is_time else "rate of a server"
    yield scrolling_table(["node", "servers", heading, "most jobs held"], rows)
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
    arriving, handled = (write_rate(instance, ARRIVAL_KEYS, each) for each in (rate, most))
    when = " per unit of time" * (not instance._units) + " in the open hours" * instance.open_hours
    patience = write_mean(instance, PATIENCE_KEYS, 1 / instance.abandonment_rate)
    yield f"<p>Jobs arrive at a mean rate of {arriving}{when}. Together the servers can"
    yield f"handle {handled}, so the load is {rate / most:.3g}. The router sends each job to"
    yield f"{nodes}, where it waits for a server, or else outsources it. A job pays {price}."
    yield f"It is refunded if its service does not {moment} by its deadline, which comes after a"
    yield f"mean time of {patience}. Outsourcing costs {cost}.</p>"
    yield f'<p class="note">There are {describe_states(instance)}.'
    workload = traffic.scoring.workload
    if workload is None or workload.deadlines.kind == "exponential":
        yield "The time to a deadline is exponential, so many jobs have far less than the mean."
        yield 'For a fixed timeout, use a workload with deadlines = "deterministic".'
    yield "</p>"


def system_section(traffic: Traffic) -> Iterator[str]:
    instance = traffic.instance
    yield "<h2>The system</h2>"
    yield from _in_words(traffic)
    yield from _nodes(instance)
    yield from _regimes(instance) if instance.regimes else ()
    yield from _classes(instance) if instance.classes else ()
