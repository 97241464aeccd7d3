"""The tables and the figures of a comparison's report. `templates/report.html` has its words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.adapter.on_estimate import ON_ESTIMATE
from cloudroute_baselines.evaluation.method import EXACT, OPTIMUM
from cloudroute_baselines.evaluation.on_a_log import Hours, by_the_hour
from cloudroute_baselines.pages import render
from cloudroute_baselines.plots import plot_indices, plot_learning_curves
from cloudroute_baselines.plots.maps import MapProjection
from cloudroute_baselines.policies.catalogue import (
    DESCRIPTIONS,
    Description,
    baselines_for,
    index_policies,
)
from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_env.model.files import ARRIVAL_KEYS, PATIENCE_KEYS, SERVICE_KEYS
from cloudroute_env.model.instance import (
    Instance,
    context_arrays,
    identical_nodes,
    is_plain,
    listed_nodes,
    mean_throughput,
    title,
)
from cloudroute_env.model.labels import (
    class_names,
    group_name,
    regime_names,
    unit_of_rate,
    write_mean,
    write_rate,
)
from cloudroute_env.model.states import (
    count_flags,
    count_states,
    describe_states,
    is_lumped,
    solved_states,
)
from cloudroute_env.support import Array, Progress, palette

from .scores import Score, Scores, class_cells, table_cells, wait_cells

_MOST_MAPPED_STATES = 200_000
_MOST_LISTED_NODES = 20
_MOST_INDEX_PANELS, _MOST_INDEX_COLUMNS = 8, 4
_UNKNOWN = Description("Your own agent", "It was given to the comparison as it is.")


def _by_node(instance: Instance, values: Array) -> str:
    """Replicas are listed once."""
    return ", ".join(f"{values[e[0]]:g}" for e in listed_nodes(instance)[:_MOST_LISTED_NODES])


def _classes(instance: Instance) -> Iterator[list[str]]:
    arrays, firsts = context_arrays(instance), [entry[0] for entry in listed_nodes(instance)]
    for j, name in enumerate(class_names(instance, 40)):
        costs, nodes = arrays.outsourcing[:, j], np.flatnonzero(arrays.allowed[j, firsts]) + 1
        yield [
            name,
            f"{arrays.shares[j]:.1%}",
            f"{arrays.prices[j]:g}",
            " to ".join(f"{cost:g}" for cost in dict.fromkeys([costs.min(), costs.max()])),
            "all" if arrays.allowed[j].all() else ", ".join(map(str, nodes[:_MOST_LISTED_NODES])),
            _by_node(instance, arrays.fees[j]) if arrays.fees[j].any() else "none",
        ]


def _regimes(instance: Instance) -> Iterator[list[str]]:
    arrays, names = context_arrays(instance), regime_names(instance, 40)
    for z, regime in enumerate(instance.regimes):
        yield [
            names[z],
            write_mean(instance, ("", "duration"), regime.duration),
            f"{arrays.time_shares[z]:.1%}",
            write_rate(instance, ARRIVAL_KEYS, instance.arrival_rate * arrays.arrivals[z]),
            f"× {regime.outsourcing:g}",
            _by_node(instance, arrays.speeds[z]) if (arrays.speeds[z] != 1).any() else "full",
        ]


def _system(instance: Instance) -> dict[str, Any]:
    is_time, nodes = (unit := unit_of_rate(instance, SERVICE_KEYS)) and unit.is_time, []
    for entry in listed_nodes(instance)[:_MOST_LISTED_NODES]:
        node, top = instance.nodes[entry[0]], instance.capacities[entry[0]]
        write, amount = (
            (write_mean, 1 / node.service_rate) if is_time else (write_rate, node.service_rate)
        )
        speed = write(instance, SERVICE_KEYS, amount)
        nodes.append([group_name(instance, entry, 40), f"{node.servers:,}", speed, f"{top:,}"])
    return {
        "arriving": write_rate(instance, ARRIVAL_KEYS, instance.arrival_rate),
        "handled": write_rate(instance, ARRIVAL_KEYS, mean_throughput(instance)),
        "load": instance.arrival_rate / mean_throughput(instance),
        "patience": write_mean(instance, PATIENCE_KEYS, 1 / instance.abandonment_rate),
        "states": describe_states(instance),
        "speed": "mean service time" if is_time else "rate of a server",
        "nodes": nodes,
        "regimes": _regimes(instance),
        "classes": _classes(instance),
    }


def _destinations(
    instance: Instance, scores: list[Score], shares: dict[str, dict[int, float]]
) -> dict[str, Any]:
    """A bar per policy: by node where `shares` says so, and otherwise all nodes together."""
    groups = identical_nodes(instance) if is_lumped(instance) else listed_nodes(instance)
    groups, is_pooled, bars = groups if shares else [], len(shares) < len(scores), {}
    labels = [f"served at {group_name(instance, group, 28)}" for group in groups]
    labels += ["served at any node" if groups else "served"] if is_pooled else []
    outside, *inside = palette.action_fills(len(labels))
    for score in scores:
        served = [sum(shares.get(score.name, {}).get(k, 0) for k in group) for group in groups]
        if is_pooled:
            served.append(0 if score.name in shares else 1 - score.outsourced - score.abandoned)
        bars[score.name] = [*served, score.outsourced, score.abandoned]
    keys = zip([*labels, "outsourced", "abandoned"], [*inside, outside, palette.INK], strict=True)
    return {"destinations": list(keys), "bars": bars}


def _hours(policy_set: PolicySet, result: Scores) -> Hours | None:
    setting, lead, simple = policy_set.traffic.scoring, result._lead, result.yardstick
    if not (setting.workload and setting.workload.arrivals.log and lead and simple):
        return None
    best = {lead.name: (setting, policy_set.to_score()[lead.name])}
    return by_the_hour(best | {str(simple.rule): simple.rule.scored_as(policy_set)})


def _index_curves(instance: Instance) -> dict[str, Any]:
    if is_plain(instance):
        shown = listed_nodes(instance)[:_MOST_INDEX_PANELS]
        figures = {f"Indices of {group_name(instance, e)}": [e[0] + 1] for e in shown}
    else:
        shown = listed_nodes(instance)[:_MOST_INDEX_COLUMNS]
        figures = {"Indices": [entry[0] + 1 for entry in shown]}
    return {
        "indices": [DESCRIPTIONS[name].name for name in index_policies(instance)],
        "index_curves": [(alt, plot_indices(instance, nodes=n)) for alt, n in figures.items()],
        "drawn_nodes": len(shown),
    }


def _learning_curves(policy_set: PolicySet, result: Scores) -> Iterator[tuple[str, Figure]]:
    heading, shown = title(policy_set.instance), (*baselines_for(policy_set.instance), "residual")
    gaps = {s.name: s.gap_percent or 0.0 for s in result.policies if s.name in shown}
    for name, curve in policy_set.curves.items() if result.gap_to == OPTIMUM else ():
        figure = plot_learning_curves({heading: {name: [curve]}}, {heading: gaps})
        yield f"Learning curve of {name}", figure


def _maps(score: Score, plane: MapProjection) -> tuple[Score, list[tuple[str, Figure]], bool]:
    """With the figures, and whether they need the page's whole width."""
    name, has_flags = score.name, count_flags(plane.instance) > 0
    groups = [plane.panels()] if has_flags else [[panel] for panel in plane.panels()]
    figures = [(f"Actions of {name}", plane.draw_actions(name, group)) for group in groups]
    if score.gap_percent:
        figures.append((f"Regret of {name}", plane.draw_regret(name)))
    return score, figures, has_flags or len(groups) > 1


