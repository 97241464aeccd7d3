"""Pictures of a policy over the job counts of two nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cloudroute_baselines.agents import AgentLike, agent_name
from cloudroute_baselines.scoring import RegretMap, regret_map
from cloudroute_env.model import Instance, InstanceLike, has_node_names, load_instance, title
from cloudroute_env.support import Floats, checks, palette

from ._canvas import node_label, panels, tint
from ._model import chosen_nodes

_SIZE = (3.7, 3.7)
_UNSEEN = 1e-3  # A picture may leave out levels that this share of the jobs finds.


class MapProjection:
    """A policy's maps, turned so that the two nodes on show come first."""

    def __init__(self, instance: Instance, maps: RegretMap, nodes: Sequence[int] | None) -> None:
        self.instance, self.shown = instance, chosen_nodes(instance, nodes, 2)
        if len(self.shown) < min(2, len(instance.nodes)):
            raise ValueError("nodes must list two nodes")
        self.others = [k for k in range(len(instance.nodes)) if k not in self.shown]
        self.occupancy, self.regret = self._turn(maps.occupancy), self._turn(maps.regret)
        self.probabilities = self._turn(maps.probabilities)
        seen = self._summed(self.occupancy)
        self.window = tuple(
            slice(int(np.searchsorted(seen.sum(axis=axis).cumsum(), 1 - _UNSEEN)) + 4)
            for axis in (1, 0)
        )

    def _turn(self, array: Floats) -> Floats:
        turned = np.moveaxis(array, self.shown, range(len(self.shown)))
        return turned if len(self.shown) == 2 else turned[:, None]

    def _summed(self, array: Floats) -> Floats:
        return array.sum(axis=tuple(range(2, array.ndim)))

    def likely_slices(self) -> list[tuple[int, ...]]:
        """The other nodes' job counts at the 15th, 50th and 85th percentiles."""
        law = self.occupancy.sum(axis=(0, 1))
        sums = [
            np.moveaxis(law, k, 0).reshape(size, -1).sum(axis=1).cumsum()
            for k, size in enumerate(law.shape)
        ]
        levels = (
            tuple(int(np.searchsorted(s, share)) for s in sums) for share in (0.15, 0.5, 0.85)
        )
        return list(dict.fromkeys(levels))

    def _label(self, ax: Axes) -> None:
        ax.set_xlabel(f"jobs at {node_label(self.instance, self.shown[0])}")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        if len(self.shown) == 2:
            ax.set_ylabel(f"jobs at {node_label(self.instance, self.shown[1])}")
        else:
            ax.set_yticks([])

    def draw_actions(self, name: str, slices: Sequence[Sequence[int]]) -> Figure:
        count = len(self.instance.nodes)
        fills = [palette.PALE, *(tint(palette.series(k)) for k in range(count))]
        colours = np.array([to_rgb(fill) for fill in fills])
        figure, axes = panels(len(slices), f"{title(self.instance)}: {name}", size=_SIZE)
        for ax, levels in zip(axes, slices, strict=True):
            if len(levels) != len(self.others):
                raise ValueError(f"a slice needs a job count for {len(self.others)} other nodes")
            pairs = list(zip(self.others, levels, strict=True))
            fixed = [checks.whole("a slice", i, 0, self.instance.capacities[k]) for k, i in pairs]
            where: Any = (*self.window, *fixed)
            blend = self.probabilities[where] @ colours
            ax.imshow(
                blend.clip(0, 1).swapaxes(0, 1),
                origin="lower",
                aspect="auto",
                interpolation="nearest",
            )
            mass = self.occupancy[where]
            x, y = np.nonzero(mass > 1e-3 * mass.max())
            largest = min(150 / max(mass.shape), 12) ** 2
            ax.scatter(
                x, y, largest * mass[x, y] / max(mass.max(), 1e-300), palette.INK, linewidths=0
            )
            held = [f"{i} at {node_label(self.instance, k)}" for k, i in pairs]
            per_line = 2 if has_node_names(self.instance) else 3
            lines = (", ".join(held[j : j + per_line]) for j in range(0, len(held), per_line))
            ax.set_title(",\n".join(lines), fontsize=10 if len(held) < 3 else 9)
            self._label(ax)
        labels = ["outsource", *(node_label(self.instance, k) for k in range(count))]
        keys: list[Any] = [
            Patch(color=c, label=text) for c, text in zip(colours, labels, strict=True)
        ]
        keys.append(Line2D([], [], color=palette.INK, marker="o", ls="", label="how often"))
        columns = (2 if has_node_names(self.instance) else 3) * len(slices)
        figure.legend(
            handles=keys,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
            columnspacing=1,
        )
        return figure

    def draw_regret(self, name: str) -> Figure:
        regret = 1e6 * self._summed(self.regret)
        figure, (ax,) = panels(1, f"{title(self.instance)}: regret of {name}", size=_SIZE)
        picture = ax.imshow(
            regret[self.window].T,
            cmap="Oranges",
            vmin=0,
            vmax=max(regret.max(), 1),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        figure.colorbar(picture, location="bottom", label="profit lost per million jobs")
        summed = ", other nodes summed" if self.others else ""
        ax.set_title(f"{regret.sum():,.0f} in all{summed}", fontsize=10)
        self._label(ax)
        return figure


def _plane(instance: InstanceLike, agent: AgentLike, nodes: Sequence[int] | None) -> MapProjection:
    instance = load_instance(instance)
    return MapProjection(instance, regret_map(instance, agent), nodes)


def plot_policy(
    instance: InstanceLike,
    agent: AgentLike,
    nodes: Sequence[int] | None = None,
    slices: Sequence[Sequence[int]] | None = None,
) -> Figure:
    """Draw the action in each state as a colour, and how often jobs find that state as a dot.

    Where the policy chooses at random, the colours mix.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`.
        nodes: The two nodes whose job counts are the axes; by default 1 and 2.
        slices: For each panel, the job counts of the other nodes. By default there are panels for
            low, usual and high counts.

    Examples:
        >>> from cloudroute_baselines.plots import plot_policy
        >>> plot_policy("tiny", "pi").axes[0].get_xlabel()
        'jobs at node 1'
    """
    plane = _plane(instance, agent, nodes)
    return plane.draw_actions(agent_name(agent), slices or plane.likely_slices())


def plot_regret(
    instance: InstanceLike, agent: AgentLike, nodes: Sequence[int] | None = None
) -> Figure:
    """Draw `regret_map` over the job counts of two nodes, summed over those of the others.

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
