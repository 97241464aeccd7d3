"""Maps of the action that a policy takes in each state, and of its regret there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from cloudroute_baselines.agent import AgentLike, agent_name
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, adapt
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import (
    Instance,
    context_arrays,
    context_shape,
    identical_nodes,
    title,
)
from cloudroute_env.model.labels import context_names, has_node_names
from cloudroute_env.model.states import contexts_of, require_solvable, state_shape
from cloudroute_env.support import Array, Floats, checks, palette

from .canvas import literal, node_label, panels
from .model import chosen_nodes, shown_contexts
from .sketch import sketch

Panel = tuple[int, Sequence[int]]  # A context, and the job counts of the nodes that are not axes.

_SIZE = (3.7, 3.7)
_UNSEEN = 1e-3  # A picture may leave out levels that this share of a context's jobs finds.
_PIXELS = 480  # Along each side of a map, unless it has more states than that.
_STRIPES = 14  # How often the stripes repeat along a side, at most.
_FEW_NODES = 3  # With more, each area also bears its node's number.


class MapProjection:
    """A policy's maps, turned so that the context and the two nodes on show come first."""

    def __init__(self, adapter: AgentAdapter, nodes: Sequence[int] | None = None) -> None:
        self.is_optimal = checks.canonical(agent_name(adapter.agent)) == "optimal"
        self.instance, maps, self.served = sketch(adapter, with_ties=self.is_optimal)
        instance, self.maps = self.instance, maps
        if nodes is not None and adapter.is_lumped:
            kinds = enumerate(identical_nodes(adapter.instance), 1)
            numbers = {k: number for number, group in kinds for k in group}
            nodes = [numbers[k] for k in chosen_nodes(adapter.instance, nodes, 2)]
            if len(set(nodes)) < len(nodes):
                raise ValueError("replicas share an axis, so nodes must list nodes of two kinds")
        self.shown, self._is_grouped = chosen_nodes(instance, nodes, 2), adapter.is_lumped
        if len(self.shown) < min(2, len(instance.nodes)):
            raise ValueError("nodes must list two nodes")
        self.others = [k for k in range(len(instance.nodes)) if k not in self.shown]
        self.contexts, self._names = shown_contexts(instance), context_names(instance, 20)
        self.occupancy, self.regret = self._turn(maps.occupancy), self._turn(maps.regret)
        self.shares = self._turn(maps.probabilities)
        seen = self._summed(self.occupancy)[self.contexts]
        seen /= seen.sum(axis=(1, 2), keepdims=True)
        self.window = tuple(
            slice(int((seen.sum(axis=axis).cumsum(axis=1) < 1 - _UNSEEN).sum(axis=1).max()) + 4)
            for axis in (2, 1)
        )

    def _turn(self, array: Floats) -> Floats:
        leading = len(state_shape(self.instance)) - len(self.instance.nodes)
        array = array.reshape(-1, *array.shape[leading:])
        turned = np.moveaxis(array, [k + 1 for k in self.shown], range(1, len(self.shown) + 1))
        return turned if len(self.shown) == 2 else turned[:, :, None]

    def _summed(self, array: Floats) -> Floats:
        return array.sum(axis=tuple(range(3, array.ndim)))

    def _percentile(self, context: int, share: float) -> tuple[int, ...]:
        """The other nodes' job counts that this share of a context's jobs stays within."""
        distribution = self.occupancy[context].sum(axis=(0, 1))
        sums = (
            np.moveaxis(distribution, k, 0).reshape(n, -1).sum(axis=1)
            for k, n in enumerate(distribution.shape)
        )
        return tuple(int(np.searchsorted(each.cumsum(), share * each.sum())) for each in sums)

    def panels(self, slices: Sequence[Sequence[int]] | None = None) -> list[Panel]:
        """By default, a panel for each context at the other nodes' median job counts.

        If there is one context, there are panels for their 15th, 50th and 85th percentiles.
        """
        if slices:
            return [(context, levels) for context in self.contexts for levels in slices]
        shares = (0.5,) if self._names else (0.15, 0.5, 0.85)
        return list({(c, self._percentile(c, share)): 0 for c in self.contexts for share in shares})

    def _figure(self, count: int, heading: str) -> tuple[Figure, list[Axes], int]:
        """With its number of columns. If there are regimes and classes, each class has a row."""
        regimes, classes = context_shape(self.instance)
        in_rows = count == regimes * classes and classes > 1 and 1 < regimes <= 4
        columns = regimes if in_rows else min(count, 3)
        figure, axes = panels(count, f"{title(self.instance)}: {heading}", columns, _SIZE)
        if in_rows:
            axes = [axes[j * regimes + z] for z in range(regimes) for j in range(classes)]
        return figure, axes, columns

    def _context_title(self, context: int) -> list[str]:
        return [literal(self._names[context], 44)] if self._names else []

    def _label(self, ax: Axes) -> None:
        ax.set_xlabel(f"jobs at {node_label(self.instance, self.shown[0])}")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        if len(self.shown) == 2:
            ax.set_ylabel(f"jobs at {node_label(self.instance, self.shown[1])}")
        else:
            ax.set_yticks([])

    def draw_actions(self, name: str, chosen: Sequence[Panel]) -> Figure:
        figure, axes, across = self._figure(len(chosen), name)
        drawn = []
        for ax, (context, levels) in zip(axes, chosen, strict=True):
            if len(levels) != len(self.others):
                raise ValueError(f"a slice needs a job count for {len(self.others)} other nodes")
            pairs = list(zip(self.others, levels, strict=True))
            fixed = [checks.whole("a slice", i, 0, self.instance.capacities[k]) for k, i in pairs]
            where: Any = (context, *self.window, *fixed)
            drawn.append(self.shares[where])
            draw_shares(ax, drawn[-1])
            mass = self.occupancy[where]
            x, y = np.nonzero(mass > 1e-3 * mass.max())
            largest = np.clip(150 / max(mass.shape), 2.5, 12) ** 2
            ax.scatter(
                x, y, largest * mass[x, y] / max(mass.max(), 1e-300), palette.INK, linewidths=0
            )
            held = [f"{i} at {node_label(self.instance, k)}" for k, i in pairs]
            per_line = 2 if has_node_names(self.instance) else 3
            lines = (", ".join(held[j : j + per_line]) for j in range(0, len(held), per_line))
            heading = [*self._context_title(context), ",\n".join(lines)]
            ax.set_title("\n".join(filter(None, heading)), fontsize=10 if len(held) < 3 else 8.5)
            self._label(ax)
        stripes = "a tie" if self.is_optimal else "sampled"
        stripes = "either" if self._is_grouped else stripes
        figure.legend(
            handles=action_keys(self.instance, drawn, stripes),
            loc="outside lower center",
            ncols=(2 if has_node_names(self.instance) else 3) * across,
            frameon=False,
            fontsize=9,
            columnspacing=1,
        )
        return figure

    def _number(self, ax: Axes, context: int, states: Array) -> None:
        """Write each state's place in the list, from 1. States may share a point of the map."""
        places: dict[tuple[int, int], list[str]] = {}
        for place, state in enumerate(states, 1):
            if contexts_of(self.instance, state) == context:
                x, y = [*state[list(self.shown)], 0][:2]
                places.setdefault((x, y), []).append(str(place))
        outline = [withStroke(linewidth=2.5, foreground="white")]
        for (x, y), numbers in places.items():
            ax.text(x, y, ",".join(numbers), ha="center", va="center", size=8, path_effects=outline)

    def draw_regret(self, name: str, numbered: Array | None = None) -> Figure:
        regret, unit = 1e6 * self._summed(self.regret), context_arrays(self.instance).unit
        figure, axes, _ = self._figure(len(self.contexts), f"regret of {name}")
        summed = ", other nodes summed" if self.others else ""
        for ax, context in zip(axes, self.contexts, strict=True):
            picture = ax.imshow(
                regret[context][self.window].T,
                cmap="Oranges",
                vmin=0,
                vmax=max(regret.max(), unit),
                origin="lower",
                aspect="auto",
                interpolation="nearest",
            )
            if numbered is not None:
                self._number(ax, context, numbered)
            total = f"{regret[context].sum():,.{max(-round(np.log10(unit)), 0)}f} in all{summed}"
            ax.set_title("\n".join([*self._context_title(context), total]), fontsize=10)
            self._label(ax)
        shape: Any = {"shrink": 0.5, "aspect": 30} if len(axes) > 1 else {}
        figure.colorbar(
            picture, ax=axes, location="bottom", label="profit lost per million jobs", **shape
        )
        return figure