def report(policy_set: PolicySet, result: Scores, progress: Progress) -> str:
    instance, shares, maps = policy_set.instance, {}, list[tuple[Score, Any, bool]]()
    mappable = result.gap_to == OPTIMUM and solved_states(instance) <= _MOST_MAPPED_STATES
    for score in result.policies if mappable else ():
        progress(len(maps), len(policy_set.agents))
        adapter = adapt(instance, policy_set.agents[score.name])
        if adapter.obstacle or not (
            adapter.is_lumped or count_states(instance) <= _MOST_MAPPED_STATES
        ):
            maps.append((score, adapter.obstacle or "may tell replicas apart", False))
        else:
            maps.append(_maps(score, plane := MapProjection(adapter)))
            shares[score.name] = plane.served
    kinds = {row: policy_set.kinds.get(row, "").partition(ON_ESTIMATE) for row in policy_set.agents}
    outside, inside = palette.action_fills(1)
    return render(
        __package__,
        "report.html",
        title=title(instance),
        instance=instance,
        entries=listed_nodes(instance),
        is_plain=is_plain(instance),
        is_lumped=is_lumped(instance),
        has_flags=count_flags(instance) > 0,
        workload=policy_set.traffic.scoring.workload,
        system=_system(instance),
        result=result,
        simple_rule=result.yardstick and DESCRIPTIONS[result.yardstick.name],
        has_intervals=result.gap_to != OPTIMUM or any(s.method != EXACT for s in result.policies),
        tables=[table_cells(result), *wait_cells(result)],
        by_class=class_cells(result),
        policies={row: (DESCRIPTIONS.get(k[0], _UNKNOWN), k[1]) for row, k in kinds.items()},
        hours=_hours(policy_set, result),
        learning_curves=list(_learning_curves(policy_set, result)),
        maps=maps,
        ink=palette.INK,
        inside=inside,
        outside=outside,
        **_destinations(instance, result.policies, shares),
        **_index_curves(instance),
    )
