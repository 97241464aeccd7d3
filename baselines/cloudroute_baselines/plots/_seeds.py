"""Figures of agents over their seeds, as a scorecard shows them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from cloudroute_env.support import palette

from ._canvas import line, literal, panels
from ._results import LEAST_GAP, Curve, gap_labels

_LEAST_REGRET = 0.1


def plot_intervals(
    gaps: Mapping[str, Sequence[float]], own: Collection[str], policies: Collection[str]
) -> Figure:
    """A row for each agent, from the median of its gaps and the two ends of their interval."""
    figure, (ax,) = panels(1, "Final gap", size=(5.2, max(0.9 + 0.25 * len(gaps), 2)))
    for row, (name, figures) in enumerate(gaps.items()):
        median, *ends = np.maximum(figures, LEAST_GAP)
        colour = palette.GREY if name in policies else palette.series(int(name in own))
        ax.plot(ends, [row, row], color=colour)
        ax.plot(median, row, "D" if name in own else "o", color=colour)
    ax.set_yticks(range(len(gaps)), [literal(name, 28) for name in gaps])
    ax.set(xscale="log", xlabel="gap, %", ylim=(len(gaps) - 0.4, -0.6))
    low, high = np.log10(ax.get_xlim())
    ax.set_xlim(min(10**low, 10 ** np.floor(low + 0.3)), max(10**high, 10 ** np.ceil(high - 0.3)))
    ax.xaxis.set_major_formatter(gap_labels())
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="x", color=palette.PALE)
    return figure


def plot_curves_over_seeds(
    curves: Mapping[str, Sequence[Curve]], own: Collection[str], policies: Collection[str]
) -> Figure:
    """Each agent's median cumulative regret, with the range over the seeds for the user's `own`."""
    figure, (ax,) = panels(1, "Cumulative regret", size=(6.6, 3.7))
    lines = []
    for number, (name, seeds) in enumerate(curves.items()):
        steps, regrets = np.transpose(seeds)
        regrets = np.maximum(regrets, _LEAST_REGRET)
        look = line(number)
        look["linewidth"] = 2.6 if name in own else 1.3
        look |= {"color": palette.INK, "linestyle": (0, (1, 3))} if name in policies else {}
        lines += ax.plot(steps[:, 0], np.median(regrets, axis=1), **look)
        if name in own:
            band = regrets.min(axis=1), regrets.max(axis=1)
            ax.fill_between(steps[:, 0], *band, color=look["color"], alpha=0.15, lw=0)
    ax.set(xscale="log", yscale="log", xlabel="steps", ylabel="profit lost")
    ax.xaxis.set_major_formatter(short := EngFormatter(sep=""))
    ax.yaxis.set_major_formatter(lambda y, _: short(y) if y >= 1 else f"≤{y:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    labels = [f" {literal(name, 20)}" for name in curves]  # One that starts with "_" is dropped.
    ax.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure
