"""The tables of the report that describe the system: its nodes, regimes and classes."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from cloudroute_baselines.plots import scrolling_table
from cloudroute_env.model import Instance, class_names, node_name, regime_names, scenario_of

_MOST_LISTED_NODES = 20


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in itertools.islice(values, _MOST_LISTED_NODES))


def _classes(instance: Instance) -> Iterator[str]:
    scenario, rows = scenario_of(instance), []
    for j, name in enumerate(class_names(instance, 40)):
        nodes = np.flatnonzero(scenario.allowed[j]) + 1
        costs = sorted(set(scenario.outsourcing[:, j].tolist()))
        rows.append(
            [
                name,
                f"{scenario.shares[j]:.1%}",
                f"{scenario.prices[j]:g}",
                " to ".join(f"{cost:g}" for cost in dict.fromkeys([costs[0], costs[-1]])),
                "all" if scenario.allowed[j].all() else _numbers(nodes),
                _numbers(scenario.fees[j]) if scenario.fees[j].any() else "none",
            ]
        )
    yield "<h2>The classes</h2>"
    yield scrolling_table(
        ["class", "share", "price", "outsourcing cost", "nodes", "fees by node"], rows
    )


def _regimes(instance: Instance) -> Iterator[str]:
    scenario = scenario_of(instance)
    rows = [
        [
            name,
            f"{regime.duration:.4g}",
            f"{scenario.time_shares[z]:.1%}",
            f"{instance.arrival_rate * scenario.arrivals[z]:.4g}",
            f"× {regime.outsourcing:g}",
            _numbers(scenario.speeds[z]) if (scenario.speeds[z] != 1).any() else "full",
        ]
        for z, (name, regime) in enumerate(
            zip(regime_names(instance, 40), instance.regimes, strict=True)
        )
    ]
    yield "<h2>The regimes</h2>"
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
    shown = enumerate(zip(instance.nodes[:_MOST_LISTED_NODES], instance.capacities, strict=False))
    rows = [
        [node_name(instance, k, 40), f"{node.servers:,}", f"{node.service_rate:.4g}", f"{top:,}"]
        for k, (node, top) in shown
    ]
    yield "<h2>The nodes</h2>"
    yield scrolling_table(["node", "servers", "service rate", "capacity"], rows)
    if (count := len(instance.nodes)) > len(rows):
        yield f'<p class="note">These are the first {len(rows)} of {count:,} nodes.</p>'


def system_tables(instance: Instance) -> Iterator[str]:
    yield from _nodes(instance)
    yield from _regimes(instance) if instance.regimes else ()
    yield from _classes(instance) if instance.classes else ()