def _plane(instance: InstanceLike, agent: AgentLike, nodes: Sequence[int] | None) -> MapProjection:
    require_solvable(instance := load_instance(instance))
    return MapProjection(adapt(instance, agent), nodes)


def plot_policy(
    instance: InstanceLike,
    agent: AgentLike,
    nodes: Sequence[int] | None = None,
    slices: Sequence[Sequence[int]] | None = None,
) -> Figure:
    """Draw the action in each state as a colour, and how often jobs find that state as a dot.

    Stripes show where a policy is stochastic, and where the optimal one has actions that are
    equally good, to a millionth of a job's price. Each regime and class has a panel of its own, up
    to the 24 most frequent.

    If the policy treats replicas alike, each kind of node is drawn as one, with its total of jobs.
    Any of its replicas then stands for it in `nodes`, and stripes show that the action depends on
    how the jobs are spread over them.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`.
        nodes: The two nodes whose job counts are the axes; by default 1 and 2.
        slices: For each panel, the job counts of the other nodes. By default there are panels for
            low, usual and high counts, or for the usual ones in each regime and class.

    Examples:
        >>> from cloudroute_baselines.plots import plot_policy
        >>> plot_policy("tiny", "pi").axes[0].get_xlabel()
        'jobs at node 1'
    """
    plane = _plane(instance, agent, nodes)
    return plane.draw_actions(agent_name(agent), plane.panels(slices))


