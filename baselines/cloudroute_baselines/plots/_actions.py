"""The colours of the actions in a map, their stripes where several are taken, and their legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cloudroute_env.model import Instance
from cloudroute_env.support import Floats, palette

from ._canvas import node_label

_PIXELS = 480  # Along each side of a map, unless it has more states than that.
_STRIPES = 14  # How often the stripes repeat along a side, at most.
_FEW_NODES = 3  # With more, each area also bears its node's number.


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
            f"{k + 1}: " * (bool(node.name) and count > _FEW_NODES) + node_label(instance, k)
        )
    keys: list[Any] = [
        Patch(color=fills[a], label=labels[a]) for a in np.flatnonzero(taken.any(axis=0))
    ]
    if len(mixed := taken[taken.sum(axis=1) > 1]):
        first, second = np.flatnonzero(mixed[0])[-2:]
        look: Any = {"facecolor": fills[first], "edgecolor": fills[second], "hatch": "\\" * 4}
        keys.append(Patch(label=stripes, linewidth=0, **look))
    return [*keys, Line2D([], [], color=palette.INK, marker="o", ls="", label="how often")]
