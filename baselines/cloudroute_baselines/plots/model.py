"""The paper's figures of the model: loss rates, the best split, and the indices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cloudroute_baselines.policies.bernoulli_split import optimal_split, rates_at
from cloudroute_baselines.policies.catalogue import (
    index_policies,
    make_policy,
    node_indices,
    policy_label,
)
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import (
    Instance,
    context_arrays,
    is_plain,
    listed_nodes,
    queues,
    require_plain,
    throughput,
    title,
)
from cloudroute_env.model.labels import context_names
from cloudroute_env.model.parts import MAX_CAPACITY
from cloudroute_env.model.queue import abandonment_probability, loss_and_slope
from cloudroute_env.support import checks, palette

from .canvas import LABELS, line, literal, node_label, panels

_SYSTEM = ("arrival_rate", "abandonment_rate", "outsourcing_cost")
_OF_A_NODE = ("service_rate", "servers")
_INDICES = ("io", "pi", "rb")
_MOST_NODES = 7
_POINTS = 60
_MOST_PANELS = 24  # Of more contexts than this, the most frequent are shown.


def shown_contexts(instance: Instance) -> list[int]:
    """Their numbers. Those in which no job arrives are left out."""
    flows = context_arrays(instance).flows.ravel()
    return sorted(c for c in np.argsort(-flows, kind="stable")[:_MOST_PANELS].tolist() if flows[c])


def _plain(source: InstanceLike) -> Instance:
    instance = load_instance(source)
    require_plain(instance, "this figure", "it draws one stream of jobs at constant rates")
    return instance


def chosen_nodes(
    instance: Instance, nodes: Sequence[int] | None, most: int = _MOST_NODES
) -> list[int]:
    """Positions, from 0, of the nodes numbered `nodes`, or else of the first few kinds."""
    count = len(instance.nodes)
    if nodes is None:
        return [entry[0] for entry in listed_nodes(instance)[:most]]
    if not 1 <= len(set(nodes)) == len(nodes) <= most:
        raise ValueError(f"nodes must list from 1 to {most} different nodes")
    return [checks.whole("a number in nodes", node, 1, count) - 1 for node in nodes]


def _varied(
    instance: Instance, parameter: str, values: Sequence[float] | None, k: int = 0
) -> tuple[list[float], list[Instance]]:
    """The instance with `parameter`, of the system or of node k + 1, at each of `values`."""
    present = getattr(instance.nodes[k] if parameter in _OF_A_NODE else instance, parameter)
    if values is None:
        top = {"outsourcing_cost": 0.99, "arrival_rate": 2 * throughput(instance.nodes)}
        points = np.linspace(0, top.get(parameter, 4 * present), _POINTS + 1)[1:]
        values = (np.unique(np.ceil(points)) if parameter == "servers" else points).tolist()
    result = []
    for value in values:
        # Neither split nor index depends on capacities, and the least ones cost nothing to find.
        nodes = [replace(node, capacity=None) for node in instance.nodes]
        if parameter in _OF_A_NODE:
            nodes[k] = replace(nodes[k], **{parameter: value})  # type: ignore[arg-type]
        nodes = [replace(node, capacity=node.servers) for node in nodes]
        changes = {} if parameter in _OF_A_NODE else {parameter: value}
        result.append(replace(instance, nodes=nodes, **changes))  # type: ignore[arg-type]
    return list(values), result


def plot_loss(instance: InstanceLike, nodes: Sequence[int] | None = None) -> Figure:
    """Draw each node's mean loss rate ℓ and its slope ℓ', against the rate at which it is fed.

    The best split feeds no node past the point where its slope meets the outsourcing cost C.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        nodes: The numbers of the nodes to show; by default the first seven.

    Examples:
        >>> from cloudroute_baselines.plots import plot_loss
        >>> plot_loss("tiny").axes[0].get_ylabel()
        'loss rate ℓ(λ)'
    """
    instance = _plain(instance)
    chosen = chosen_nodes(instance, nodes)
    figure, axes = panels(2, f"{title(instance)}: the loss rate of each node")
    rates = np.linspace(0, 2 * max(throughput([instance.nodes[k]]) for k in chosen), 200)
    for number, k in enumerate(chosen):
        queue = queues(instance)[k]
        curves = np.array([loss_and_slope(queue, rate) for rate in rates]).T
        for ax, curve, label in zip(axes, curves, ("loss rate ℓ(λ)", "slope ℓ'(λ)"), strict=True):
            ax.plot(rates, curve, label=node_label(instance, k), **line(number))
            ax.set(xlabel="rate λ into the node", ylabel=label)
    axes[0].legend(frameon=False)
    level = _cost_line(axes[1], instance)
    axes[1].legend(handles=[level], frameon=False, loc="lower right")
    return figure


def _cost_line(ax: Axes, instance: Instance) -> Line2D:
    return ax.axhline(instance.outsourcing_cost, color=palette.GREY, lw=1, label="cost C")


def plot_demand(instance: InstanceLike) -> Figure:
    """Draw the total rate that the nodes take when each is fed until its ℓ' reaches a price α.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Examples:
        >>> from cloudroute_baselines.plots import plot_demand
        >>> plot_demand("tiny").axes[0].get_xlabel()
        'price α'
    """
    instance = _plain(instance)
    nodes = queues(instance)
    floor = min(abandonment_probability(queue, 0) for queue in nodes)
    prices = np.linspace(0, 0.95, 100)
    demand = [rates_at(nodes, floor, price - floor, np.inf).sum() for price in prices]
    figure, (ax,) = panels(1, f"{title(instance)}: what the nodes take at a price", size=(5, 3.4))
    ax.plot(prices, demand, **line(0))
    ax.axhline(instance.arrival_rate, color=palette.GREY, linestyle=":", label="arrival rate λ")
    ax.axvline(
        instance.outsourcing_cost, color=palette.GREY, linestyle="--", label="outsourcing cost C"
    )
    ax.set(xlabel="price α", ylabel="total rate")
    ax.legend(frameon=False)
    return figure


def plot_split(
    instance: InstanceLike,
    against: str = "arrival_rate",
    values: Sequence[float] | None = None,
    nodes: Sequence[int] | None = None,
) -> Figure:
    """Draw the best Bernoulli split against one parameter of the instance.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        against: "arrival_rate", "abandonment_rate" or "outsourcing_cost".
        values: The values of that parameter; by default a range around the instance's own.
        nodes: The numbers of the nodes to show; by default the first seven.

    Examples:
        >>> from cloudroute_baselines.plots import plot_split
        >>> plot_split("tiny", "outsourcing_cost").axes[0].get_xlabel()
        'outsourcing cost C'
    """
    instance, against = _plain(instance), checks.choice("against", against, _SYSTEM)
    points, varied = _varied(instance, against, values)
    rates = np.array([optimal_split(each).rates for each in varied])
    figure, axes = panels(2, f"{title(instance)}: the best random split")
    tables = {"rate": rates, "share of the jobs": rates / rates.sum(axis=1, keepdims=True)}
    for ax, (label, table) in zip(axes, tables.items(), strict=True):
        for number, k in enumerate(chosen_nodes(instance, nodes)):
            ax.plot(points, table[:, k + 1], label=node_label(instance, k), **line(number))
        ax.plot(points, table[:, 0], label="outsourced", color=palette.GREY, linewidth=2.5)
        ax.set(xlabel=LABELS[against], ylabel=label)
    axes[0].legend(frameon=False)
    return figure


def plot_indices(
    instance: InstanceLike,
    against: str = "state",
    values: Sequence[float] | None = None,
    nodes: Sequence[int] | None = None,
    state: int | None = None,
) -> Figure:
    """Draw the individually optimal, policy-improvement and restless-bandit indices of each node.

    Against the job count, the residual index is drawn as well. With classes or regimes, each pair
    of them has a row of panels, against the job count only. The Lagrangian and the mean-field index
    then take the place of the restless-bandit and the residual one.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        against: "state" for the node's job count, a parameter that `plot_split` takes, or the
            node's own "service_rate" or "servers".
        values: The values of that parameter; by default a range around the instance's own.
        nodes: The numbers of the nodes to show; by default the first seven.
        state: Against a parameter, the number of jobs at the node. By default it is four more than
            the largest number of servers.

    Examples:
        >>> from cloudroute_baselines.plots import plot_indices
        >>> plot_indices("tiny", nodes=[2]).axes[0].get_title()
        'node 2'
    """
    instance = load_instance(instance)
    against = checks.choice("against", against, ("state", *_SYSTEM, *_OF_A_NODE))
    chosen = chosen_nodes(instance, nodes)
    if against == "state" and not is_plain(instance):
        return _by_context(instance, chosen)
    _plain(instance)
    if state is None:
        state = max(instance.nodes[k].servers for k in chosen) + 4
    state = checks.whole("state", state, 0, MAX_CAPACITY)
    where = "" if against == "state" else f" at {state} jobs"
    figure, axes = panels(
        len(chosen), f"{title(instance)}: indices{where}", size=(3.7, 3.4), sharey=True
    )
    for ax, k in zip(axes, chosen, strict=True):
        if against == "state":
            _against_state(ax, instance, k)
        else:
            _against_parameter(ax, *_varied(instance, against, values, k), k, state)
            ax.set_xlabel(LABELS[against])
        ax.set(title=node_label(instance, k), ylim=(-0.03, 1.03))
    axes[0].set_ylabel("index")
    below: Any = {"loc": "upper center", "bbox_to_anchor": (0.45, -0.22), "columnspacing": 0.8}
    axes[0].legend(ncols=3, frameon=False, fontsize=9, **below)
    return figure


def _by_context(instance: Instance, chosen: list[int]) -> Figure:
    contexts, names = shown_contexts(instance), context_names(instance, 20)
    arrays, cells = context_arrays(instance), [(c, k) for c in contexts for k in chosen]
    tables = {name: make_policy(name, instance).indices for name in index_policies(instance)}  # type: ignore[attr-defined]
    figure, axes = panels(
        len(cells), f"{title(instance)}: indices", len(chosen), (3.2, 2.3), sharey="row"
    )
    for ax, (context, k) in zip(axes, cells, strict=True):
        z, j = divmod(context, len(arrays.shares))
        for number, (name, indices) in enumerate(tables.items()):
            ax.plot(indices[k][z, j], label=policy_label(name), **line(number))
        ax.axhline(arrays.outsourcing[z, j], color=palette.GREY, lw=1, label="outsourcing cost")
        if not arrays.allowed[j, k]:
            ax.text(0.5, 0.1, "closed to this class", ha="center", transform=ax.transAxes)
        heading = [literal(names[context], 44)] if names else []
        ax.set_title("\n".join([*heading, node_label(instance, k)]), fontsize=10)
        ax.set(xlim=(-0.5, instance.capacities[k] - 0.5), ylabel="index" if k == chosen[0] else "")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for ax in axes[-len(chosen) :]:
        ax.set_xlabel("jobs at the node")
    keys = axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2 * len(chosen), frameon=False)
    return figure


def _against_state(ax: Axes, instance: Instance, k: int) -> None:
    for number, name in enumerate(index_policies(instance)):
        index = node_indices(name, instance, instance.capacities)[k]
        marker = "." if len(index) < 40 else None
        ax.plot(index, label=policy_label(name), marker=marker, **line(number))
    _cost_line(ax, instance)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.set(xlabel="jobs at the node", xlim=(-0.5, instance.capacities[k] - 0.5))


def _against_parameter(
    ax: Axes, points: list[float], varied: list[Instance], k: int, state: int
) -> None:
    sizes = tuple((state + 1) * (j == k) for j in range(len(varied[0].nodes)))
    table = np.array(
        [[node_indices(name, each, sizes)[k][state] for name in _INDICES] for each in varied]
    )
    for number, name in enumerate(_INDICES):
        ax.plot(points, table[:, number], label=name.upper(), **line(number))
    ax.plot(
        points, [each.outsourcing_cost for each in varied], ":", color=palette.GREY, label="cost C"
    )