def plot_regret(
    instance: InstanceLike, agent: AgentLike, nodes: Sequence[int] | None = None
) -> Figure:
    """Draw `regret_map` over the job counts of two nodes, summed over those of the others.

    Each regime and class has a panel of its own, as in `plot_policy`.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`.
        nodes: The two nodes whose job counts are the axes; by default 1 and 2.

    Examples:
        >>> from cloudroute_baselines.plots import plot_regret
        >>> plot_regret("tiny", "io").get_suptitle()
        'tiny: regret of io'
    """
    return _plane(instance, agent, nodes).draw_regret(agent_name(agent))


def draw_shares(ax: Axes, shares: Floats) -> None:
    """Fill each state with the colours of its actions. `shares` is (across, up, actions)."""
    nodes = shares.shape[-1] - 1
    colours = np.array([to_rgb(fill) for fill in palette.action_fills(nodes)])
    across, up = (np.repeat(np.arange(n), -(-_PIXELS // n)) for n in shares.shape[:2])
    repeats = min(2 * max(shares.shape[:2]), _STRIPES)
    diagonal = np.add.outer(*(np.linspace(0, repeats, len(pixels)) for pixels in (across, up)))
    limits = shares.cumsum(axis=-1) / shares.sum(axis=-1, keepdims=True)
    actions = (limits[np.ix_(across, up)] <= diagonal[..., None] % 1).sum(axis=-1)
    extent = (-0.5, shares.shape[0] - 0.5, -0.5, shares.shape[1] - 0.5)
    ax.imshow(colours[actions.T], origin="lower", aspect="auto", extent=extent)
    if nodes > _FEW_NODES:
        _number_areas(ax, shares > 0)


def _number_areas(ax: Axes, taken: Any) -> None:
    """Write the nodes' numbers in the far corner of each area, where the dots seldom are."""
    kinds, areas = np.unique(taken.reshape(-1, taken.shape[-1]), axis=0, return_inverse=True)
    for area, kind in enumerate(kinds):
        if kind[0] or kind.sum() > _FEW_NODES:
            continue
        cells = np.argwhere(areas.reshape(taken.shape[:2]) == area)
        x, y = cells[cells.sum(axis=1).argmax()] + 0.45
        text = ",".join(map(str, np.flatnonzero(kind)))
        box = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        ax.text(x, y, text, ha="right", va="top", fontsize=8, bbox=box)


def action_keys(instance: Instance, panels: list[Floats], stripes: str) -> list[Any]:
    """A key for each colour in the `panels`, and one called `stripes` if a state has several."""
    count = len(instance.nodes)
    taken = np.concatenate([shares.reshape(-1, count + 1) for shares in panels]) > 0
    fills, labels = palette.action_fills(count), ["outsource"]
    for k, node in enumerate(instance.nodes):
        labels.append(
            (f"{k + 1}: " if bool(node.name) and count > _FEW_NODES else "")
            + node_label(instance, k)
        )
    keys: list[Any] = [
        Patch(color=fills[a], label=labels[a]) for a in np.flatnonzero(taken.any(axis=0))
    ]
    if len(mixed := taken[taken.sum(axis=1) > 1]):
        first, second = np.flatnonzero(mixed[0])[-2:]
        look: Any = {"facecolor": fills[first], "edgecolor": fills[second], "hatch": "\\" * 4}
        keys.append(Patch(label=stripes, linewidth=0, **look))
    return [*keys, Line2D([], [], color=palette.INK, marker="o", ls="", label="how often")]
